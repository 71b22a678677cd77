"""Words for paths and outputs."""

from fishweb._core.text import capitalised
from fishweb.foodweb._models.web import FoodWeb

_WORDS = {"adults": "adult biomass", "fishing": "fishing mortality", "": "biomass"}


def title(name: str, web: FoodWeb) -> str:
    owner, _, quantity = name.partition(".")
    if owner in web.species and quantity in (*_WORDS, "yield", "reproduction"):
        return f"{capitalised(web._model.label(owner))} {_WORDS.get(quantity, quantity)}"
    return web._model.label(name)


def units(name: str, web: FoodWeb) -> str:
    return web._unit(name, unnamed="model units")


def _with_units(words: str, name: str, web: FoodWeb) -> str:
    return f"{words} ({units(name, web)})" if units(name, web) else words


def quantity(name: str, web: FoodWeb) -> str:
    """What an output measures, and its unit, for an axis whose panel names the output."""
    model, last = web._model, name.rpartition(".")[2]
    weighed = model.unit(name) == "biomass" or name in (
        *model.species,
        *model.headline_outputs[: len(model.species)],
    )
    return _with_units("Biomass" if weighed else capitalised(last), name, web)


def label(name: str, web: FoodWeb) -> str:
    return _with_units(title(name, web), name, web)
