"""Mortality from the decline of catch with age."""
