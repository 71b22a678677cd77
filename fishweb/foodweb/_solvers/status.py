"""The solver's settings, and how a solve can end."""

from typing import Any

import numpy as np

from fishweb._core.errors import check_count, check_number

OK, TOO_STIFF, OVERFLOW, INVALID, UNDECIDED, UNDERFLOW, NEGATIVE = range(7)
NAMES = ("ok", "too_stiff", "overflow", "invalid", "undecided", "underflow", "negative")
CAUSES = {
    "too_stiff": "a season needed more than max_steps allows; look for an absurd rate, or raise max_steps",
    "overflow": "biomass or its rate of change became infinite or undefined; look for an absurd value",
    "invalid": "a parameter was not finite or out of its range",
    "undecided": "it had not settled in the years allowed; allow more years",
    "underflow": "a species fell below the least number that can be computed, and would later have returned; "
    "treat so deep a crash as a collapse, or use float64 if the run was in float32",
    "negative": "a state fell below zero, which only a run of fixed length can follow; shift its zero",
}
MAX_STEPS = 4096


def least_biomass(dtype: Any) -> float:
    """Below this a species is too near the end of the numbers to be solved."""
    return float(np.finfo(dtype).tiny) ** 0.85


def check_solver(rtol: float, max_steps: int) -> tuple[float, int]:
    return check_number("rtol", rtol, least=1e-13, most=1e-2), check_count("max_steps", max_steps, most=10**7)
