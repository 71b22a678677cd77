import re

import pandas as pd
import pytest

import fishweb as fw
from fishweb.surplus._assess.reading.files import Files


@pytest.fixture(scope="module")
def stocks(base):
    return {
        "hake": base,
        "ling": base.assign(catch=base["catch"].astype(object).mask(base["year"] == 2000, "lots")),
        "late": base[base["year"] >= 2005],
        "tusk": base.head(3),
        "large": base.assign(catch=1000 * base["catch"]),
    }


@pytest.fixture(scope="module")
def file(stocks, tmp_path_factory):
    path = tmp_path_factory.mktemp("stocks") / "stocks.csv"
    pd.concat(stocks, names=["stock"]).reset_index(level=0).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("errors", ["continuous", pytest.param("observation", marks=pytest.mark.slow)])
def test_each_stock_fits_as_it_does_alone_and_bad_ones_spoil_nothing(stocks, file, fit, errors):
    options = {"replicates": 50} if errors == "observation" else {}
    result = fw.surplus.assess_stocks(file, errors=errors, initial_depletion=1, progress=False, **options)
    table = result.table.set_index("stock")
    assert table["status"].str.partition(":")[0].tolist() == [
        "ok",
        "not read",
        "depends on the start",
        "not read",
        "ok",
    ]
    assert (
        "'lots' is not a number" in table.at["ling", "status"]
        and table.loc["ling", "first_year":"r_upper"].isna().all()
    )
    assert result.summary().startswith("CAUTION: The status of 1 stock depends")
    for name in ("hake", "late"):
        alone = fit(stocks[name], errors, initial_depletion=1)
        expected = alone.table.set_index("parameter").loc[["B/B_MSY", "F/F_MSY", "MSY"], "estimate"]
        assert table.loc[name, ["b_ratio", "f_ratio", "MSY"]].tolist() == pytest.approx(
            list(expected), rel=1e-4
        )
        assert table.at[name, "free_b_ratio"] == pytest.approx(alone.start_test["b_ratio"][1], rel=1e-4)
    assert table.at["large", "MSY"] == pytest.approx(1000 * table.at["hake", "MSY"], rel=1e-4)


@pytest.mark.slow
def test_a_failed_fit_has_no_numbers_and_leaves_the_others(base):
    rising = base.assign(cpue=base["catch"].rolling(3, min_periods=1).mean())
    data = pd.concat([rising.assign(stock="odd"), base.assign(stock="hake")])
    result = fw.surplus.assess_stocks(data, errors="observation", replicates=50, progress=False)
    assert result.failed and result.warnings[0].startswith("odd failed: the data do not determine")
    assert result.table["b_ratio"].tolist() == pytest.approx([float("nan"), 0.877], abs=1e-3, nan_ok=True)


def test_the_command_takes_all_stocks_or_some(cli, file):
    command = ("surplus", "assess", file, "--errors", "continuous")
    advice = re.search("--all-stocks", cli(*command).err)[0]
    outcome = cli(*command, advice, "-o", "all.nc")
    assert outcome.status == 0 and outcome.out.startswith("3 of 5 stocks fitted by the continuous-time")
    assert "stocks.csv: year; catch; cpue; stock." in outcome.err
    result = fw.load("all.nc")
    assert result.summary() == outcome.out.rstrip() and all(
        result.plot(name).axes for name in result.figures()
    )
    assert cli(*command, "--stock", "LARGE", "--stock", "hake", "-o", "two.csv").status == 0
    assert pd.read_csv("two.csv")["stock"].tolist() == ["large", "hake"]
    assert "--catches applies to one stock" in cli(*command, advice, "--catches", 5).err


def test_separate_files_of_many_stocks_are_joined(stocks):
    data = pd.concat({name: stocks[name] for name in ("hake", "late", "large")}, names=["stock"]).reset_index(
        level=0
    )
    tables = [data.drop(columns="cpue"), data.drop(columns="catch").query("stock != 'late'")]
    table = fw.surplus.assess_stocks(tables, errors="continuous", progress=False).table
    assert table["status"].str[:8].tolist() == ["ok", "not read", "ok"]
    assert table["b_ratio"][2] == pytest.approx(table["b_ratio"][0], rel=1e-4)


@pytest.mark.parametrize("last", [4.0, 4000.0, 0.0])
def test_a_stock_is_read_among_others_as_it_is_alone(base, last):
    odd = base.assign(cpue=base["cpue"].mask(base["year"] == 2010, last))
    tables = {"hake": base, "ling": base.tail(20)[::-1], "cod": odd, "tusk": base.head(9)}
    data = pd.concat(tables, names=["stock"]).reset_index(level=0).reset_index(drop=True)

    def outcome(files, name):
        try:
            found = files.read(name)
        except fw.InputError as error:
            return str(error)
        return found.catch.to_csv(), found.indices["cpue"].to_csv(), found.notices, found.readings

    together = Files(data)
    assert [outcome(together, name) for name in tables] == [outcome(Files(data), name) for name in tables]


def test_a_fault_that_all_stocks_share_is_refused_once(base, file):
    with pytest.raises(fw.InputError, match="no column 'IBTS'"):
        fw.surplus.assess_stocks(file, indices=["IBTS"])
    with pytest.raises(fw.InputError, match="no column that names its stocks"):
        fw.surplus.assess_stocks(base)
