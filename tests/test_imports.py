"""Imports run one way, and asking for help loads nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "fishweb"
MODELS = ["foodweb", "surplus", "mar", "age", "decline"]
# From the bottom up. A part may import those of lower layers, and none of its own layer.
LAYERS = [
    ["_core"],
    ["_lanes"],
    ["io", "inference", "datasets"],
    ["_plot"],
    ["_result"],
    ["_options"],
    MODELS,
    ["report"],
    ["cli"],
    ["__main__"],
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
# Names that `from fishweb import ...` finds elsewhere.
HOMES = {"Result": "_result", "load": "_result", "TableFile": "io", "read_table": "io"}
HEAVY = {"jax", "numpy", "pandas", "xarray", "scipy", "matplotlib", "numpyro", "arviz", "statsmodels"}


def imported(source):
    """The full name of everything that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{source} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources(part):
    return list((PACKAGE / part).rglob("*.py")) or [PACKAGE / f"{part}.py"]


def test_every_part_has_a_layer():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")} == {
        "__init__",
        *RANK,
    }


@pytest.mark.parametrize("part", RANK)
def test_imports_run_downwards(part):
    for source in sources(part):
        for name in imported(source):
            root, other, *_ = (*name.split("."), "")
            if root == "fishweb" and other not in ("", part, "__version__"):
                assert RANK[HOMES.get(other, other)] < RANK[part], f"{source} imports {name}"


def test_one_module_calls_arviz():
    callers = {path.name for path in PACKAGE.rglob("*.py") for name in imported(path) if name == "arviz"}
    assert callers == {"_arviz.py"}


def test_help_loads_no_heavy_library():
    code = f"""
import sys, typer
from fishweb.cli._app import app, run
for name, command in typer.main.get_command(app).commands.items():
    for words in [[], [name], *([name, inner] for inner in getattr(command, "commands", []))]:
        assert run([*words, "--help"]) == 0
print(sorted({HEAVY} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Usage: fishweb age project" in done.stdout
    assert done.stdout.splitlines()[-1] == "[]"
