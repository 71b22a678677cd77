"""Time and memory against points and species: `python -m benchmarks.foodweb.growth [FIGURE.png]`.

Each case runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import tomli_w

import fishweb as fw
from benchmarks._measure import peak_megabytes, print_machine, timed
from fishweb.foodweb._models.web import from_toml, to_toml


def web_of(species):
    """Baltic pairs of prey and predator on their own resources. Predators eat the next pair's prey too."""
    text = to_toml(fw.foodweb.baltic())
    model = tomllib.loads(text) | {"resources": {}, "species": {}}
    pairs = -(-species // 2)
    for pair in range(pairs):
        copy = tomllib.loads(text.replace("clupeid", f"prey{pair}").replace("cod", f"predator{pair}"))
        if pairs > 1:
            for stage in copy["species"][f"predator{pair}"]["stages"].values():
                stage["diet"][f"prey{(pair + 1) % pairs}.juvenile"] = 0.02
        model["resources"] |= copy["resources"]
        model["species"] |= copy["species"]
    model["species"] = dict(list(model["species"].items())[:species])
    return from_toml(tomli_w.dumps(model))


def measure(species, shape, years):
    web = web_of(species)

    def run(shape, years):
        vary = {
            path: np.linspace(0, 2, count)
            for path, count in zip(("predator0.fishing", "prey0.fishing"), shape, strict=True)
        }
        return fw.foodweb.sweep(web, vary, years=years, progress=False)

    compiling, _ = timed(lambda: run((8, 8), 1))
    seconds, grid = timed(lambda: run(shape, years))
    assert not grid.failed
    points, result = np.prod(shape), grid.nbytes / 1e6
    return {
        "species": species,
        "points": points,
        "years": years,
        "compile_s": compiling,
        "seconds": seconds,
        "microseconds_per_point_year": seconds / points / years * 1e6,
        "peak_MB": peak_megabytes(),
        "result_MB": result,
        "working_MB": peak_megabytes() - result,
    }


def draw(points, species, path):
    from matplotlib import rcParams

    from fishweb._plot.style import STYLE, panels

    rcParams.update(STYLE | {"text.parse_math": True})
    figure, axes = panels(4, size=(4.0, 2.8))
    axes[0].loglog(points["points"], points["seconds"], "o-")
    axes[0].set(xlabel="Points", ylabel=f"Seconds for {points['years'][0]} years")
    axes[1].semilogx(points["points"], points["peak_MB"], "o-", label="peak")
    axes[1].semilogx(points["points"], points["working_MB"], "s--", label="peak less the result")
    axes[1].set(xlabel="Points", ylabel="Memory (MB)", ylim=(0, None))
    axes[2].plot(
        species["species"], species["seconds"], "o-", label=f"1,024 points, {species['years'][0]} years"
    )
    axes[2].plot(species["species"], species["compile_s"], "s--", label="compiling")
    axes[2].set(xlabel="Species", ylabel="Seconds", ylim=(0, None), xticks=species["species"])
    axes[3].plot(species["species"], species["peak_MB"], "o-", label="peak, compiler included")
    axes[3].set(xlabel="Species", ylabel="Memory (MB)", ylim=(0, None), xticks=species["species"])
    for panel in axes[1:]:
        panel.legend()
    figure.savefig(path, dpi=130)


def main():
    print_machine()
    by_points = [(2, shape, 10) for shape in ((40, 25), (100, 100), (400, 250), (1000, 1000))]
    by_species = [(species, (32, 32), 100) for species in (2, 5, 10, 20)]
    tables = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for cases in (by_points, by_species):
            tables.append(pd.DataFrame([pool.submit(measure, *case).result() for case in cases]))
            print(tables[-1].round(2).to_string(index=False), flush=True)
    if len(sys.argv) > 1:
        draw(*tables, sys.argv[1])


if __name__ == "__main__":
    main()
