"""Fitting a MAR(1) model to series."""
