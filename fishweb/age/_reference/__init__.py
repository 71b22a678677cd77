"""Equilibrium reference points."""
