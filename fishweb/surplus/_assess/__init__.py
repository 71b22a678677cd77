"""Stock status from catch and abundance indices."""
