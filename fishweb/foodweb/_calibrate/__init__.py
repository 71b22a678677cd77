"""Fitting a food web to yearly observations."""
