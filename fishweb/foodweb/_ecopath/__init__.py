"""Reading an Ecopath model, and reporting its balance."""
