"""What each reader returns."""

from typing import Any, NamedTuple

from fishweb.foodweb._models.ecopath.inputs import Inputs


class Reading(NamedTuple):
    inputs: Inputs
    notices: list[str]  # What the reader assumed or left out.
    settings: dict[str, Any]
