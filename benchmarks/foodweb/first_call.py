"""First results in a new process with nothing cached: `python -m benchmarks.foodweb.first_call [CHECKOUT]`.

Given another checkout, such as a release, it times that too. The times include importing.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks._measure import print_machine, timed

START = "import fishweb as fw, jax, numpy as np\nweb = fw.foodweb.baltic()\n"
JOBS = {
    "tipping diagram": "fw.foodweb.tipping_points(web, 'cod.fishing', (0, 3), progress=False)",
    "gradient": (
        "total = lambda web: fw.foodweb.simulate(web, years=30)['cod.yield'].sum()\n"
        "jax.block_until_ready(jax.jit(jax.grad(total))(web))"
    ),
}


def seconds(checkout, code):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XDG_CACHE_HOME": folder, "PYTHONPATH": str(checkout)}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, "-c", START + code]
        return timed(lambda: subprocess.run(command, cwd=folder, env=environment, check=True))[0]


if __name__ == "__main__":
    print_machine()
    checkouts = [Path(__file__).parents[2], *(Path(name).resolve() for name in sys.argv[1:])]
    for name, code in JOBS.items():
        ours, *others = (seconds(checkout, code) for checkout in checkouts)
        print(
            f"{name}: {ours:.1f} s", *(f"against {its:.1f} s, a ratio of {ours / its:.2f}" for its in others)
        )
