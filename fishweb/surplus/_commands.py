"""`fishweb surplus`."""

from fishweb._options.groups import group
from fishweb.surplus._assess.command import assess
from fishweb.surplus._fit.command import fit
from fishweb.surplus._power.command import power

app = group(
    """Surplus production: what drives it, and what is a stock's status?

    \b
    Example:
      fishweb example predators
      fishweb surplus fit predators.csv --covariate prey
    """
)
for command in (fit, power, assess):
    app.command()(command)
