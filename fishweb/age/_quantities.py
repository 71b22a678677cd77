"""What projections and equilibria report, and how figures name it."""

QUANTITIES = {"ssb": "Spawning biomass", "yield": "Yield", "recruits": "Recruits"}
