import copy
import functools
import os

import pytest
from hypothesis import settings

# Tests run side by side, so BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("gridsync", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("gridsync")


@pytest.fixture(autouse=True, scope="session")
def _built_in_networks_are_parsed_once():
    """pandapower takes over a second to parse even its smallest network."""
    from gridsync.io import load

    parsed = functools.cache(load.builtin_net)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(load, "builtin_net", lambda name: copy.deepcopy(parsed(name)))
        yield
