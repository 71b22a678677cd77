"""The interactive part of a run's page, in which any group of a community can be picked."""

from fishweb.foodweb._community import is_community
from fishweb.foodweb._simulate.result import RunResult
from fishweb.foodweb._sweep.explorer import community_choices, section


def explorer(result: RunResult) -> tuple[str, list[str]]:
    if not is_community(result.web._model):
        return "", []
    shares = {species: result.relative_biomass(species) for species in result.web.species}
    data, choices = community_choices(result.web, result.data, shares, "biomass / start")
    return section(data, choices, next(iter(choices)))
