from fishweb._core.text import some, text_table


def test_words_stand_left_and_numbers_right():
    table = text_table({"stock": ["2", "cod"], "K": ["-", "1,200"], "status": ["skipped", "ok"]})
    assert table.splitlines() == ["  stock      K  status", "  2          -  skipped", "  cod    1,200  ok"]


def test_what_is_cut_is_counted():
    assert text_table({"year": range(1000, 1062)}).endswith("1059\n  ... and 2 more in the full table.")
    assert some(range(5), 2) == "0, 1 and 3 more"
