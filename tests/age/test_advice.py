"""Each option that a message recommends is taken out of it and tried."""

import re
import shlex

import pytest

LAKES = [(lake, a, n + len(lake)) for lake in ("Big Bay", "Long") for a, n in enumerate([90, 40, 20, 7], 1)]
FISH = "".join(f"{a},{100 + at}\n" for at, a in enumerate([1] * 8 + [2] * 4 + [3] * 2 + [4]))
LOWESTOFT = "t\n1 2\n1990 1994\n1 4\n1\n80 40 20 9\n85 42 19 8\n78 39 {} 9\n81 44 22 7\n88 41 21 8\n"
RECRUITS = "".join(
    f"{s},{1990 + y},{10 + 7 * y % 30},{50 + 11 * y % 17}\n" for s in ("a b", "c") for y in range(8)
)
SAG = "FishStock,Year,StockSize,StockSizeDescription,Recruitment\n" + "".join(
    f"cod,{1990 + y},{10 + 7 * y % 30},Biomass index,{50 + 11 * y % 17}\n" for y in range(8)
)


def lakes(header, row="{},{},{}"):
    return f"{header}\n" + "".join(row.format(*cells) + "\n" for cells in LAKES)


CASES = [
    ("catch-curve", lakes("lake,age,catch"), "--pool"),
    ("catch-curve", lakes("lake,age,Anzahl"), "--column"),
    ("catch-curve", lakes("lake,otoAge,catch"), "--column"),
    ("catch-curve", lakes("age,catch", "{1},{2}"), "--per-fish"),
    ("catch-curve", lakes("age,freq", "{1},{2}"), "--column"),
    ("catch-curve", "age,number\n" + FISH, "--per-fish"),
    ("catch-curve", "age,length\n" + FISH + "?,77\n", "--missing"),
    ("catch-curve", "age,length\n" + FISH + "99,77\n", "--missing"),
    ("catch-curve", "age,length\n" + FISH + "-1,77\n", "--missing"),
    ("catch-curve", "age,Big,Long\n1,80,90\n2,40,30\n3,20,10\n", "--by"),
    ("catch-curve", "age,Big,Long\n1,80,90\n2,40,30\n3,20,10\n", "--column"),
    *(
        (
            "catch-curve",
            "lake,year,1,2,3\nB,1994,9,3,1\n" + "".join(f"A,{1990 + y},8,4,2\n" for y in range(5)),
            flag,
        )
        for flag in ("--where", "--by")
    ),
    ("catch-curve", "age,catch\n1,80\n2,40\n3,9999\n4,9\n5,4\n", "--missing"),
    ("catch-curve", lakes('"Lake, name",age,catch'), "--pool"),
    ("catch-curve", LOWESTOFT.format(20), "--plus-group"),
    ("catch-curve", LOWESTOFT.format(9999), "--missing"),
    ("check", LOWESTOFT.format(9999), "--missing"),
    ("check", LOWESTOFT.format(-7), "--missing"),
    ("check", "t\n1 6\n1990 1990\n1 3\n1\n0 99 1\n", "--missing"),
    ("reconstruct --fishing 1", lakes("lake,age,catch,year,weight,maturity", "{},{},{},1990,1,1"), "--where"),
    ("reconstruct --fishing 1 --biology biology", "Yr,1,2,3\n1990,8,4,2\n1991,9,4,1\n", "--column"),
    ("reconstruct catch --fishing 1 --biology", LOWESTOFT.format("x"), "--biology-missing"),
    ("stock-recruit --lag 1", "stock,year,ssb,recruits\n" + RECRUITS, "--stock"),
    ("stock-recruit --lag 1", SAG, "--column"),
]


@pytest.mark.parametrize(("command", "text", "flag"), CASES, ids=range(len(CASES)))
def test_advice_works(cli, tmp_path, command, text, flag):
    (tmp_path / "data").write_text(text)
    (tmp_path / "catch").write_text("year,1,2,3\n1990,8,4,2\n")
    (tmp_path / "biology").write_text("age,weight,maturity\n1,1,0\n2,2,1\n3,3,1\n")
    words = ["age", *command.split(), "weight=data,maturity=biology" if "biology-" in flag else "data"]
    value = "" if flag in ("--per-fish", "--plus-group") else r" ('[^']+'|\S*[^\s.,])( --per-fish)?"
    advice = re.search(flag + value, cli(*words).err)
    assert advice
    followed = cli(*words, *shlex.split(advice[0]))
    assert followed.status == 0 and advice[0] not in followed.err and "Read " in followed.err
