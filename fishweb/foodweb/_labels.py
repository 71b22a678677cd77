"""Words for paths and outputs."""

from fishweb.foodweb._models.web import FoodWeb

_WORDS = {"adults": "adult biomass", "fishing": "fishing mortality"}


def title(name: str, web: FoodWeb) -> str:
    owner, _, quantity = name.partition(".")
    if owner in web.species and quantity in ("adults", "yield", "reproduction", "fishing"):
        return f"{owner[:1].upper()}{owner[1:]} {_WORDS.get(quantity, quantity)}"
    return name


def units(name: str, web: FoodWeb) -> str:
    return web._unit(name, unnamed="model units")


def biomass(web: FoodWeb) -> str:
    return web.biomass_unit or "model units"


def quantity(name: str, web: FoodWeb) -> str:
    """What an output measures, and its unit, for an axis whose panel names the output."""
    last = name.rpartition(".")[2]
    return f"{last.capitalize() if 'per year' in web._model.unit(name) else 'Biomass'} ({units(name, web)})"


def label(name: str, web: FoodWeb) -> str:
    return f"{title(name, web)} ({units(name, web)})" if units(name, web) else title(name, web)
