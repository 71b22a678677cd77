"""The continuous-time assessment against TMB: `python -m benchmarks.assessment_continuous [--quick]`.

Both fit the same model from the same start, and find standard errors of the parameters and of each year's
status. Compilation is counted for neither. In the whole command fishweb also tries ten perturbed starts and
projects the stock, which R is spared.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._measure import SHARED, cold_and_warm, peak_megabytes, print_machine, timed
from benchmarks.assessment_coverage import simulate
from fishweb import surplus
from fishweb.inference import Z95
from fishweb.surplus._assess.continuous import (
    Catches,
    Index,
    Observations,
    Options,
    assess_stocks,
    summarise_stocks,
)

PEER = Path(__file__).with_name("assessment_peer")
ALBACORE = SHARED / "surplus" / "polacheck_albacore.csv"
PEELS = 5


class Tmb:
    """The peer, compiled once into the user's cache."""

    def __init__(self, version):
        source = PEER / "continuous.cpp"
        digest = hashlib.sha256(source.read_bytes() + version).hexdigest()[:12]
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        self.folder = cache / "fishweb-benchmarks" / f"tmb-{digest}"
        record = self.folder / "compile_seconds"
        if not record.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            record.write_text(str(timed(lambda: self._run("compile", shutil.copy(source, self.folder)))[0]))
        self.compile_seconds = float(record.read_text())

    @staticmethod
    def installed_version():
        check = ["Rscript", "-e", "cat(format(packageVersion('TMB')), R.version.string)"]
        return shutil.which("Rscript") and subprocess.run(check, capture_output=True).stdout

    def _run(self, *arguments):
        done = subprocess.run(
            ["Rscript", PEER / "continuous.R", *map(str, arguments)], capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"TMB failed:\n{done.stderr[-2000:]}")

    def __call__(self, job, rows, count):
        rows.to_csv(self.folder / "rows.csv", index=False)
        self._run(job, *(self.folder / name for name in ("continuous", "rows.csv", "out.csv")), count)
        return pd.read_csv(self.folder / "out.csv")


def as_rows(stock):
    return pd.DataFrame(
        {
            "year": stock.catch.starts.astype(int),
            "catch": stock.catch.values,
            "index": stock.indices[0].values,
        }
    )


def as_stock(rows):
    years = rows["year"].to_numpy(float)
    catch = Catches(years, np.ones(len(years)), rows["catch"].to_numpy())
    return Observations("stock", catch, (Index("index", years, rows["index"].to_numpy()),))


def invented(years, seed=0):
    return simulate(np.random.default_rng(seed), years=years)[0]


def compare_fit(label, rows, tmb, repeats):
    stock = as_stock(rows)
    cold, warm, table = cold_and_warm(lambda: summarise_stocks([stock], Options()), repeats)
    ours = table.iloc[0]
    sd = np.log(ours["b_ratio_upper"] / ours["b_ratio"]) / Z95
    print(f"{label}, {len(rows)} years")
    print(
        f"  fishweb: objective {ours['nll']:.5f}, B/B_MSY {ours['b_ratio']:.4f}, log sd {sd:.4f}; "
        f"{warm:.3f} s ({cold:.2f} s at first)"
    )
    if tmb:
        runs = tmb("fit", rows, repeats + 1)
        theirs, taping, fitting = runs.iloc[0], runs["taping"].min(), runs["fitting"].min()
        print(
            f"  TMB:     objective {theirs['nll']:.5f}, B/B_MSY {np.exp(theirs['log_b_ratio']):.4f}, log sd "
            f"{theirs['sd']:.4f}; {fitting:.3f} s after {taping:.3f} s of taping"
        )
        print(f"  A warm fit is {fitting / warm:.1f} times as fast as TMB's without its taping (target 3)")


def compare_command(rows, tmb, repeats):
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder) / "stock.csv", index=False)
        command = [
            sys.executable,
            "-m",
            "fishweb",
            "surplus",
            "assess",
            path,
            "--errors",
            "continuous",
            "--peels",
            str(PEELS),
        ]
        _, ours, _ = cold_and_warm(
            lambda: subprocess.run(command, capture_output=True, check=True, cwd=folder), repeats
        )
    print(f"The whole command, with residuals and {PEELS} peels: {ours:.2f} s")
    if tmb:
        _, theirs, ahead = cold_and_warm(lambda: tmb("assess", rows, PEELS), repeats)
        print(f"  R takes {theirs:.2f} s, {theirs / ours:.2f} times as long (target 1)")
        report = assess_stocks([as_stock(rows)], Options(), peels=0, starts=0)[0]
        for name, table in (("catch", report.catch_residuals), ("index", report.residuals)):
            gaps = np.abs(
                table["osa_residual"].to_numpy()[1:] - ahead.loc[ahead["series"] == name, "residual"]
            )
            print(
                f"  Residuals of the {name} differ from TMB's by {gaps.median():.3f} at the median, and "
                f"{gaps.max():.3f} at most"
            )


def scaling(count, lengths, repeats):
    def seconds(stocks):
        return cold_and_warm(lambda: summarise_stocks(stocks, Options()), repeats)[1:]

    stocks = [invented(30, seed) for seed in range(count)]
    one = np.mean([timed(lambda stock=stock: summarise_stocks([stock], Options()))[0] for stock in stocks])
    together, table = seconds(stocks)
    print(
        f"{count} stocks of 30 years: {together:.2f} s, {together / one:.1f} times the {one:.3f} s that one "
        f"takes on average (target under 20 for 100); {(table['status'] == 'ok').sum()} converged"
    )
    rows = pd.concat(as_rows(stock).assign(stock=f"stock {at}") for at, stock in enumerate(stocks))
    options = {"errors": "continuous", "progress": False}
    tables = [own for _, own in rows.groupby("stock", sort=False)][:20]
    one = np.mean(
        [cold_and_warm(lambda own=own: surplus.assess_stocks(own, **options), 1)[1] for own in tables]
    )
    together = cold_and_warm(lambda: surplus.assess_stocks(rows, **options), repeats)[1]
    print(
        f"  Through `surplus.assess_stocks`, from a table: {together:.2f} s, {together / one:.1f} times one"
    )
    for years in lengths:
        each = np.median([seconds([invented(years, seed)])[0] for seed in range(5)])
        print(f"{years:4} years: {each:.3f} s, {1000 * each / years:.2f} ms a year")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    quick = parser.parse_args().quick
    print_machine()
    version, repeats = Tmb.installed_version(), 1 if quick else 3
    tmb = Tmb(version) if version else None
    if tmb:
        print(f"TMB compiled its model in {tmb.compile_seconds:.0f} s, which is not counted below.")
    else:
        print("TMB is absent, so nothing is compared with it. Install r-cran-tmb.")
    label, rows = "An invented stock", as_rows(invented(25))
    if ALBACORE.exists():
        label, rows = "Albacore", pd.read_csv(ALBACORE).rename(columns={"cpue": "index"})
    compare_fit(label, rows, tmb, repeats)
    if not quick:
        compare_fit("An invented stock", as_rows(invented(60)), tmb, repeats)
    compare_command(rows, tmb, repeats)
    scaling(*((8, [25]) if quick else (100, [25, 50, 100, 200])), repeats)
    print(f"Peak memory {peak_megabytes():.0f} MB (target under 1,000)")


if __name__ == "__main__":
    main()
