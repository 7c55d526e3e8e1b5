import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests.pages import NAMES
from tests.support import graph


@pytest.fixture(scope="session")
def ranking():
    """A pair whose margin is 1 − scale / 2, at points that are named after their place in the input."""
    scales = [*np.linspace(0.01, 1.9, 95), *np.linspace(2.5, 30, 5)]
    points = pd.DataFrame({"point": [*NAMES, *(f"p{at}" for at in range(6, 100))], "scale": scales})
    return gs.rank(graph([0.5, -0.5], [(0, 1)]), points, jobs=1)
