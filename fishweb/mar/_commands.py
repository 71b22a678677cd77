"""`fishweb mar`."""

from fishweb._options.groups import group
from fishweb.mar._fit.command import fit
from fishweb.mar._limits.command import limits

app = group(
    """Interacting stocks as a multivariate autoregression, and the rates that they can sustain.

    \b
    Example:
      fishweb example baltic-mar
      fishweb mar limits baltic-mar.toml
    """
)
for command in (fit, limits):
    app.command()(command)
