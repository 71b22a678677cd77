"""Ecosim: the dynamics of a balanced Ecopath model."""
