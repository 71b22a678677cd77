"""The attractor that a start really ends on, for many points at once."""
