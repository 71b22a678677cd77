"""The albacore state-space posterior against JAGS: `python -m benchmarks.assessment [--quick]`.

Both sample Meyer and Millar's model under their priors with four chains, and one estimator measures
both effective sizes. The rates are per CPU second, warm-up included, so that fishweb gains nothing
from running its chains side by side. fishweb's time is that of the whole `assess` call, which
includes its second, shorter run with the start freed.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks._measure import SHARED, print_machine, timed
from fishweb.inference import diagnose
from fishweb.surplus import assess

PEER = Path(__file__).with_name("assessment_peer")
DATA = SHARED / "surplus" / "polacheck_albacore.csv"
NAMES = ("r", "K", "q", "process_sd", "observation_sd")
PRIORS = {
    "K": f"lognormal({np.exp(5.042905)}, 0.51569, lower=10, upper=1000)",
    "r": f"lognormal({np.exp(-1.38)}, 0.50998, lower=0.01, upper=1.2)",
    "q": "loguniform(0.01, 2)",
    "process_variance": "invgamma(3.785518, 0.010223)",
    "observation_variance": "invgamma(1.708603, 0.008613854)",
}
CHAINS, WARMUP = 4, 1000


def run_fishweb():
    began = time.process_time()
    wall, result = timed(lambda: assess(DATA, priors=PRIORS, peels=0, chains=CHAINS, progress=False))
    cpu = time.process_time() - began
    return np.stack([result.draws[name].values.reshape(CHAINS, -1) for name in NAMES], -1), cpu, wall


def has_jags():
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(rjags)"], capture_output=True).returncode == 0


def run_jags(draws):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "draws"
        arguments = [PEER / "run_jags.R", PEER / "schaefer.jags", DATA, output, CHAINS, WARMUP, draws, *NAMES]
        done = subprocess.run(
            ["Rscript", *map(str, arguments)], stdout=subprocess.PIPE, text=True, check=True
        )
        values = np.fromfile(output).reshape(len(NAMES), CHAINS, draws)
    return np.moveaxis(values, 0, -1), float(done.stdout.split()[-1])


def report(label, draws, cpu):
    r_hat, ess = diagnose(draws)
    print(
        f"{label:14} {draws[..., 0].size:7,} draws in {cpu:5.1f} CPU s; R-hat {r_hat.max():.3f}; worst is "
        f"{NAMES[ess.argmin()]}: {ess.min():,.0f} effective, {ess.min() / cpu:,.0f} a CPU second"
    )
    return ess.min() / cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short JAGS run, to see that it works")
    quick = parser.parse_args().quick
    print_machine()
    if not DATA.exists():
        print("Skipped: the albacore data belong to others and are read from ../shared/data.")
        return
    (_, cold_cpu, cold_wall), (ours, cpu, wall) = run_fishweb(), run_fishweb()
    cold, warm = report("fishweb, cold", ours, cold_cpu), report("fishweb, warm", ours, cpu)
    print(f"fishweb by the clock: {cold_wall:.1f} s cold, with compilation, and {wall:.1f} s warm")
    if not has_jags():
        print("JAGS is absent, so there is no comparison. On Debian, install jags and r-cran-rjags.")
        return
    theirs, seconds = run_jags(10_000 if quick else 75_000)
    peer = report("JAGS", theirs, seconds)
    for name, mine, other in zip(NAMES, ours.mean((0, 1)), theirs.mean((0, 1)), strict=True):
        print(f"  mean {name:15} fishweb {mine:8.4g}   JAGS {other:8.4g}   {mine / other - 1:+.1%}")
    print(f"Effective samples a second: {warm / peer:.1f} times JAGS warm (target 2), {cold / peer:.1f} cold")


if __name__ == "__main__":
    main()
