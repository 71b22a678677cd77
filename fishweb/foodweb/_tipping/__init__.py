"""Exact tipping points, by continuation of the year-to-year map."""
