"""Lowestoft (VPA suite) files: single tables, and the index that lists them."""

from fishweb.io.lowestoft._index import listed_names, read_index
from fishweb.io.lowestoft._lines import CODES, CONTENTS, file_kind
from fishweb.io.lowestoft._table import LowestoftFile, read_file

__all__ = ["CODES", "CONTENTS", "LowestoftFile", "file_kind", "listed_names", "read_file", "read_index"]
