"""Sweeps under parameters that change from year to year."""

import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb.foodweb import simulate, sweep

VARY = {"cod.fishing": [0.2, 0.45]}
# Long enough unchanged for every point to settle first.
POORER = {"clupeid_food.max_density": np.r_[np.full(140, 98.0), np.linspace(98, 60, 30)]}


@pytest.mark.parametrize("years", [None, 100, 260])
def test_each_point_equals_a_run_under_the_schedule(baltic, years):
    grid = sweep(baltic, VARY, schedule=POORER, years=years, relative=True)
    for fishing in [*VARY["cod.fishing"], float(baltic["cod.fishing"])]:
        run = simulate(baltic.set({"cod.fishing": fishing}), schedule=POORER, years=years)["cod.adults"]
        own = (
            grid["cod.adults"].sel({"cod.fishing": fishing})
            if fishing in VARY["cod.fishing"]
            else grid.settings["baseline"]["cod.adults"]
        )
        np.testing.assert_allclose(own, np.mean(run[-round(0.6 * len(run)) :]), rtol=1e-3)
    assert any("still changing" in warning for warning in grid.warnings) == (years != 100)


def test_the_long_run_remembers_a_spell_of_overfishing(baltic):
    vary, spell = {"clupeid.fishing": [0.2]}, {"cod.fishing": [2.0] * 40 + [0.45]}
    assert sweep(baltic.set({"cod.fishing": 0.45}), vary, long_run=True)["cod.persists"].item()
    assert not sweep(baltic, vary, schedule=spell, long_run=True)["cod.persists"].item()


def test_the_command_takes_a_table_and_its_checkpoint_notices_another(cli):
    table = pd.DataFrame({"year": range(2030, 2040), "food": np.linspace(98, 80, 10)})
    words = "sweep", "--vary", "cod.fishing=0.2,0.4", "--schedule", "future.csv", "--checkpoint", "kept"
    words += "--column", "clupeid_food.max_density=food", "-o", "map.nc"
    table.to_csv("future.csv", index=False)
    done = cli(*words)
    assert done.status == 0 and "years 2034 to 2039" in done.out and "from 98 to 80" in done.out
    assert fw.load("map.nc").summary() == done.out.strip()
    table.assign(food=90).to_csv("future.csv", index=False)
    assert "the schedule of clupeid_food.max_density" in cli(*words).err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"schedule": {"cod.fishing": [1]}}, "both varied and scheduled"),
        ({"schedule": POORER, "follow": "cod.fishing"}, "exclude"),
    ],
)
def test_what_cannot_go_with_a_schedule_is_refused(baltic, options, words):
    with pytest.raises(fw.InputError, match=words):
        sweep(baltic, VARY, **options)
