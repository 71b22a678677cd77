"""Each kind of result, with its class and its figures."""

from fishweb._result import Kind

KINDS = {
    "age.check": Kind("_data.result:StockData", "_data.figures:figures"),
    "age.catch_curve": Kind("_catch_curve.result:CatchCurves", "_catch_curve.figures:figures"),
    "age.reconstruct": Kind("_reconstruct.result:Reconstruction", "_reconstruct.figures:figures"),
    "age.ssb_from_share": Kind("_reconstruct.result:ShareEstimate", "_reconstruct.figures:figures"),
    "age.stock_recruit": Kind("_stock_recruit.result:StockRecruitFit", "_stock_recruit.figures:figures"),
    "age.project": Kind("_project.result:Projection", "_project.figures:figures"),
    "age.fishing_map": Kind("_project.result:FishingMap", "_project.figures:figures"),
    "age.reference_points": Kind("_reference.result:ReferencePoints", "_reference.figures:figures"),
}
