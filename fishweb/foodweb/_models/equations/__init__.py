"""A user's own equations as a model."""
