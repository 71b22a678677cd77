"""Stochastic projections, by scenario or over a grid of fishing."""
