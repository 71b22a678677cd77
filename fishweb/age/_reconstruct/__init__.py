"""Past spawning biomass."""
