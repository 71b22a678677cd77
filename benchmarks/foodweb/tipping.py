"""`tipping_points` on random webs, against brute force, and the cost of its checks on the Baltic.

    python -m benchmarks.foodweb.tipping [WEBS] [FIRST_SEED]

Brute force takes from seconds to a quarter of an hour a web, and is kept in .cache/brute_force.
"""

import contextlib
import json
import sys
import tempfile
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np
import tomli_w

import fishweb as fw
from benchmarks._measure import print_machine, timed
from benchmarks.foodweb.brute_force import TRACE, Survey, Web, choose_line
from benchmarks.foodweb.random_webs import random_web
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.status import MAX_STEPS
from fishweb.foodweb._tipping.analysis import Analysis
from fishweb.foodweb._tipping.line import Line

TOLERANCE = 0.01  # As a share of the line.
PATIENCE = 8  # Slow species mislead brute force too, so in a dispute its runs are made so much longer.
CACHE = Path(".cache/brute_force")


def load(model):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "web.toml").write_text(tomli_w.dumps(model))
        return fw.foodweb.load(file)


def disguised(model, factor):
    """The same web with biomass in another unit, and its species and resources in reverse order."""
    model = json.loads(json.dumps(model))
    stages = [stage for species in model["species"].values() for stage in species["stages"].values()]
    for group in [*model["resources"].values(), *stages]:
        for key in group.keys() & {"density", "max_density", "biomass", "half_saturation"}:
            group[key] *= factor
    return model | {key: dict(reversed(model[key].items())) for key in ("resources", "species")}


def as_record(survey, fished):
    return {"fished": fished, "high": survey.grid[-1], "spans": survey.spans, "edges": survey.edges}


def brute_force(seed, patience=1):
    """The line and what brute force finds on it, or else the reason why the web is left out."""
    if not (file := CACHE / f"{seed}-{patience}.json").exists():
        model, record = random_web(seed), "no two species live together"
        try:
            if line := choose_line(model, seed):
                record = as_record(Survey(Web(model, line[0], patience), line[1]), line[0])
        except ArithmeticError:
            record = "brute force did not finish"
        CACHE.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(record))
    return json.loads(file.read_text())


def with_our_attractors(model, record):
    """Brute force misses small basins, so it is also started near each attractor that fishweb claims.

    It still decides for itself whether the community lasts there, and where it ends.
    """
    web, path = load(model), f"{record['fished']}.fishing"
    batch = Batch.of(web, [path], rtol=1e-5, max_steps=MAX_STEPS, engine="auto")
    stretches = Analysis(Line(batch, np.zeros(1), path, 0, record["high"]), check=True)._ranges.stretches
    solver, starts = Web(model, record["fished"], PATIENCE), []
    for stretch in stretches:
        middle = sum(stretch.span) / 2
        state = dict(zip(batch.model.states, stretch.states_at(middle)[0], strict=True))
        state = np.array([state[name] for name in solver.names])
        starts.append((solver.scaled(state, ~np.array(stretch.present), TRACE), middle * record["high"]))
    survey = Survey(solver, record["high"], record)
    survey.add(starts)
    return as_record(survey, record["fished"])


def _covered(spans, values):
    return np.any([np.zeros(len(values), bool), *((values >= a) & (values <= b) for a, b in spans)], axis=0)


def _longest(differing, values):
    """The ends of the longest run of differing values."""
    edges = np.flatnonzero(np.diff([0, *differing.astype(int), 0])).reshape(-1, 2)
    first, end = max(edges, key=np.ptp, default=(0, 1))
    return values[first], values[end - 1]


def _own(result, name, values):
    spans = result.ranges[result.ranges["species"] == name]
    return {
        s: _covered(spans.loc[spans["state"] == s, ["lower", "upper"]].values, values)
        for s in ("persists", "two_states")
    }


def _headlines(result, name, flag):
    rows = result.table[(result.table["species"] == name) & result.table[flag]]
    return list(zip(rows["direction"], rows[result.settings["path"]], strict=True))


def _unmatched(wanted, among, near):
    return [(way, at) for way, at in wanted if not any(way == w and abs(at - a) <= near for w, a in among)]


def differences(result, record, species):
    """Where ranges, collapses and recoveries differ from those of brute force by over the tolerance."""
    values, near, found = np.linspace(0, record["high"], 4001), TOLERANCE * record["high"], []
    for row, name in enumerate(species):
        holding, lacking = (
            _covered([span for present, *span in record["spans"] if present[row] == there], values)
            for there in (True, False)
        )
        own = _own(result, name, values)
        for state, theirs in (("persists", holding), ("two_states", holding & lacking)):
            low, high = _longest((own[state] != theirs) & (holding | lacking), values)
            found += [f"{name} {state} from {low:.4g} to {high:.4g}"] * int(high - low > near)

        def gone(covered, way, at):
            beyond = way * (values - at)
            return not covered[(beyond > near / 8) & (beyond < near)].any()

        def wide(covered, way, at):
            """A window narrower than the tolerance does not count, unless the line cuts it short."""
            beyond = way * (values - at)
            return bool(covered[(beyond > near / 8) & (beyond < near)].all())

        losses, collapses, gains, recoveries = [], [], [], []
        for way, at, before, after, grew, ramp in record["edges"]:
            if before[row] and not after[row]:
                losses.append(("rising" if way > 0 else "falling", at))
                collapses += losses[-1:] * ((ramp and wide(lacking, way, at)) or gone(holding, way, at))
            if not before[row] and (after[row] or grew[row]):
                gains.append(("falling" if way > 0 else "rising", at))
                recoveries += gains[-1:] * (wide(lacking, -way, at) and gone(lacking, way, at))
        for flag, needed, allowed in (("collapse", collapses, losses), ("recovery", recoveries, gains)):
            ours = _headlines(result, name, flag)
            found += [f"{name} {flag} missed at {at:.4g}" for _, at in _unmatched(needed, ours, near)]
            found += [f"{name} {flag} unconfirmed at {at:.4g}" for _, at in _unmatched(ours, allowed, near)]
    return found


def changes(result, other, species):
    """Where two results for one line differ by over the tolerance."""
    values, found = np.linspace(*result.settings["span"], 4001), []
    near = TOLERANCE * values[-1]
    for name in species:
        for state, own in _own(result, name, values).items():
            low, high = _longest(own != _own(other, name, values)[state], values)
            found += [f"{name} {state} from {low:.4g} to {high:.4g}"] * int(high - low > near)
        for flag in ("collapse", "recovery"):
            one, two = (_headlines(each, name, flag) for each in (result, other))
            found += [
                f"{name} {flag} at {at:.4g}"
                for _, at in _unmatched(one, two, near) + _unmatched(two, one, near)
            ]
    return found


def judge(seed, record):
    model = random_web(seed)
    line, species = (f"{record['fished']}.fishing", (0, record["high"])), list(model["species"])
    seconds, result = timed(lambda: fw.foodweb.tipping_points(load(model), *line, progress=False))
    other = fw.foodweb.tipping_points(load(disguised(model, 907.0)), *line, progress=False)

    def disputed():
        """Each of the two results answers for itself: a warning in one does not excuse the other."""
        quiet = [each for each in (result, other) if not each.failed]
        return [text for each in quiet for text in differences(each, record, species)]

    if disputed() and not isinstance(patient := brute_force(seed, PATIENCE), str):
        print(f"{seed:4} differs from brute force, which is repeated with longer runs")
        record = patient
    if disputed():
        print(f"{seed:4} still differs, so brute force is also started from fishweb's attractors")
        with contextlib.suppress(ArithmeticError):
            record = with_our_attractors(model, record)
    wrong = disputed()
    flagged = result.failed or other.failed
    moved = [] if flagged else changes(result, other, species)
    verdict = "silently wrong" if wrong or moved else "flagged" if flagged else "right"
    print(
        f"{seed:4} {len(species)} species {seconds:5.1f} s  {verdict}",
        *wrong,
        *moved,
        *(result.warnings or other.warnings),
        sep="\n      ",
        flush=True,
    )
    return verdict


def main(webs=50, first=0):
    print_machine()
    baltic = fw.foodweb.baltic(), "cod.fishing", (0, 3)
    times = [
        [
            timed(lambda c=check: fw.foodweb.tipping_points(*baltic, check=c, progress=False))[0]
            for check in (True, False)
        ]
        for _ in range(16)
    ]
    checked, unchecked = np.min(times[1:], axis=0)
    print(
        f"Baltic: first call {times[0][0]:.1f} s; checked {checked:.2f} s, unchecked {unchecked:.2f} s, "
        f"ratio {checked / unchecked:.2f}"
    )
    tally, left_out = Counter(), Counter()
    for seed in count(first):
        if tally.total() == webs:
            break
        if isinstance(record := brute_force(seed), str):
            left_out[record] += 1
        else:
            tally[judge(seed, record)] += 1
    print(dict(tally), "left out:", dict(left_out))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
