"""Ecologically sustainable exploitation rates."""
