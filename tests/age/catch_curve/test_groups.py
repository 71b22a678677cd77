import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fishweb
from fishweb import InputError, age, datasets

LAKES = {"Deep": [90, 60, 41, 20, 14], "Long": [90, 60, 25, 9, 2], "Round": [200, 70, 30, 9, 4]}
LONG = pd.DataFrame(
    [(lake, a, count) for lake, counts in LAKES.items() for a, count in enumerate(counts, 1)],
    columns=["lake", "age", "catch"],
)
FISH = LONG.loc[LONG.index.repeat(LONG["catch"]), ["lake", "age"]].reset_index(drop=True)


def z_of(counts):
    return -np.polyfit(np.arange(len(counts)), np.log(counts), 1)[0]


@pytest.mark.parametrize(
    "data",
    [
        LONG,
        LONG.pivot(index="lake", columns="age", values="catch"),
        LONG.pivot(index="age", columns="lake", values="catch"),
        LONG.rename(columns={"catch": "X2020"}),
        FISH,
        FISH.assign(catch=1),
        FISH.assign(age=FISH["age"].astype(str) + "+"),
        FISH.assign(fishNum=FISH.index, length=FISH.index % 300, weight=FISH.index * 1.5),
    ],
)
def test_every_layout_gives_a_curve_for_each_lake(data):
    curves = age.catch_curve(data, by="lake").table
    assert curves["lake"].tolist() == list(LAKES)
    np.testing.assert_allclose(curves["z"], [z_of(counts) for counts in LAKES.values()])


def test_counts_are_never_pooled_unasked():
    apart = age.catch_curve(LONG)
    assert apart.groups == ["lake"] and "a series for each 'lake'" in apart.warnings[0]
    pooled = age.catch_curve(LONG, pool="lake").table["z"].item()
    assert pooled == pytest.approx(z_of(np.sum(list(LAKES.values()), axis=0)))
    assert age.catch_curve(FISH).table["z"].item() == pytest.approx(pooled)


@pytest.mark.parametrize("method", ["regression", "weighted", "chapman-robson"])
def test_single_fish_by_two_groups_equal_a_direct_calculation(method):
    fish = pd.read_csv(datasets.path("lakes"))
    fit = age.catch_curve(fish, by=["lake", "sex"], pool="year", ages=(2, None), method=method)
    assert len(fit.table) == 6
    for row in fit.table.itertuples():
        own = fish["age"][(fish["lake"] == row.lake) & (fish["sex"] == row.sex)]
        assert (row.n_aged, row.n_unaged) == (own.count(), own.isna().sum())
        counts = own[own >= 2].value_counts()
        x, y = counts.index.to_numpy(), np.log(counts.to_numpy())
        if method == "chapman-robson":
            n, total = counts.sum(), (own[own >= 2] - 2).sum()
            z = np.log((n + total - 1) / total) - (n - 1) * (n - 2) / (n * (total + 1) * (n + total - 1))
        elif method == "weighted":
            z = -np.polyfit(x, y, 1, w=np.sqrt(np.polyval(np.polyfit(x, y, 1), x).clip(0)))[0][()]
        else:
            line = stats.linregress(x, y)
            z = -line.slope
            assert row.z_se == pytest.approx(line.stderr)
        assert row.z == pytest.approx(z, rel=1e-9)
    assert f"{fish['age'].isna().sum()} of 720 fish have no age" in fit.warnings[1]


@settings(max_examples=12)
@given(st.lists(st.integers(0, 6), min_size=2, max_size=5), st.randoms())
def test_single_fish_equal_their_counts_with_zeros(tail, random):
    counts = [40, 15, *tail, 1]
    ages = np.repeat(np.arange(len(counts)), counts).tolist()
    random.shuffle(ages)
    fit = age.catch_curve(pd.DataFrame({"age": ages}), offset=1)
    assert fit.points["catch"].tolist() == counts
    assert fit.table["z"].item() == pytest.approx(z_of(np.add(counts, 1)))


def test_zeros_reach_the_ages_asked_for_and_no_further():
    fish = pd.concat([FISH, pd.DataFrame({"lake": "Deep", "age": [9]})])
    assert age.catch_curve(fish, by="lake", offset=1).table["last_age"].tolist() == [9, 5, 5]
    fit = age.catch_curve(fish, by="lake", offset=1, ages=(1, 7))
    assert fit.table["z"][1] == pytest.approx(z_of(np.add([*LAKES["Long"], 0, 0], 1)))


def test_cohorts_of_single_fish_count_only_the_years_sampled():
    cells = [(year, a) for year in (2000, 2001, 2003, 2004) for a in range(1, 6) for _ in range(2 ** (5 - a))]
    fit = age.catch_curve(pd.DataFrame(cells, columns=["year", "age"]), by="cohort")
    own = fit.points[fit.points["cohort"] == 1999]
    assert dict(zip(own["age"], own["catch"], strict=True)) == {1: 16, 2: 8, 4: 2, 5: 1}


def test_a_group_that_cannot_be_fitted_spoils_no_other(tmp_path):
    others = {"Few": [5, 2], "Rising": [1, 2, 4], "Blank": [np.nan], "Zero": [9, 0, 3, 1]}
    rows = [(lake, a, count) for lake, counts in others.items() for a, count in enumerate(counts, 1)]
    data = pd.concat([LONG, pd.DataFrame(rows, columns=LONG.columns)])
    fit = age.catch_curve(data, by="lake", zeros="refuse")
    curves = fit.table.set_index("lake")
    assert curves["status"][list(others)].tolist() == ["too few ages", "rising", "no catch", "zero catch"]
    np.testing.assert_allclose(curves["z"][list(LAKES)], [z_of(counts) for counts in LAKES.values()])
    fit.save(tmp_path / "curves.nc")
    reopened = fishweb.load(tmp_path / "curves.nc")
    assert reopened.summary() == fit.summary() and "Blank" in fit.summary()
    titles = [panel.get_title() for panel in reopened.plot("curves").axes]
    assert [title.split("\n")[0] for title in titles] == list(curves.index) and "too few" in titles[2]
    assert [tick.get_text() for tick in fit.plot("mortality").axes[0].get_yticklabels()] == list(curves.index)


def test_fish_of_unknown_group_or_age_are_kept_in_view():
    odd = pd.DataFrame({"lake": [None, "deep", "Unread", "Unread"], "age": [2, 99, None, None]})
    fit = age.catch_curve(pd.concat([FISH, odd]), by="lake")
    curves = fit.table.set_index("lake")
    assert curves["n_aged"].sum() + curves["n_unaged"].sum() == len(FISH) + 4
    assert curves["n_aged"]["(blank)"] == 1 and curves["n_unaged"]["Unread"] == 2
    assert all(words in " ".join(fit.warnings) for words in ("'Deep' and 'deep'", "99 is far above"))


def test_each_group_has_its_own_plus_group_and_ages():
    data = LONG.astype({"age": str}).drop(index=9)
    data.loc[[4, 8], "age"] = ["5+", "4+"]
    assert age.catch_curve(data, by="lake").table["last_age"].tolist() == [4, 3, 5]
    assert age.catch_curve(data, pool="lake").points["catch"].tolist() == [380, 190, 96, 56]
    dated = pd.concat([LONG.assign(year=2020), LONG.assign(year=2021)])
    fit = age.catch_curve(dated, by="lake", ages_in={"long": (2, 5), ("Long", 2021): (3, 5)})
    assert fit.table["first_age"].tolist() == [1, 1, 2, 3, 1, 1]
    with pytest.raises(InputError, match="two ranges"):
        age.catch_curve(dated, by="lake", ages_in={"Long": (2, 5), 2021: (3, 5)})
    with pytest.raises(InputError, match="an F for each lake"):
        curves = age.catch_curve(dated, natural_mortality=0.1)
        age.reconstruct(dated.query("lake == 'Long'").assign(weight=1, maturity=1), fishing=curves)


@pytest.mark.parametrize(("header", "column"), [("status", "status_group"), ("f_area", "f_area")])
def test_a_group_may_have_any_header_and_numbers_for_names(header, column):
    data = LONG.assign(**{header: LONG["lake"].map({"Deep": 10, "Long": 2, "Round": 1})})
    curves = age.catch_curve(data, by=header).table
    assert curves[column].tolist() == ["1", "2", "10"] and set(curves["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG.rename(columns={"catch": "Anzahl"}), {}, "no column 'catch'.*Anzahl"),
        (LONG.rename(columns={"catch": "Anzahl"}), {"by": "lake"}, "no column 'catch'"),
        (FISH.assign(freq=2), {}, "no column 'catch'.*freq"),
        (FISH, {"per_fish": False}, "no column 'catch'"),
        (FISH, {"by": "laek"}, "no column 'laek'"),
        (LONG, {"by": "age"}, "no group"),
        (LONG, {"by": "lake", "pool": "lake"}, "both"),
        (LONG, {"by": 3}, "by is 3"),
        (datasets.path("lowestoft"), {"by": "lake"}, "only years and ages"),
    ],
)
def test_counts_are_not_taken_for_fish_and_bad_groups_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        age.catch_curve(data, **options)
