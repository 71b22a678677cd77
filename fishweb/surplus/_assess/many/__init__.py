"""Many stocks in one call, with a row for each."""
