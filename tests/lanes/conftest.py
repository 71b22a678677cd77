import jax
import numpy as np
import pytest

from fishweb import _lanes


def _runs_here(target):
    host = _lanes.host()
    return target.is_x86 == host.is_x86 and target.bits <= host.bits


@pytest.fixture(params=_lanes.TARGETS.values(), ids=_lanes.TARGETS)
def target(request):
    if not _runs_here(request.param):
        pytest.skip(f"this processor cannot run {request.param.name} code")
    host = _lanes.host()
    return _lanes.Target(**vars(request.param) | {"triple": host.triple})


@pytest.fixture(scope="session")
def both():
    """`function(vector) -> vector` for each column, in lanes and by JAX one point at a time."""

    def run(function, points, target=None):
        step = lambda given, carry: (carry, function(given))  # noqa: E731
        program = _lanes.compile_step(step, len(points), 1, points.dtype, target=target)
        ours = program(points[None], np.zeros_like(points[:1]), 1)[1][0]
        return ours, np.asarray(jax.jit(lambda rows: jax.lax.map(function, rows))(points.T)).T

    return run
