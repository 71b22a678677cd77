"""From the files that a stock's owners keep to its catch and indices.

Each file is opened once (`files`). For a stock, `layout` finds the series in each file, `roles` decides
which are catch, indices and their errors, `series` reads those, and `files` joins them into `Records`.
"""
