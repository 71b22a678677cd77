"""Running one web through the years."""
