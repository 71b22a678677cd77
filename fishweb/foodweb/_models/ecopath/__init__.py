"""An Ecopath model: what its author gives, and the mass balance that follows."""
