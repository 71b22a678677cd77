"""`fishweb age`."""

from fishweb._options.groups import group
from fishweb.cli._age import _catches, _futures

app = group(
    """Age-structured stocks: catch curves, reconstruction, projections and reference points.

    \b
    Example:
      fishweb example riga
      fishweb age catch-curve riga_catch.csv --ages 3:8
    """
)
app.command()(_catches.check)
app.command()(_catches.catch_curve)
app.command()(_catches.reconstruct)
app.command()(_catches.ssb_from_share)
app.command()(_futures.stock_recruit)
app.command()(_futures.project)
app.command()(_futures.fishing_map)
app.command()(_futures.reference_points)
