"""The default sweep of the Baltic as a user's equations, against the built-in web.

Run `python -m benchmarks.foodweb.equations`. The two take turns, and each one's best time counts.
"""

import numpy as np

import fishweb as fw
from benchmarks._measure import print_machine, timed
from benchmarks.foodweb import baltic_equations

VARY = dict.fromkeys(("cod.fishing", "clupeid.fishing"), np.linspace(0, 2, 64))
OUTPUTS = ["cod.adults", "cod.yield", "clupeid.adults", "clupeid.yield"]


def means(web, **options):
    return fw.foodweb.sweep(web, VARY, progress=False, **options)[OUTPUTS].to_dataarray().values


def main():
    print_machine()
    webs = {"built in": fw.foodweb.baltic(), "as equations": baltic_equations.web}
    first = {name: timed(lambda web=web: means(web)) for name, web in webs.items()}
    exact = means(webs["built in"], rtol=1e-8)
    best = np.min([[timed(lambda web=web: means(web))[0] for web in webs.values()] for _ in range(4)], axis=0)
    for (name, (cold, values)), warm in zip(first.items(), best, strict=True):
        errors = (np.abs(values - exact) / (1e-3 * np.abs(exact) + 1e-4)).max(axis=0)
        print(
            f"{name:14}{warm:6.2f} s warm, {warm / best[0]:.2f} times; first call {cold:.1f} s; "
            f"90% of errors below {np.quantile(errors, 0.9):.3f}, where 1 is 0.1% plus 1e-4"
        )


if __name__ == "__main__":
    main()
