"""Result files. A JSON manifest describes the result, and netCDF groups hold its arrays."""

import datetime
import json
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb import __version__
from fishweb._core.errors import InputError

FORMAT_VERSION = 1
_NETCDF_NAME = re.compile(r"\w([^/\x00-\x1f\x7f]{0,60}[^/\x00-\x20\x7f])?")


def header(kind: str) -> dict[str, Any]:
    return {"fishweb_format": FORMAT_VERSION, "fishweb_version": __version__, "fishweb_kind": kind}


def write_netcdf(kind: str, parts: Mapping[str, Any], path: Path) -> None:
    """Store the parts of a result. A Dataset named `data` goes in the root, where any reader finds it."""
    groups: dict[str, xr.Dataset] = {}
    manifest = {
        name: _pack(part, "/" if name == "data" and isinstance(part, xr.Dataset) else f"/{name}", groups)
        for name, part in parts.items()
    }
    root = groups.pop("/", xr.Dataset())
    # A group may not share its name with a variable or dimension of the root.
    taken = {str(name) for name in (*root.variables, *root.dims)}
    moved = {group: f"/fishweb{group}" for group in groups if group.split("/")[1] in taken}
    root = root.assign_attrs(header(kind), fishweb_manifest=json.dumps(manifest))
    root.assign_attrs({"fishweb_moved": json.dumps(moved)} if moved else {}).to_netcdf(
        path, engine="h5netcdf"
    )
    for name, group in groups.items():
        group.to_netcdf(path, mode="a", group=moved.get(name, name), engine="h5netcdf")


def _pack(part: Any, group: str, groups: dict[str, xr.Dataset]) -> Any:
    if isinstance(part, xr.Dataset):
        return _pack_dataset(part, group, groups)
    if isinstance(part, xr.DataArray):
        entry = _pack_dataset(part.to_dataset(name="fishweb_values"), group, groups)
        return entry | {"type": "labelled array", "name": part.name}
    if isinstance(part, pd.DataFrame):
        return _pack_table(part, group, groups)
    if isinstance(part, Mapping):
        items = [
            [_pack(key, group, groups), _pack(value, f"{group}/{_group_name(key, position)}", groups)]
            for position, (key, value) in enumerate(part.items())
        ]
        return {"type": "mapping", "items": items}
    if isinstance(part, list | tuple):
        items = [_pack(value, f"{group}/{position}", groups) for position, value in enumerate(part)]
        return {"type": "tuple" if isinstance(part, tuple) else "list", "items": items}
    if np.ndim(part) > 0:
        groups[group] = xr.Dataset({"values": xr.DataArray(np.asarray(part))})
        return {"type": "array", "group": group}
    if isinstance(part, datetime.date):
        return part.isoformat()
    if isinstance(part, os.PathLike):
        return os.fspath(part)
    return part.item() if hasattr(part, "item") else part


def _pack_dataset(data: xr.Dataset, group: str, groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """Names and attributes that netCDF cannot hold, such as "B/Bmsy" or None, go in the manifest."""
    data = data.drop_encoding()
    names = list(dict.fromkeys([*data.variables, *data.dims]))
    aliases = {name: f"fishweb_{at}" for at, name in enumerate(names) if not _is_netcdf_name(name, data)}
    attributes = []
    for at, (name, holder) in enumerate([(None, data), *data.variables.items()]):
        other = {key: value for key, value in holder.attrs.items() if not isinstance(value, str)}
        holder.attrs = {key: value for key, value in holder.attrs.items() if key not in other}
        if other:
            attributes.append([name, _pack(other, f"{group.rstrip('/')}/fishweb_attributes_{at}", groups)])
    groups[group] = data.rename(aliases)
    names = {alias: name for name, alias in aliases.items()}
    return {"type": "dataset", "group": group, "names": names, "attributes": attributes}


def _is_netcdf_name(name: Hashable, data: xr.Dataset) -> bool:
    if not isinstance(name, str) or not _NETCDF_NAME.fullmatch(name):
        return False
    return " " not in name or name in data.dims or name not in data.coords  # Spaces separate coordinates.


def _pack_table(table: pd.DataFrame, group: str, groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    # Headers are users' text, which netCDF names cannot always hold.
    counted = table.index.names == [None] and table.index.equals(pd.RangeIndex(len(table)))
    levels = [] if counted else [table.index.get_level_values(at) for at in range(table.index.nlevels)]
    columns, numeric = [], {}
    for position, (name, column) in enumerate([*table.items(), *((level.name, level) for level in levels)]):
        entry = {"name": _pack(name, group, groups), "dtype": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            numeric[f"column_{position}"] = ("row", column.to_numpy(), {"long_name": ascii(name).strip("'")})
        else:
            entry["cells"] = [
                None if absent else _pack(cell, f"{group}/{position}_{row}", groups)
                for row, (cell, absent) in enumerate(zip(column.tolist(), pd.isna(column), strict=True))
            ]
        if isinstance(column.dtype, pd.CategoricalDtype):
            entry |= {"categories": column.dtype.categories.tolist(), "ordered": column.dtype.ordered}
        columns.append(entry)
    groups[group] = xr.Dataset(numeric)
    return {"type": "table", "group": group, "columns": columns, "index_levels": len(levels)}


def _group_name(key: Any, position: int) -> str:
    return key if isinstance(key, str) and key.isascii() and key.isidentifier() else str(position)


def read_netcdf(path: Path) -> tuple[str, dict[str, Any]]:
    """The kind of a stored result and its parts."""
    if not os.path.isfile(path):
        found = f"{path} is a folder" if os.path.isdir(path) else f"There is no file {path}"
        raise InputError(f"{found}. Give a result saved with the suffix .nc.")
    try:
        with _open_group(path, "/") as root:
            described = root.attrs
        _check_version(path, described)
        moved = json.loads(described.get("fishweb_moved", "{}"))
        manifest = json.loads(described["fishweb_manifest"])
        return str(described["fishweb_kind"]), {
            name: _unpack(entry, path, moved) for name, entry in manifest.items()
        }
    except (InputError, MemoryError):
        raise
    except Exception:  # A damaged file fails in h5py, h5netcdf, xarray or json, each in its own way.
        raise InputError(
            f"{path} is damaged or is not a fishweb result saved as .nc, the only form that reopens."
        ) from None


def _check_version(path: Path, described: Mapping[Any, Any]) -> None:
    if (version := described["fishweb_format"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has result format {version}, from fishweb {described.get('fishweb_version')}; "
            f"this release ({__version__}) reads up to format {FORMAT_VERSION}. Upgrade fishweb."
        )


def _open_group(path: Path, group: str) -> xr.Dataset:
    # Units such as "days" label the numbers; they must not turn them into dates.
    return xr.open_dataset(path, group=group, engine="h5netcdf", decode_times=False, decode_timedelta=False)


def _unpack(entry: Any, path: Path, moved: dict[str, Any]) -> Any:
    def unpack(inner: Any) -> Any:
        return _unpack(inner, path, moved)

    if not isinstance(entry, dict):
        return entry
    if entry["type"] == "mapping":
        return {unpack(key): unpack(value) for key, value in entry["items"]}
    if entry["type"] in ("tuple", "list"):
        items = [unpack(value) for value in entry["items"]]
        return tuple(items) if entry["type"] == "tuple" else items
    with _open_group(path, moved.get(entry["group"]) or entry["group"]) as stored:
        data = stored.load().drop_encoding()
    if entry["type"] == "array":
        return data["values"].values
    if entry["type"] == "table":
        return _unpack_table(entry, data, unpack)
    data = data.rename(entry["names"])
    for name in (*header(""), "fishweb_manifest", "fishweb_moved"):
        data.attrs.pop(name, None)
    for name, attributes in entry["attributes"]:
        (data if name is None else data.variables[name]).attrs.update(unpack(attributes))
    return data if entry["type"] == "dataset" else data["fishweb_values"].rename(entry["name"])


def _unpack_table(entry: dict[str, Any], data: xr.Dataset, unpack: Any) -> pd.DataFrame:
    columns = []
    for position, column in enumerate(entry["columns"]):
        dtype = column["dtype"]
        if "categories" in column:
            dtype = pd.CategoricalDtype(column["categories"], column["ordered"])
        cells = list(map(unpack, column["cells"])) if "cells" in column else data[f"column_{position}"].values
        columns.append(pd.Series(cells, dtype=dtype, name=unpack(column["name"])))
    width = len(columns) - entry["index_levels"]
    table = pd.DataFrame(dict(enumerate(columns[:width])))
    if width:
        table.columns = [column.name for column in columns[:width]]
    if levels := columns[width:]:
        table.index = pd.Index(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return table
