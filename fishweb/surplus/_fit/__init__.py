"""Production curves, with or without a covariate."""
