"""Differentiable fisheries models: how hard can predators and their prey be fished?"""

from typing import TYPE_CHECKING

from fishweb._core.errors import ComputationError, FishwebError, InputError
from fishweb._core.lazy import lazy_exports as _lazy_exports
from fishweb._core.runtime import configure_jax as _configure_jax

if TYPE_CHECKING:
    from fishweb import age, datasets, decline, foodweb, mar, surplus
    from fishweb._result import Result, load
    from fishweb.io import TableFile, read_table

__version__ = "0.1.0"
__all__ = [
    "ComputationError",
    "FishwebError",
    "InputError",
    "Result",
    "TableFile",
    "age",
    "datasets",
    "decline",
    "foodweb",
    "load",
    "mar",
    "read_table",
    "surplus",
]

# Heavy libraries load on first use, so that `fishweb --help` answers at once.
__getattr__, __dir__ = _lazy_exports(__name__)

_configure_jax()
