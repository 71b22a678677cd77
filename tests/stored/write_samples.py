"""Writes the samples of the current file format, and extends the pinned interface.

    python tests/stored/write_samples.py                 adds what is missing
    python tests/stored/write_samples.py --overwrite [NAME ...]

A released sample stands for files that users hold, so overwrite only one that was never released.
"""

import argparse
import contextlib
import runpy
import shlex
import shutil
import tempfile
from pathlib import Path

import fishweb as fw
from fishweb.cli._app import run
from fishweb.io._store import FORMAT_VERSION

HERE = Path(__file__).resolve().parent
RELEASED, FOLDER = (HERE / f"format-{FORMAT_VERSION}{suffix}" for suffix in ("", "-added"))
SHORT_CHAINS = "--chains 2 --draws 10 --warmup 150"
# A sample is named after its kind, and any variant after a hyphen. A command may read the samples before it.
COMMANDS = {
    "foodweb.simulate": "simulate --model model.toml --years 5 --samples 3",
    "foodweb.sweep": "sweep --model model.toml --vary perch.fishing=0:2:65 --years 5 --checkpoint checkpoint",
    "foodweb.tipping": "tipping --model model.toml --vary perch.fishing=0:20",
    "foodweb.calibrate": "calibrate simulated_baltic.csv --index clupeid.adults --starts 1 "
    "--free clupeid_food.max_density",
    "foodweb.risk": "risk foodweb.calibrate.nc --vary cod.fishing=0.2,1.5 --draws 10 --no-threshold",
    "foodweb.optimise": "optimise --model model.toml --free perch.fishing=0:2 --maximise perch.yield "
    "--years 10",
    "foodweb.ecopath": "ecopath sea_model.csv --diet sea_diet.csv --stanzas sea_stanzas.csv "
    "--stanza-groups sea_stanza_groups.csv -o ecopath.toml",
    "foodweb.sweep-ecopath": "sweep --model ecopath.toml --vary effort=1,4 --years 3",
    "foodweb.simulate-equations": "simulate --model equations.py --years 3",
    "foodweb.evaluate": "evaluate --vary cod.rule.target=0.3,0.9 --set cod.recruitment_sd=0.5 --replicates 4 "
    "--years 5 --samples 2",
    "surplus.fit": "surplus fit two_stocks.csv --covariate prey",
    "surplus.power": "surplus power two_stocks.csv --covariate prey --theta 0.5 --additive --replicates 5",
    "surplus.assess": f"surplus assess simulated_stock.csv --peels 1 --years 2 {SHORT_CHAINS}",
    "surplus.assess-continuous": "surplus assess simulated_stock.csv --errors continuous --peels 1 --years 2 "
    "--fishing msy",
    "surplus.assess_stocks": "surplus assess four_stocks.csv --errors continuous --all-stocks",
    "mar.fit": "mar fit simulated-mar.csv --series cod,sprat --search --replicates 5",
    "mar.limits": "mar limits matrices.toml --grid 3",
    "age.check": "age check simulated_index.dat",
    "age.catch_curve": "age catch-curve riga_catch.csv --ages 3:8 --natural-mortality 0.15",
    "age.reconstruct": "age reconstruct riga_catch.csv --biology riga_biology.csv "
    "--fishing age.catch_curve.nc",
    "age.ssb_from_share": "age ssb-from-share riga_shares.csv",
    "age.stock_recruit": "age stock-recruit simulated_recruits.csv --lag 1",
    "age.project": "age project scenarios.toml --scenario 1 --scenario 2 --years 5 --replicates 200",
    "age.fishing_map": "age fishing-map scenarios.toml --juvenile 0,0.3 --adult 0.2,0.6 --replicates 20",
    "age.reference_points": "age reference-points scenarios.toml",
    "decline.analyse": "decline paper_declines.csv",
}


def stored(pattern):
    return [*RELEASED.glob(pattern), *FOLDER.glob(pattern)]


def analyse(kind, *outputs):
    """Run a sample's command in the current folder, beside the examples and the other samples."""
    for path in [
        *stored("*.*"),
        *(p for name in fw.datasets.describe() for p in fw.datasets.files(name)),
    ]:
        shutil.copy(path, path.name)
    lines = Path("predators.csv").read_text().splitlines(keepends=True)
    Path("two_stocks.csv").write_text("".join(x for x in lines if x.startswith(("stock", "cod", "tern"))))
    status = run([*shlex.split(COMMANDS[kind]), *(f"--output={name}" for name in outputs)])
    # Chains this short do not converge, which the status reports.
    assert status == 0 or (status == 1 and SHORT_CHAINS in COMMANDS[kind]), COMMANDS[kind]


def write_sample(kind):
    suffixes = (".nc", ".json", ".csv")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        analyse(kind, *(f"new{suffix}" for suffix in suffixes))
        for suffix in suffixes:
            shutil.copy(f"new{suffix}", FOLDER / f"{kind}{suffix}")
        if kind == "foodweb.ecopath":
            shutil.copy("ecopath.toml", FOLDER)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    names = [*(kind for kind in COMMANDS if not (RELEASED / f"{kind}.nc").exists()), "interface"]
    parser.add_argument("--overwrite", nargs="*", metavar="NAME", help=f"all, or some of {', '.join(names)}")
    asked = parser.parse_args().overwrite
    if unknown := set(asked or ()) - set(names):
        parser.error(f"there is no sample {', '.join(unknown)}")
    anew = names if asked == [] else asked or []
    FOLDER.mkdir(exist_ok=True)
    for kind in COMMANDS:
        if kind in anew or not stored(f"{kind}.nc"):
            write_sample(kind)
    runpy.run_path(str(HERE.parent / "test_interface.py"))["pin"](anew="interface" in anew)


if __name__ == "__main__":
    main()
