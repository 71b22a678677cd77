"""`fishweb mar`."""

from fishweb._options.groups import group
from fishweb.cli._mar import _fit, _limits

app = group(
    """Interacting stocks as a multivariate autoregression, and the rates that they can sustain.

    \b
    Example:
      fishweb example baltic-mar
      fishweb mar limits baltic-mar.toml
    """
)
app.command()(_fit.fit)
app.command()(_limits.limits)
