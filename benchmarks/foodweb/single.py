"""One run against SciPy, and tipping points against the sweep: `python -m benchmarks.foodweb.single`."""

import numpy as np

import fishweb as fw
from benchmarks._measure import cold_and_warm, print_machine
from benchmarks.foodweb import peers
from benchmarks.foodweb.sweep import WEB, ours, report


def one_run(years=200):
    web = WEB.set({"cod.fishing": 1.2, "clupeid.fishing": 0.5})
    exact = peers.scipy_years(1.2, 0.5, 1e-11, years)

    def simulate():
        run = fw.foodweb.simulate(web, years=years)
        return np.column_stack([run[name] for name in peers.OUTPUTS])

    cold, warm, outputs = cold_and_warm(simulate, repeats=10)
    error = np.abs(outputs / exact - 1).max()
    print(f"simulate, {years} years: {warm * 1e3:.1f} ms, error {error:.1e}; first call {cold:.1f} s")
    for rtol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9):
        _, seconds, outputs = cold_and_warm(
            lambda rtol=rtol: peers.scipy_years(1.2, 0.5, rtol, years), repeats=1
        )
        # The loosest tolerance that comes within twice fishweb's error.
        if (theirs := np.abs(outputs / exact - 1).max()) <= 2 * error:
            break
    print(
        f"solve_ivp, rtol {rtol:g}: {seconds * 1e3:.0f} ms, error {theirs:.1e}; "
        f"{seconds / warm:.0f} times as long"
    )


def tipping():
    def diagram(**options):
        return fw.foodweb.tipping_points(WEB, "cod.fishing", (0, 3), progress=False, **options)

    _, sweep, _ = cold_and_warm(ours, repeats=2)
    report("64 x 64 sweep", sweep, "")
    cold, plain, _ = cold_and_warm(diagram)
    report(
        "diagram, cod fishing 0 to 3",
        plain,
        f"{plain / sweep:.2f} sweeps; first call {cold:.1f} s",
    )
    _, both, _ = cold_and_warm(lambda: diagram(sensitivity=True), repeats=2)
    report("with all sensitivities", both, f"{both / plain:.2f} diagrams")


if __name__ == "__main__":
    print_machine()
    one_run()
    tipping()
