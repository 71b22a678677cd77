"""The food web as a JAX pytree."""

import dataclasses
import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.foodweb._models import file, held
from fishweb.foodweb._models.ecopath import document as ecopath
from fishweb.foodweb._models.ecopath.balance import Balanced, balance
from fishweb.foodweb._models.ecosim.model import Ecosim
from fishweb.foodweb._models.equations.model import KIND, Equations, read_equations
from fishweb.foodweb._models.interface import MEMORY, Model, Range
from fishweb.foodweb._models.stage_file import read_stages
from fishweb.io._files import check_output, replacing


class FoodWeb(eqx.Module):
    """A food web. Get one from `baltic()`, `load(path)` or `from_equations(...)`.

    Every number is a leaf of the pytree and has a dotted path, such as `cod.fishing`:
    `web[path]` reads it, and `web.set({path: value})` gives a changed copy without recompiling.
    `biomass_unit` is the unit that the model file names for its biomasses, if any.
    A web may also hold settings of `evaluate`, such as `cod.rule.target`, which are plain numbers.
    """

    name: str = eqx.field(static=True)
    _model: Model = eqx.field(static=True)
    _values: dict[str, Float[Array, ""]]
    biomass_unit: str = eqx.field(static=True, default="")
    _settings: held.Held = eqx.field(static=True, default=())

    @property
    def parameters(self) -> dict[str, Float[Array, ""]]:
        """Every number by its path, in the order of the model file."""
        values = self._values
        return {path: values[path] for path in self._model.paths}

    @property
    def species(self) -> tuple[str, ...]:
        return self._model.species

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the yearly outputs."""
        return self._model.outputs

    def __getitem__(self, path: str) -> Float[Array, ""]:
        for name, value in self._settings:
            if name == path:
                return as_float(value)
        check_path(self._model, path)
        return (self._values if path in self._values else Numbers(self._model, self._values))[path]

    def set(self, changes: Mapping[str, ArrayLike]) -> "FoodWeb":
        """A copy with some numbers changed. The values may be traced.

        Of two paths that overlap, such as `vulnerability` and `cod.vulnerability`, the narrower holds.
        """
        if not isinstance(changes, Mapping):
            raise InputError('set takes a mapping, such as web.set({"cod.fishing": 0.5}).')
        settings = {path: value for path, value in changes.items() if held.is_setting(self._model, path)}
        changes = {path: value for path, value in changes.items() if path not in settings}
        model, added = self._model.extended(changes)
        checked = {path: checked_values(model, path, value, ndim=0) for path, value in changes.items()}
        values = self._values | _as_arrays(added) | spelt_out(model, checked)
        kept = held.with_changes(self._settings, settings)
        return dataclasses.replace(self, _model=model, _values=values, _settings=kept)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file that `load` reads back exactly."""
        check_savable(self)
        text = to_toml(self)
        from_toml(text)  # Never write a file that cannot be opened.
        with replacing(check_output(path, [".toml"])) as draft:
            draft.write_text(text, encoding="utf-8")

    @property  # Equinox would go through every number to bind a method, and each column of a result asks.
    def _unit(self) -> Callable[..., str]:
        return partial(_unit, self._model, self.biomass_unit)

    def __repr__(self) -> str:
        model = self._model
        stages = {name: len(model.rows(name)) for name in model.species}
        species = some((name + f" ({count} stages)" * (count > 1) for name, count in stages.items()), 20)
        resources = some((name for name in model.states if model.species_of(name) is None), 20)
        return f"FoodWeb {self.name!r}: {species or 'no species'}" + f"; resources {resources}" * bool(
            resources
        )


def _unit(model: Model, biomass_unit: str, name: str, *, unnamed: str = "biomass") -> str:
    """The unit of an output or a parameter, in the model file's own unit of biomass."""
    return model.unit(name).replace("biomass", biomass_unit or unnamed)


class Numbers(dict[str, Any]):
    """Values by path. A shorthand reads as the median of the parameters that it sets."""

    def __init__(self, model: Model, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._shorthands = model.shorthands

    def __missing__(self, path: str) -> Any:
        values = [self[each] for each in self._shorthands[path]]
        xp = numpy_for(values)
        return xp.median(xp.stack(values), axis=0)


def _as_arrays(values: Mapping[str, float]) -> dict[str, Any]:
    return {path: np.array(value) for path, value in values.items()}


def spelt_out(model: Model, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changes with each shorthand replaced by its parameters."""
    covered = {path: model.shorthands.get(path, (path,)) for path in changes}
    broadest_first = sorted(changes, key=lambda path: path.count(".") * bool(model.shorthands))
    return {each: changes[path] for path in broadest_first for each in covered[path]}


def cautions(web: FoodWeb, varied: Collection[str] = ()) -> tuple[str, ...]:
    """What every result of a web must warn of. `varied` are the varied, free or scheduled paths."""
    return (*held.unused(web._settings), *web._model.cautions(plain_values(web), list(varied)))


def without_settings(web: FoodWeb) -> FoodWeb:
    return dataclasses.replace(web, _settings=())


def from_balanced(balanced: Balanced) -> FoodWeb:
    """The dynamics of an Ecopath model, with the settings that its inputs hold."""
    model, inputs = Ecosim.of(balanced), balanced.inputs
    return FoodWeb(inputs.name, model, _as_arrays(model.defaults), inputs.biomass_unit).set(inputs.parameters)


def from_toml(text: str, *, typed: bool = False) -> FoodWeb:
    """Names that a user `typed` are spelt as cells are. Those in a result must keep matching its data."""
    document = file.parse(text, normalise=typed)
    settings = held.take_from(document)
    web = _from_document(document)
    for path in settings.keys() & web._model.settable:
        raise InputError(f"{path} is a parameter of the model. Move it out of [{held.TABLE}].")
    return web.set(settings) if settings else web


def _from_document(document: dict[str, Any]) -> FoodWeb:
    if document.get("kind") == ecopath.KIND:
        return from_balanced(balance(ecopath.read_inputs(document)))
    model, values = (read_equations if document.get("kind") == KIND else read_stages)(document)
    web = FoodWeb(document.get("name", "Food web"), model, {}, document.get("biomass_unit", "").strip())
    return web.set({path: values[path] for path in model.paths})


def check_savable(web: FoodWeb) -> None:
    if isinstance(web._model, Equations):
        raise InputError(
            "A model file cannot hold your own equations, whose file is the .py that defines them. "
            "Give other values with --set (web.set); a saved result keeps those that it used."
        )


def to_toml(web: FoodWeb) -> str:
    unit = {"biomass_unit": web.biomass_unit} if web.biomass_unit else {}
    document = {"name": web.name, **unit, **web._model.document(plain_values(web))}
    if web._settings:
        # An Ecopath model has a table for any path, which `fishweb ecopath` carries over too.
        table = "parameters" if document.get("kind") == ecopath.KIND else held.TABLE
        document[table] = document.get(table, {}) | dict(web._settings)
    return file.as_text(document)


def as_float(value: Any) -> Array:
    # An explicit dtype, because a weakly typed value would compile anew.
    return jnp.asarray(value, dtype=float)


def check_web(web: Any) -> Model:
    if not isinstance(web, FoodWeb):
        if isinstance(getattr(web, "web", None), FoodWeb):
            raise InputError(f"web is a result, of the kind {type(web).__name__}. Give its .web instead.")
        raise InputError(
            f"web is a {type(web).__name__}; give one from fishweb.foodweb.baltic, load or from_equations."
        )
    web._model.check_runnable()
    return web._model


def check_path(model: Model, path: str) -> None:
    if isinstance(path, str) and path in model.settable:
        return
    if held.is_setting(model, path):
        raise InputError(f"{path} is a setting of evaluate, and no parameter. Use it with fishweb evaluate.")
    eater, _, item = str(path).partition(".diet.")
    if f"{eater}.ingestion" in model.paths and item in model.states:
        raise InputError(f"{eater} does not eat {item}. Add it to that diet in the model file, even with 0.")
    model.check_path(str(path))
    raise unknown_name("parameter", path, model.settable)


def check_species(model: Model, species: str) -> None:
    if species not in model.species:
        raise unknown_name("species", species, model.species)


def check_output_name(model: Model, output: str) -> None:
    if output not in model.outputs:
        raise unknown_name("output", output, model.outputs)


def checked_values(model: Model, path: str, given: Any, *, ndim: int) -> Any:
    """One value (ndim 0) or a list of them (ndim 1), checked as far as tracing allows."""
    check_path(model, path)
    traced = is_traced(given)
    try:
        values = as_float(given) if traced else np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{path} is {given!r}; give {model.allowed(path)}.") from None
    if values.ndim != ndim or values.size == 0:
        wanted = "a flat list of values" if ndim else "one number (sweep or jax.vmap take many)"
        raise InputError(f"{path} has shape {values.shape}; give {wanted}.")
    if not traced:
        wrong = values[~model.allowed(path).holds(values)]
        if wrong.size:
            raise InputError(f"{path} is {wrong[0]:g}; give {model.allowed(path)}.")
    return values


def checked_span(model: Model, path: str, span: Any) -> tuple[float, float]:
    """The lower and upper end of a range of one parameter."""
    ends = checked_values(model, path, span, ndim=1)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(
            f"The range of {path} is {span!r}; give a lower and a higher value, such as 0 and 2."
        )
    return float(ends[0]), float(ends[1])


def plain_values(web: FoodWeb) -> dict[str, float]:
    """The numbers of a web that is neither traced nor batched."""
    try:
        return Numbers(web._model, {path: float(value) for path, value in web.parameters.items()})
    except TypeError:
        raise InputError(
            "This needs one concrete web. Under jit, vmap or grad, use simulate or orbit."
        ) from None


def start_biomass(web: FoodWeb, species: str) -> float:
    return sum(float(web[web._model.start_paths[row]]) for row in web._model.rows(species))


def collapsed_below(web: FoodWeb, species: str) -> float:
    """The biomass at which a run of fixed length calls a species collapsed: 0.1% of its start."""
    return 1e-3 * start_biomass(web, species)


def start_values(model: Model, start: Mapping[str, ArrayLike] | None) -> dict[str, ArrayLike]:
    if start is not None and not isinstance(start, Mapping):
        raise InputError("start takes a mapping of states, such as an earlier run's `final`.")
    paths = dict(zip(model.states, model.start_paths, strict=True))
    named = {name: value for name, value in (start or {}).items() if name != MEMORY or not model.memory}
    for name in named:
        if name not in paths:
            raise unknown_name("state in start:", name, paths)
    return {paths[name]: value for name, value in named.items()}


def start_memory(model: Model, start: Mapping[str, Any] | None) -> Any:
    """The memory that an earlier run's `final` holds, or else none."""
    if not model.memory or (given := (start or {}).get(MEMORY)) is None:
        return np.empty(0)
    try:
        memory = as_float(given) if is_traced(given) else np.array(given, dtype=float)
    except (TypeError, ValueError):
        memory = np.empty(0)
    if memory.shape != (model.memory,) or not (is_traced(memory) or Range().holds(memory).all()):
        raise InputError(
            f"The {MEMORY} in start are not the {model.memory:,} numbers of 0 or more that this model needs. "
            "Give the `final` of a run of the same model, or leave them out."
        )
    return memory


def named_state(model: Model, state: Any) -> dict[str, Any]:
    """A whole state as a run's `final`."""
    count = len(model.states)
    named = dict(zip(model.states, state[:count], strict=True))
    return named | {MEMORY: state[count:]} if model.memory else named


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))  # pyright: ignore


def numpy_for(*trees: Any) -> Any:
    """NumPy where nothing is traced, since JAX would compile each small operation for itself."""
    return jnp if is_traced(*trees) else np
