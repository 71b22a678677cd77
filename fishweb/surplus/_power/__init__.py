"""The power of the covariate fit, by simulation."""
