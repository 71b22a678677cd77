"""Whatever is public keeps working: each line of stored/interface.txt must stay true.

Additions pass. To pin them too, run `python tests/stored/write_samples.py`, which removes no line.
"""

import dataclasses
import inspect
import runpy
from pathlib import Path

import pytest

import fishweb as fw
from fishweb._result import read_result
from fishweb.inference import Loo
from fishweb.mar._model.kalman import Filtered

ROOT = Path(__file__).resolve().parents[1]
SNAPSHOT = ROOT / "tests" / "stored" / "interface.txt"
SAMPLES = runpy.run_path(str(SNAPSHOT.with_name("write_samples.py")))
# Only fishweb makes these, so their constructors are not promised.
RETURNED = ("Result", "Run", "Sweep", "Orbit", "FoodWeb", "Exponent", "Loo", "Filtered")


def signature_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    needed = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"{name} needs ({', '.join(needed)})"
    for position, p in enumerate(parameters):
        default = "" if p.default is p.empty else f"={p.default!r}"
        place = f" at position {position}" if p.kind is p.POSITIONAL_OR_KEYWORD else ""
        yield f"{name} takes {'**' if p.kind is p.VAR_KEYWORD else p.name}{default}{place}"


def class_facts(name, kind):
    for base in kind.__mro__[1:]:
        if base.__name__ in ("Result", "Dataset", "tuple") or base.__name__.endswith("Error"):
            yield f"{name} is a {base.__name__}"
    if not issubclass(kind, Exception) and not any(base.__name__ in RETURNED for base in kind.__mro__):
        yield from signature_facts(name, kind)
    # What a result inherits from Result is pinned there.
    own = [
        b for b in kind.__mro__ if b.__module__.startswith("fishweb") and (b is kind or b is not fw.Result)
    ]
    members = {member for base in own for member in vars(base)}
    members |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for member in members:
        if not member.startswith("_") or member in ("__call__", "__getitem__"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := inspect.getattr_static(kind, member, None)):
                yield from signature_facts(f"{name}.{member}", method)


def python_facts(name="fishweb", thing=fw):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from python_facts(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        yield from class_facts(name, thing)
    else:
        yield from signature_facts(name, thing)


def command_facts():
    for name, command in runpy.run_path(str(ROOT / "docs" / "write_commands.py"))["commands"]():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p not in arguments]
        needed = [p.opts[0] if p in options else "argument" for p in command.params if p.required]
        yield f"$ {name} needs ({', '.join(needed)})"
        yield from (f"$ {name} takes argument {position}" for position in range(len(arguments)))
        for option in options:
            forms = [""] if option.is_flag else [" VALUE", *[" VALUE, repeatable"] * option.multiple]
            default = "" if option.default is None else f", by default {option.default}"
            flags = (*option.opts, *option.secondary_opts)
            yield from (f"$ {name} {flag}{form}{default}" for flag in flags for form in forms)


def example_facts():
    return (
        f"example {name}: {path.name}" for name in fw.datasets.describe() for path in fw.datasets.files(name)
    )


def result_facts(sample, result):
    """What the command of this sample gives. The main table's new columns go at its end."""
    name = f"result {sample}:"
    yield from (f"{name} column {position:02} is {column}" for position, column in enumerate(result.table))
    yield from (f"{name} setting {setting}" for setting in result.settings)
    yield from (f"{name} figure {figure}" for figure in result.figures())
    yield f"{name} main figure {result.figures()[0]}"
    for label, table in list(result.tables().items())[1:]:
        yield from (f"{name} table {label} has {column}" for column in table)


def static_facts():
    unexported = [*python_facts("result.loo()", Loo), *python_facts("fishweb.mar.kalman_filter()", Filtered)]
    return {*python_facts(), *unexported, *command_facts(), *example_facts()}


def pinned():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines())


def pin(*, anew):
    facts = static_facts() | (set() if anew or not SNAPSHOT.exists() else pinned())
    for path in SAMPLES["stored"]("*.nc"):
        facts.update(result_facts(path.stem, read_result(path)))
    SNAPSHOT.write_text("".join(f"{fact}\n" for fact in sorted(facts)), encoding="utf-8")


def test_names_signatures_fields_commands_and_options_stay():
    promised = {fact for fact in pinned() if not fact.startswith("result ")}
    assert len(promised) > 1000
    assert sorted(promised - static_facts()) == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAMPLES["COMMANDS"])
def test_a_new_result_has_the_promised_columns_tables_and_figures(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SAMPLES["analyse"](kind, "new.nc")
    promised = {fact for fact in pinned() if fact.startswith(f"result {kind}:")}
    assert promised
    assert sorted(promised - set(result_facts(kind, read_result("new.nc")))) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda data, size=1, *, seed=0, more=None: None, False),
        (lambda data, size=1, *, seed=0, more: None, True),
        (lambda data, more=None, size=1, *, seed=0: None, True),
        (lambda data, size=1, *, seed=1: None, True),
        (lambda table, size=1, *, seed=0: None, True),
        (lambda data, size=1: None, True),
    ],
)
def test_only_an_addition_passes(later, breaks):
    first = set(signature_facts("f", lambda data, size=1, *, seed=0: None))
    assert bool(first - set(signature_facts("f", later))) == breaks
