import pandas as pd
import pytest

from fishweb import InputError, age, datasets


@pytest.fixture(scope="module")
def cod():
    return pd.read_csv(datasets.path("recruits"))


def test_one_stock_is_chosen_before_any_is_checked(cod):
    both = pd.concat([cod.assign(stock="Cod"), cod.assign(stock="Sole", ssb=-1)])
    fit = age.stock_recruit(both, lag=1, stock="cod")
    assert fit.table.equals(age.stock_recruit(cod, lag=1).table) and "pairs of Cod" in fit.summary()
    with pytest.raises(InputError, match="2 stocks: Cod, Sole"):
        age.stock_recruit(both, lag=1)
    with pytest.raises(InputError, match="Did you mean Cod"):
        age.stock_recruit(both, lag=1, stock="Codd")


def test_a_column_of_numbers_named_stock_holds_no_names(cod):
    fit = age.stock_recruit(cod.rename(columns={"ssb": "stock"}), lag=1, columns={"ssb": "stock"})
    assert fit.table.equals(age.stock_recruit(cod, lag=1).table)


def test_a_zero_outside_every_pair_stops_nothing(cod):
    assert len(age.stock_recruit(cod.assign(ssb=[*cod["ssb"][:-1], 0]), lag=1).pairs) == len(cod) - 1


@pytest.mark.parametrize(
    ("file", "stock", "pairs"),
    [
        ("sag_empty_catches.csv", "her.27.28", 45),
        ("sag_other_stock_twice.csv", "her.27.28", 11),
        ("sag_unquoted_comma.csv", "her.27.28", 11),
        ("stocksmart.xlsx", "Tilefish - Mid-Atlantic Coast", 48),
    ],
)
def test_exports_need_only_the_stock_and_the_lag(shared, file, stock, pairs):
    fit = age.stock_recruit(shared.parent / "faults" / "tables" / file, stock=stock, lag=1)
    assert len(fit.pairs) == pairs and "Recruitment as recruits" in repr(fit)
    if stock == "her.27.28":  # The SSB of 2011 and the recruits of 2012, as the file prints them.
        assert fit.pairs.set_index("year").loc[2012, ["ssb", "recruits"]].tolist() == [113059, 5880709]
