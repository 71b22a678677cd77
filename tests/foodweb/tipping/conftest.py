import pytest

from fishweb.foodweb import from_equations


@pytest.fixture(scope="session")
def crowded():
    """Cod return below fishing 1. With help > 0 they collapse at 1 + help^2 / 4, and else they fade at 1."""
    return from_equations(
        lambda t, s, p: {"cod": s["cod"] * (1 + p["help"] * s["cod"] - s["cod"] ** 2 - p["fishing"])},
        start={"cod": 1.0},
        parameters={"help": 1.0, "fishing": 0.5},
    )
