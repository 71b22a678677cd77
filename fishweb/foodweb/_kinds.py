"""Each kind of result, with its class and its figures."""

from fishweb._result import Kind

KINDS = {
    "foodweb.ecopath": Kind("_ecopath.result:Balance", "_ecopath.figures:figures"),
    "foodweb.simulate": Kind(
        "_simulate.result:RunResult", "_simulate.figures:figures", "_simulate.explorer:explorer"
    ),
    "foodweb.sweep": Kind("_sweep.result:SweepResult", "_sweep.figures:figures", "_sweep.explorer:explorer"),
    "foodweb.tipping": Kind("_tipping.result:TippingPoints", "_tipping.figures:figures"),
    "foodweb.calibrate": Kind("_calibrate.result:Calibration", "_calibrate.figures:figures"),
    "foodweb.risk": Kind("_risk.result:Risk", "_risk.figures:figures"),
    "foodweb.optimise": Kind("_optimise.result:Optimum", "_optimise.figures:figures"),
    "foodweb.evaluate": Kind("_evaluate.result:Evaluation", "_evaluate.figures:figures"),
}
