"""`surplus fit` and `surplus power` against TMB, and their cost as the stocks multiply.

Run `python -m benchmarks.surplus [--quick]`. fishweb's times are for the whole public call, from a
DataFrame to a result, with the simpler models that it fits for comparison. TMB's are for taping,
optimising from the paper's start and standard errors, on data that are already scaled.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import fishweb as fw
from benchmarks._measure import SHARED, cold_and_warm, peak_megabytes, print_machine, timed
from fishweb._core.runtime import core_count
from fishweb.surplus._model.estimate import take
from fishweb.surplus._model.input import read_stocks
from fishweb.surplus._power import api
from fishweb.surplus._power.trials import simulate

HERE = Path(__file__).parent
PAPER = SHARED / "surplus" / "predators.csv"
SHAPE = 0.55


def load():
    if not PAPER.is_file():
        print(f"The paper's stocks are absent ({PAPER}); using the simulated example instead.")
        return pd.read_csv(fw.datasets.path("predators"))
    roles = {"stock_id": "stock", "surplus_production": "production", "prey_composite": "prey"}
    return pd.read_csv(PAPER).rename(columns=roles)[["year", "biomass", "catch", *roles.values()]]


def copies(data, count):
    """`count` distinct versions of every stock, each with its prey moved along by a different lag."""
    prey = data.groupby("stock")["prey"]
    versions = [
        data.assign(stock=data["stock"] + f" {lag}", prey=prey.transform(np.roll, lag))
        for lag in range(count)
    ]
    return pd.concat(versions, ignore_index=True)


class Tmb:
    """The model in TMB. Compiling takes a minute or so, so the library is kept between runs."""

    def __init__(self, version):
        source = HERE / "covariate_production.cpp"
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
        command = ["Rscript", HERE / "tmb.R", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"TMB failed:\n{done.stderr[-2000:]}")

    def fit(self, job, rows, repeats):
        rows.to_csv(self.folder / "rows.csv", index=False)
        files = [self.folder / name for name in ("covariate_production", "rows.csv", "fits.csv")]
        self._run(job, *files, repeats)
        return pd.read_csv(files[-1])


def scaled_rows(data):
    stocks = read_stocks(data, None, "prey", "z-score")[0]
    series = stocks.series._asdict()
    columns = {name: series[name][series["observed"]] for name in ("biomass", "production", "covariate")}
    return pd.DataFrame({"stock": stocks.owner, "weight": 1.0} | columns)


def time_fit(data, effects, repeats):
    return cold_and_warm(lambda: fw.surplus.fit(data, covariate="prey", effects=effects), repeats)


def compare_fits(data, tmb, repeats):
    for effects in ("fixed", "random"):
        cold, warm, ours = time_fit(data, effects, repeats)
        nll = ours.table["nll"].sum()
        print(f"{len(ours.table)} stocks, {effects} effects: {warm:.3f} s (cold {cold:.1f} s), NLL {nll:.3f}")
        if tmb:
            rows = scaled_rows(data)
            # Fixed effects separate by stock, so TMB is timed both ways.
            for job in ["fixed", "separate"] if effects == "fixed" else ["random"]:
                theirs = tmb.fit(job, rows, repeats)
                seconds = theirs["seconds"][0]
                print(
                    f"  TMB, {'stock by stock' if job == 'separate' else 'one model'}: {seconds:.3f} s, "
                    f"NLL {theirs['nll'].sum():.3f}; fishweb is {seconds / warm:.1f}x as fast (target 1x)"
                )


def simulated_sample(data, count):
    """Surviving stocks from the paper's design, scaled for fitting."""
    stocks = read_stocks(data, None, "prey", "z-score", for_simulation=True)[0]
    trials = api.operating_model(stocks, SHAPE, "the data")[1]
    generator = np.random.default_rng(0)
    trials = take(trials, generator.integers(len(trials.r), size=2 * count))
    trials = trials._replace(
        theta=generator.choice([0.25, 0.5, 0.75, 1.0], 2 * count),
        multiplicative_sd=generator.choice([0.1, 0.2, 0.3, 0.4], 2 * count),
        additive_sd=np.zeros(2 * count),
    )
    errors = generator.normal(size=trials.covariate.shape)
    biomass, produced = jax.device_get(jax.vmap(simulate, (0, 0, None))(trials, errors, SHAPE))
    alive = np.flatnonzero(np.all(biomass > 0, axis=1, where=trials.observed))[:count]
    stock, year = np.nonzero(trials.observed[alive])
    at = (alive[stock], year)
    columns = {"biomass": biomass[at], "production": produced[at], "prey": trials.covariate[at]}
    return pd.DataFrame({"stock": stock, "year": 1950 + year} | columns)


def compare_power(data, tmb, replicates, subsample):
    cold, warm, result = cold_and_warm(
        lambda: fw.surplus.power(data, covariate="prey", replicates=replicates, progress=False), 1
    )
    stocks = len(result.truth)
    design, fits = 16 * replicates * stocks, int(result.stocks.query("theta > 0")["replicates"].sum())
    print(
        f"Power, {design:,} simulations and {design // 4:,} more at zero effect: {warm:.2f} s "
        f"on {core_count()} cores (cold {cold:.1f} s)"
    )
    if tmb:
        sample = simulated_sample(data, subsample)
        ours = fw.surplus.fit(sample, covariate="prey").table
        theirs = tmb.fit("separate", scaled_rows(sample), 1)
        seconds = theirs["seconds"][0] / len(ours) * fits
        agree = ((ours["theta_lower"] > 0) == (theirs["theta"] > 1.96 * theirs["theta_se"])).mean()
        worse = ours["nll"] > theirs["nll"] + 1e-3
        flagged = worse & (ours["effect"] == "unknown")
        print(
            f"  TMB, timed on {len(ours)} of the {fits:,} that survive: {seconds:.0f} s on one core; fishweb "
            f"is {seconds / warm:.0f}x as fast, or {seconds / warm / core_count():.0f}x if TMB used every "
            f"core (target 10x)\n  Same verdict on {agree:.1%} of them; fishweb's optimum is worse on "
            f"{worse.sum()}, of which it flags {flagged.sum()} as degenerate or not converged"
        )


def scaling(data, repeats):
    few, more = data["stock"].nunique(), copies(data, 10)
    for effects in ("fixed", "random"):
        short, long = (time_fit(table, effects, repeats)[1] for table in (data, more))
        print(
            f"Scaling, {effects} effects: {few} stocks {short:.3f} s, {10 * few} stocks {long:.3f} s; "
            f"{long / short:.1f}x the cost (target about 10x)"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Use few repeats, to see that it runs.")
    quick = parser.parse_args().quick
    print_machine()
    data = load()
    version = Tmb.installed_version()
    tmb = Tmb(version) if version else None
    if tmb:
        print(f"TMB compiled its model in {tmb.compile_seconds:.0f} s, which is not counted below.")
    else:
        print("TMB is absent, so nothing is compared with it. Install r-cran-tmb.")
    compare_fits(data, tmb, 1 if quick else 3)
    compare_power(data, tmb, *((10, 90) if quick else (100, 720)))
    scaling(data, 1 if quick else 2)
    print(f"Peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
