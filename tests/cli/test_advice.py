"""Whatever option a message recommends works. The methods' own tests follow their own advice."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

import fishweb as fw
from fishweb.cli._app import app

RNG = np.random.default_rng(5)
ROWS = [
    (1990 + at, round(5000 * np.exp(RNG.normal(0, 0.3))), round(900 * np.exp(RNG.normal(0, 0.2))))
    for at in range(12)
]


def table(header="year,ssb,recruits", row="{},{},{}", spoilt=None):
    lines = [header, *(row.format(*cells) for cells in ROWS)]
    lines[4] = spoilt or lines[4]
    return "\n".join(lines) + "\n"


def ices(extra=""):
    header = "FishStock,AssessmentYear,Year,StockSize,Recruitment,StockSizeDescription"
    return table(header, "cod,2022,{},{},{}," + (extra or "SSB"))


# The file, and what the user would put in place of a word in capitals.
ADVICE = {
    "--missing -999": (table(spoilt="1993,-999,800"), {}),
    "--missing 99999": (table(spoilt="1993,99999,800"), {}),
    "--missing '<5'": (table(spoilt="1993,<5,800"), {}),
    "--missing 'not known'": (table(spoilt="1993,not known,800"), {}),
    "--missing '" + "long " * 19 + "remark'": (table(spoilt="1993," + "long " * 19 + "remark,800"), {}),
    "--missing 'n\\a'": (table(spoilt="1993,n\\a,800"), {}),
    "--decimal point": (table("year;ssb;recruits", "{};1,{!s:.3};{}"), {}),
    "--fractional-years floor": (table(row="{}.5,{},{}"), {}),
    "--rows FIRST:LAST": (table() + "Total,60000,9000\n", {"FIRST:LAST": "2:13"}),
    "--column ssb=HEADER": (table("year,spawners,recruits"), {"HEADER": "spawners"}),
    "--encoding NAME": (table("year,ssb,recruits,b\xe6rer").encode("cp1252"), {"NAME": "cp1252"}),
    "--column ssb=StockSize": (ices("Biomass index"), {}),
    "--where AssessmentYear=2021": (ices() + ices().replace("2022", "2021").partition("\n")[2], {}),
}


@pytest.mark.parametrize("advice", ADVICE)
def test_following_the_readers_advice_ends_the_complaint(cli, advice):
    content, blanks = ADVICE[advice]
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    command = ["age", "stock-recruit", "t.csv", "--lag", "0"]
    assert advice in cli(*command).err
    words = shlex.split(re.sub("[A-Z]{4,}(:[A-Z]+)?", lambda word: blanks[word[0]], advice))
    outcome = cli(*command, *words)
    assert outcome.status == 0 and words[0] not in outcome.err


def test_following_the_advice_of_a_production_fit(cli):
    Path("t.csv").write_text(table("year,biomass,catch,surplus production", "{0},{1},,{2}"))
    assert "'catch' is empty" in cli("surplus", "fit", "t.csv").err
    Path("t.csv").write_text(table("year,biomass,catch,surplus production", "{0},{1},{2},{2}"))
    (advice,) = re.findall(r"--column '.*?'", cli("surplus", "fit", "t.csv").err)
    outcome = cli("surplus", "fit", "t.csv", *shlex.split(advice))
    assert outcome.status == 0 and "surplus production as production" in outcome.err


def test_following_the_advice_in_python(tmp_path):
    (path := tmp_path / "t.csv").write_text(table(spoilt="1993,-999,800"))
    for data in (path, fw.read_table(path)):
        with pytest.raises(fw.InputError) as refusal:
            fw.age.stock_recruit(data, lag=0)
        advice = str(refusal.value).partition("give ")[2].removesuffix(".").replace("...", "data")
        assert (
            len(fw.age.stock_recruit(eval(advice, {"TableFile": fw.TableFile, "data": data}), lag=0).pairs)
            == 11
        )


def options(command):
    own = {name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts)}
    return own.union(*map(options, getattr(command, "commands", {}).values()))


def test_every_option_that_a_method_names_is_one_of_its_own():
    root = typer.main.get_command(app)
    for file in Path(fw.__file__).parent.rglob("*.py"):
        part = file.relative_to(Path(fw.__file__).parent).parts[0]
        known = options(root.commands.get(part, root)) | {"--help"}
        texts = [
            node.value for node in ast.walk(ast.parse(file.read_text("utf-8"))) if type(node) is ast.Constant
        ]
        named = {
            name for text in texts for name in re.findall(r"(?<![\w(-])--[a-z][a-z-]*[a-z]\b", str(text))
        }
        assert named <= known, file


def test_every_command_says_which_columns_it_used_and_left(cli):
    Path("t.csv").write_text(table("Yr,SSB,recruits,note", "{},{},{},fine"))
    line = "Read t.csv: SSB; recruits; Yr as year. Not used: note."
    assert line in cli("age", "stock-recruit", "t.csv", "--column", "year=Yr", "-o", "fit.nc").err
    assert line in repr(fw.load("fit.nc"))
    assert fw.load("fit.nc").settings["data"]["used"] == {"ssb": "SSB", "recruits": "recruits", "year": "Yr"}


def test_read_shows_a_table_and_writes_one_stock(cli):
    Path("t.csv").write_text(
        table("Stock;Year;B;C", "cod;{};{},5;{}", spoilt="cod;1993;5000000;900") + "hake;1990;x;1;2\n"
    )
    assert "row 14 has 5 cells" in cli("read", "t.csv").err
    outcome = cli("read", "t.csv", "--stock", "COD", "-o", "cod.csv")
    assert "Stocks: cod." in outcome.out and "5e+06 in 1993 is about" in outcome.err
    assert Path("cod.csv").read_text().splitlines()[1] == "cod,{},{}.5,{}".format(*ROWS[0])


def test_a_schedule_of_several_scenarios_is_chosen_as_advised(cli):
    Path("s.csv").write_text("scenario,year,cod.fishing\nlow,1,0.1\nlow,2,0.1\nhigh,1,0.9\nhigh,2,0.9\n")
    assert "choose with --where scenario=low" in cli("simulate", "--schedule", "s.csv").err
    outcome = cli("simulate", "--schedule", "s.csv", "--where", "scenario=low", "-o", "run.nc")
    assert outcome.status == 0 and "Read s.csv: year; cod.fishing. Not used: scenario." in outcome.err
    assert "Read s.csv" in cli("show", "run.nc").err
