"""Users' tables in, result files out. This package is internal.

Users call `fishweb.read_table`. Analyses call `read_roles`, whose docstring shows how.
"""

from typing import TYPE_CHECKING

from fishweb._core.lazy import lazy_exports
from fishweb.io._source import TableFile, TableSource

if TYPE_CHECKING:
    from fishweb.io._read import read_roles
    from fishweb.io._read_table import read_table
    from fishweb.io._row_numbers import counts_rows
    from fishweb.io._table import Table

__all__ = ["Table", "TableFile", "TableSource", "counts_rows", "read_roles", "read_table"]

# pandas loads on first use, so that checking a path stays instant.
__getattr__ = lazy_exports(__name__)[0]
