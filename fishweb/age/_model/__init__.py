"""An age-structured stock as pure JAX functions."""
