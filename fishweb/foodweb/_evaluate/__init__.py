"""Harvest rules, tested against the web under noise."""
