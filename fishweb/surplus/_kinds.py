"""Each kind of result, with its class and its figures."""

from fishweb._result import Kind

KINDS = {
    "surplus.fit": Kind("_fit.result:ProductionFit", "_fit.figures:figures"),
    "surplus.power": Kind("_power.result:Power", "_power.figures:figures"),
    "surplus.assess": Kind("_assess.result:Assessment", "_assess.figures:figures"),
    "surplus.assess_stocks": Kind("_assess.many.result:Assessments", "_assess.many.figures:figures"),
}
