from fishweb._options.groups import group
from fishweb.cli._surplus import _assess, _fit

app = group(
    """Surplus production: what drives it, and what is a stock's status?

    \b
    Example:
      fishweb example predators
      fishweb surplus fit predators.csv --covariate prey
    """
)
app.command()(_fit.fit)
app.command()(_fit.power)
app.command()(_assess.assess)
