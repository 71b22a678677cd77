"""Each kind of result, with its class and its figures."""

from fishweb._result import Kind

KINDS = {
    "mar.fit": Kind("_fit.result:Fit", "_fit.figures:figures"),
    "mar.limits": Kind("_limits.result:Limits", "_limits.figures:figures"),
}
