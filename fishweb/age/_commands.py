"""`fishweb age`."""

from fishweb._options.groups import group
from fishweb.age._catch_curve.command import catch_curve
from fishweb.age._data.command import check
from fishweb.age._project.command import fishing_map, project
from fishweb.age._reconstruct.command import reconstruct, ssb_from_share
from fishweb.age._reference.command import reference_points
from fishweb.age._stock_recruit.command import stock_recruit

app = group(
    """Age-structured stocks: catch curves, reconstruction, projections and reference points.

    \b
    Example:
      fishweb example riga
      fishweb age catch-curve riga_catch.csv --ages 3:8
    """
)
for command in (
    check,
    catch_curve,
    reconstruct,
    ssb_from_share,
    stock_recruit,
    project,
    fishing_map,
    reference_points,
):
    app.command()(command)
