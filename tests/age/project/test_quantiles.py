import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fishweb.age._project.quantiles import exact_quantiles

SHAPES = {
    "normal": lambda x: x,
    "cut off at zero": lambda x: np.maximum(x, 0),
    "heavy tail": lambda x: np.exp(8 * x),
    "ties": np.round,
    "constant": lambda x: 0 * x + 3,
    "nearly extinct": lambda x: np.abs(x) * 1e-305,
}


@given(
    st.sampled_from(list(SHAPES)),
    st.sampled_from([1, 2, 500, 4000, 9001]),
    st.lists(st.floats(0, 1), min_size=1, max_size=5),
)
def test_equals_numpy(shape, count, levels):
    values = SHAPES[shape](np.random.default_rng(count).normal(size=(2, count)))
    expected = np.quantile(values, levels, axis=-1).T
    np.testing.assert_allclose(exact_quantiles(values, np.array(levels)), expected, rtol=1e-10)
