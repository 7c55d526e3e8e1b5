import random

import pytest

from gridsync.base.errors import InputError
from gridsync.io.pandapower.builtin import builtin_net, case_names


def test_names_are_the_networks_that_need_no_arguments():
    names = set(case_names())
    assert {"case9", "case9241pegase", "mv_oberrhein", "create_cigre_network_mv", "iceland"} <= names
    assert not {"sorted_from_json", "create_dickert_lv_feeders", "create_empty_network", "runpp"} & names


def test_misspelt_name():
    with pytest.raises(InputError, match="Did you mean case118"):
        builtin_net("case181")


def test_a_network_with_random_parts_is_the_same_every_time(monkeypatch):
    # The two Kerber networks that draw their cables take seconds to build.
    monkeypatch.setattr("gridsync.io.pandapower.builtin._makers", lambda: {"drawn": random.random})
    state = random.getstate()
    first = builtin_net("drawn")
    assert random.getstate() == state
    random.random()
    assert builtin_net("drawn") == first
