import random

import pytest

from gridsync.errors import InputError
from gridsync.io.builtin import builtin_net, case_names


def test_names_are_the_networks_that_need_no_arguments():
    names = set(case_names())
    assert {"case9", "case9241pegase", "mv_oberrhein", "create_cigre_network_mv", "iceland"} <= names
    assert not {"sorted_from_json", "create_dickert_lv_feeders", "create_empty_network", "runpp"} & names


def test_misspelt_name():
    with pytest.raises(InputError, match="Did you mean case118"):
        builtin_net("case181")


def test_a_network_with_random_cables_is_the_same_every_time():
    state = random.getstate()
    one = builtin_net("create_kerber_vorstadtnetz_kabel_1")
    assert random.getstate() == state
    random.random()
    assert one.line.equals(builtin_net("create_kerber_vorstadtnetz_kabel_1").line)
