"""`ecopath`: tell what kind of file a model is, read it and balance it."""

import dataclasses
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from fishweb._core.errors import InputError
from fishweb.foodweb._ecopath import xml_tables
from fishweb.foodweb._ecopath.eiixml import read_eiixml
from fishweb.foodweb._ecopath.reading import Reading
from fishweb.foodweb._ecopath.result import Balance, described
from fishweb.foodweb._ecopath.rpath import read_rpath
from fishweb.foodweb._models import file
from fishweb.foodweb._models.ecopath.balance import TooLittleKnown, balance
from fishweb.foodweb._models.ecopath.checks import PartError
from fishweb.foodweb._models.ecopath.document import KIND, read_inputs
from fishweb.io._files import read_bytes
from fishweb.io._source import TableFile, TableSource

_DATABASES = (".ewemdb", ".eweaccdb", ".mdb", ".accdb", ".ewesqlite", ".eii")


def ecopath(
    data: TableSource,
    diet: TableSource | None = None,
    *,
    stanzas: TableSource | None = None,
    stanza_groups: TableSource | None = None,
    scenario: str | int | None = None,
    name: str | None = None,
    biomass_unit: str | None = None,
) -> Balance:
    """Read an Ecopath model and balance it. The result's `web` is the model, for every other analysis.

    Args:
        data: Rpath's model table, an `.eiixml` file of Ecopath with Ecosim, or a `.toml` model file that
            came from either. A table is a file name, a `TableFile` or a DataFrame.
        diet: Rpath's diet table.
        stanzas: Rpath's table with a row for each stanza.
        stanza_groups: Rpath's table with a row for each species that has stanzas.
        scenario: The Ecosim scenario of an `.eiixml` file, by name or by number from 1, or "none".
            It is needed only if there are several.
        name: The model's name in summaries and figures. By default it comes from the file.
        biomass_unit: The unit that figures name, such as "t/km²". No number is converted.

    Returns:
        The balance. If some EE is above 1, `failed` is true and the summary says who takes that group.

    Example:
        >>> import fishweb as fw
        >>> model, diet, stanzas, species = fw.datasets.files("sea")
        >>> sea = fw.foodweb.ecopath(model, diet, stanzas=stanzas, stanza_groups=species)
        >>> len(sea.table), sea.failed
        (15, False)
    """
    tables = {"diet": diet, "stanzas": stanzas, "stanza_groups": stanza_groups}
    path = None if isinstance(data, pd.DataFrame) else _path_of(data)
    form = "tables" if path is None else _form(path)
    if scenario is not None and form != "eiixml":
        raise InputError("Only an .eiixml file has scenarios. Leave out --scenario (scenario=).")
    if path is None or form == "tables":
        reading = _read_tables(data, path, tables)
    else:
        _check_whole(data, path, tables)
        reading = _read_toml(path) if form == "toml" else _read_xml(path, scenario)
    labels = {"name": name, "biomass_unit": biomass_unit}
    for key, text in labels.items():
        if text is not None and not (isinstance(text, str) and text.isprintable() and len(text) <= 60):
            raise InputError(f"{key} is {text!r:.70}; give a line of text of at most 60 characters.")
    given: dict[str, Any] = {key: text.strip() for key, text in labels.items() if text is not None}
    with _placed(path, reading.settings):
        try:
            balanced = balance(dataclasses.replace(reading.inputs, **given))
        except TooLittleKnown as error:
            if form != "tables" or stanzas is not None:
                raise
            raise InputError(f"{error} For stanzas, add {_stanza_options(path)}.") from None
        result = described(balanced, reading.notices, reading.settings)
        if reading.inputs.parameters:
            _ = result.web  # Only the dynamics can check their parameters.
    return result


def _path_of(data: Any) -> Path:
    return Path((data if isinstance(data, TableFile) else TableFile(data)).path).expanduser()


@contextmanager
def _placed(path: Path | None, tables: Mapping[str, Any] | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        own = (tables or {}).get(error.part) if isinstance(error, PartError) else None
        raise InputError(f"{(own.get('path') if own else path) or 'The DataFrame'}: {error}") from None


def _form(path: Path) -> str:
    suffix, start = path.suffix.lower(), b""
    if os.path.isfile(path) and os.access(path, os.R_OK):  # Else the reader says what is wrong.
        with path.open("rb") as content:
            start = content.read(256)
    if start and (suffix in _DATABASES or re.search(rb"Standard (Jet|ACE) DB|^SQLite format", start)):
        raise InputError(f"{path} is a database, which fishweb does not read. {xml_tables.EXPORT_ADVICE}")
    if suffix in (".rda", ".rdata", ".rds"):
        raise InputError(
            f"{path} is a file of R. There, save its tables with Rpath's write.rpath.params, and give those."
        )
    opening = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if suffix in (".eiixml", ".xml") or re.match(rb"<(\?xml|EwEModel|EcoBase)", opening):
        return "eiixml"
    return "toml" if suffix == ".toml" else "tables"


def _check_whole(data: Any, path: Path, tables: dict[str, Any]) -> None:
    for role in (role for role, table in tables.items() if table is not None):
        raise InputError(f"{path} holds a whole model. Leave out --{role.replace('_', '-')} ({role}=).")
    for field in dataclasses.fields(TableFile)[1:] if isinstance(data, TableFile) else ():
        if getattr(data, field.name):
            raise InputError(f"{path} is not a table. Leave out {data._option(field.name)}.")


def _read_xml(path: Path, scenario: str | int | None) -> Reading:
    content = read_bytes(path, most=xml_tables.MOST_BYTES)
    with _placed(path):
        return read_eiixml(content, path, scenario)


def _read_toml(path: Path) -> Reading:
    text = file.read_text(path)
    with _placed(path):
        document = file.parse(text, normalise=True)
        if document.get("kind") != KIND:
            raise InputError(
                "this model file holds no Ecopath model, and needs no balance. Give it to --model."
            )
        return Reading(read_inputs(document), [], {"data": {"path": str(path)}})


def _beside(path: Path | None, role: str) -> Path | None:
    """The file that Rpath's way of naming would give another table of the model, if it is there."""
    if path is None:
        return None
    stem, count = re.subn(r"(model|base)$", role, path.stem, flags=re.IGNORECASE)
    return other if count and os.path.isfile(other := path.with_stem(stem)) else None


def _option(path: Path | None, role: str) -> str:
    return f"--{role.replace('_', '-')} {shlex.quote(str(_beside(path, role) or 'FILE'))}"


def _stanza_options(path: Path | None) -> str:
    return f"{_option(path, 'stanzas')} {_option(path, 'stanza_groups')} (stanzas=, stanza_groups=)"


def _read_tables(data: TableSource, path: Path | None, tables: dict[str, Any]) -> Reading:
    if (tables["stanzas"] is None) != (tables["stanza_groups"] is None):
        role = "stanzas" if tables["stanzas"] is None else "stanza_groups"
        raise InputError(f"Stanzas take two tables. Add {_option(path, role)} ({role}=).")
    reading = read_rpath(data, **tables, diet_advice=f"{_option(path, 'diet')} (diet=)")
    if tables["stanzas"] is None and _beside(path, "stanzas"):
        reading.notices.append(
            "The model was read without the stanzas that lie beside it, so each is a group of its own, and "
            f"no young grow into adults. To link them, add {_stanza_options(path)}."
        )
    return reading
