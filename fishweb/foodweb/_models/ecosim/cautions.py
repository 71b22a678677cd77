"""What a reader must know before quoting any result of an Ecopath model."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from fishweb._core.text import counted, extent, some
from fishweb.foodweb._models.ecosim.flows import Flows
from fishweb.foodweb._models.ecosim.parameters import VULNERABILITY, Family
from fishweb.foodweb._models.interface import Values

_LEAST_DRIFT = 1e-4  # Per year. The slowest modes last centuries, and so make some percent of this.


def about_vulnerability(links: Family, values: Values, varied: Collection[str]) -> Iterator[str]:
    chains = links.paths.values()
    untouched = sum(
        values[chain[0]] == VULNERABILITY and not any(p in varied for p in chain) for chain in chains
    )
    if untouched:
        which = (
            "every link" if untouched == len(chains) else f"{untouched:,} of {counted(len(chains), 'link')}"
        )
        yield (
            f"Vulnerability is at its default of {VULNERABILITY:g} on {which}. It decides how soon groups "
            "collapse, and the balance says nothing of it. Fit it to time series with calibrate, or see what "
            "another value changes, as with --set vulnerability=10."
        )


def about_shorthands(
    shorthands: Mapping[str, tuple[str, ...]], values: Values, varied: Collection[str]
) -> Iterator[str]:
    """A shorthand that is varied replaces values that may have been set or fitted one by one."""
    for path in (path for path in varied if path in shorthands):
        narrower = {
            own
            for other in varied
            if other.count(".") > path.count(".")
            for own in shorthands.get(other, [other])
        }
        replaced = [values[own] for own in shorthands[path] if own not in narrower]
        if len(set(replaced)) > 1:
            yield (
                f"Here {path} gives one value to {counted(len(replaced), 'parameter')} whose own values run "
                f"from {extent(min(replaced), max(replaced))}. Those are not used."
            )


def about_balance(flows: Flows) -> Iterator[str]:
    b = flows.balanced
    if len(b.unbalanced):
        yield (
            "The model is not balanced, and its dynamics mean little: EE is above 1 for "
            f"{some(f'{b.groups[at]} ({b.ee[at]:.4g})' for at in b.unbalanced)}, whose other mortality is "
            "therefore negative. Correct its inputs first; fishweb ecopath shows who takes most of each."
        )


def about_idle_effort(flows: Flows, values: Values, varied: Collection[str]) -> Iterator[str]:
    b = flows.balanced
    catches = (b.landings + b.discards).sum(axis=0)
    idle = [
        f"{fleet}.effort" for fleet, any_catch in zip(b.fleet_paths, catches, strict=True) if not any_catch
    ]
    changed = [
        path for path in ["effort"] * (not catches.any()) + idle if path in varied or values[path] != 1
    ]
    if changed:
        yield (
            f"Changing {some(changed)} does nothing, as effort multiplies the balanced year's catch, "
            "and there is none. To fish a group, give its GROUP.fishing, a mortality per year."
        )


def about_drift(flows: Flows, values: Values, varied: Collection[str]) -> Iterator[str]:
    b, living = flows.balanced, flows.living
    taken_out = 0 if "accumulation_loss" in varied else values["accumulation_loss"]
    accumulating = (1 - taken_out) * flows.accumulation_rate[:living]
    unexplained = flows.drift() - b.accumulation[:living] / b.biomass[:living]

    def listed(rates: np.ndarray) -> str:
        order = [at for at in np.argsort(-np.abs(rates), kind="stable") if abs(rates[at]) >= _LEAST_DRIFT]
        return some((f"{b.groups[at]} ({100 * rates[at]:+.2g}% a year)" for at in order), 5)

    opening = "The start is no equilibrium, so biomasses change even at the balanced year's fishing: "
    if groups := listed(accumulating):
        yield (
            f"{opening}the model gives a biomass accumulation to {groups}. "
            "To take that out as a further loss, give --set accumulation_loss=1."
        )
    if groups := listed(unexplained):
        yield f"{opening}the diets of these groups do not sum to 1: {groups}. Correct those diets."
    excess = np.zeros(living)
    for stanzas in b.inputs.stanzas:
        excess[list(stanzas.groups)] = stanzas.mortality - b.pb[list(stanzas.groups)]
    if groups := listed(excess):
        yield f"{opening}the mortality Z of these stanzas is not their PB: {groups}. Make the two equal."
