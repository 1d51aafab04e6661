import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _as_inside_a_public_function():
    with np.errstate(all="ignore"):
        yield
