"""Elements go by index, by alias and by name, everywhere."""

import functools
from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest

import gridsync as gs
from gridsync.ac.conversion import to_grid
from gridsync.base.arrays import labels
from tests.support import net


@functools.cache
def named():
    user = net("case9")
    user.bus.loc[[4, 6], "name"] = "North", "South"
    user.load["name"], user.gen["name"] = ["Mill", "Twin", "Twin"], ["Plant A+B", "plant a+b"]
    user.line["name"] = ["L0", "West, old", "Mill", "L:3", "L4", "L5", "L6", "L7", "Zürich"]
    pp.create_shunt(user, 4, -10, name="Bank")
    pp.create_switch(user, 5, 4 - 2, "l", name="Breaker")
    return gs.from_pandapower(user)


@pytest.mark.parametrize(
    ("text", "element"),
    [
        (" Line : 03", "line:3"),
        ("west,  OLD", "line:1"),
        ("load:mill", "load:0"),
        ("line:Mill", "line:2"),
        ("l:3", "line:3"),
        ("ZU\u0308RICH", "line:8"),
        ("line:L:3", "line:3"),
        ("Plant A+B", "gen:0"),
        ("plant a+b", "gen:1"),
        ("gen:Mill", None),
        ("", None),
    ],
)
def test_spellings(text, element):
    assert named().circuit.find(text, "") == element


@pytest.mark.parametrize(
    ("text", "indices"),
    [("Twin", "load:1, load:2"), ("Mill", "line:2, load:0"), ("PLANT A+B", "gen:0, gen:1")],
)
def test_a_name_that_several_have_lists_them(text, indices):
    with pytest.raises(gs.InputError, match=f"elements, item 1: .* is the name of {indices}"):
        gs.outages(named(), elements=[text])


def test_a_number_is_an_index_and_never_a_name():
    assert named().buses.name[8] == "9"
    for bus in (9, "bus:9"):
        with pytest.raises(gs.InputError, match="has no bus"):
            named().node_of(bus, "test")


def test_outages_and_variants():
    def lost(elements):
        return sorted(gs.outages(named(), elements=elements, jobs=1).table.element)

    assert lost("L4,L5+line:mill,Plant A+B") == ["gen:0", "line:4", "line:5+line:2"]
    assert lost("West, old") == ["line:1"]
    assert "line:4" not in gs.variant(named(), without="l4").branches.element


def test_scenarios_points_and_machines():
    def p(bus, load, shunt, switch, line, gen):
        edits = {"open": [shunt, switch], "double": [line], "set_p_mw": {load: 20}, "scale": {gen: 0.5}}
        scenario = gs.Scenario(name="s", add_load=[{"bus": bus, "p_mw": 5}], **edits)
        grid = gs.variant(named(), scenario, {f"{load}.q_mvar": 7, f"bus:{bus}": -40})
        return [*grid.p, *grid.w]

    by_index = p(6, "load:0", "shunt:0", "switch:0", "line:4", "gen:0")
    assert p("South", "Mill", "Bank", "Breaker", "L4", "Plant A+B") == by_index
    machines = gs.machines(named(), machines=pd.DataFrame({"element": ["Plant A+B"], "h_s": [7.25]})).table
    assert machines.set_index("element").h_s["gen:0"] == 7.25


def test_events():
    events = {
        "open": "L4@0.1",
        "close": "l4@0.2",
        "step": ["Mill=+5@0", "North=-5@0"],
        "fault": "South@0:0.01",
    }
    result = gs.simulate(named(), dynamics="classical", until=0.25, watch="L5", **events)
    assert set(result.events.element) == {"line:4", "load:0", "bus:4", "bus:6"}


def test_aliases_and_upper_case_ids():
    circuit = named().circuit
    links = replace(circuit.links, element=labels(f"line:{row}-{row + 1}-A" for row in range(9)))
    grid = to_grid(replace(circuit, links=links, aliases={"line:5-4-A": "line:4-5-A"}))
    for text in ("line:4-5-a", "LINE:5-4-a"):
        assert grid.edges_of(text, "test") == [4]
        assert gs.outages(grid, elements=text).table.element.tolist() == ["line:4-5-A"]
        assert "line:4-5-A" not in gs.variant(grid, gs.Scenario(name="s", open=[text])).branches.element
