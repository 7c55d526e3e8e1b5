"""pandapower nets that the tests of the steady studies share, and edits of them."""

import copy
import functools

import pandapower as pp

import gridsync as gs
from tests.support import net

OVERHEAD = "243-AL1/39-ST1A 110.0"
_EMPTY = pp.create_empty_network()  # which takes far longer than a copy


def empty():
    return copy.deepcopy(_EMPTY)


def named(name):
    """A fresh copy of "mixed" or of a network of pandapower's."""
    return copy.deepcopy(_mixed()) if name == "mixed" else net(name)


@functools.cache
def loaded(name, power_flow="ac"):
    return gs.from_pandapower(named(name), power_flow=power_flow)


@functools.cache
def _mixed():
    """Two slacks on one 110 kV mesh, every kind of switch, a three-winding transformer, and spare parts."""
    user = pp.create_empty_network(name="mixed")
    pp.create_buses(user, 7, 110)
    pp.create_buses(user, 2, 20)
    pp.create_bus(user, 10)
    pp.create_ext_grid(user, 0, 1.02)
    pp.create_ext_grid(user, 4, 1.01, va_degree=-1.5)
    ends = [(0, 1), (1, 2), (3, 4), (4, 5), (5, 0), (1, 5), (2, 6), (0, 2), (3, 5), (1, 4)]
    pp.create_lines(user, *zip(*ends, strict=True), [21, 34, 27, 43, 38, 19, 12, 55, 31, 47], OVERHEAD)
    user.line.loc[9, "in_service"] = False
    pp.create_switch(user, 2, 3, "b")
    pp.create_switch(user, 5, 8, "l", closed=False)
    pp.create_switch(user, 1, 5, "l")
    pp.create_transformer3w(user, 2, 7, 9, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    pp.create_transformer(user, 5, 8, "40 MVA 110/20 kV", tap_pos=1)
    user.trafo.shift_degree = 0.0
    pp.create_switch(user, 8, 0, "t")
    pp.create_line(user, 7, 8, 6, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(user, [1, 3, 5, 6, 7, 8, 9], [48, 37, 29, 14, 7, 9, 11], [14, 12, 6, 5, 2, 3, 4])
    pp.create_gen(user, 1, 25, 1.01, min_q_mvar=-10, max_q_mvar=15)
    pp.create_gen(user, 3, 15, 1.0, min_q_mvar=-8, max_q_mvar=20)
    pp.create_gen(user, 5, 12, 1.0, in_service=False)
    pp.create_sgen(user, 8, 4, 1)
    pp.create_storage(user, 7, 1.5, 10)
    pp.create_shunt(user, 5, -6, 0.2)
    pp.create_shunt(user, 1, 9, 0.1, in_service=False)
    pp.create_ward(user, 3, 3, 1, 2, 0.5)
    return user


def without(base, outage):
    """A copy of the net with "line:1+gen:2" out of service."""
    edited = copy.deepcopy(base)
    for element in outage.split("+"):
        table, index = element.split(":")
        edited[table].loc[int(index), "in_service"] = False
    return edited
