"""Stock-recruit curves fitted to data."""
