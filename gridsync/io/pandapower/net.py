"""A pandapower net as a Grid."""

import copy
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridsync.ac.conversion import to_grid
from gridsync.base import limits
from gridsync.base.errors import InputError, check_number
from gridsync.io.pandapower.injections import read_dc_lines, read_injections
from gridsync.io.pandapower.quiet import quiet
from gridsync.io.pandapower.results import with_results_checked
from gridsync.io.pandapower.rows import Rows
from gridsync.io.pandapower.slacks import with_vector_groups
from gridsync.model.circuit import (
    Buses,
    Circuit,
    PowerFlow,
    check_power_flow,
    listed,
    real_voltage,
    terminal_names,
)
from gridsync.model.grid import Grid

_DC_EQUIPMENT = ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
# The options of runpp that would change the model, with the values that the conversion stands for.
_MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}


def from_pandapower(net: Any, *, power_flow: PowerFlow = "ac", name: str | None = None) -> Grid:
    """The Grid of a pandapower net. The net is not changed, and its stored results serve only as a check.

    With `power_flow="ac"` the voltages and losses are those of the AC power flow; if that does not converge,
    the Grid is the "dc" one and carries a warning. `name` stands in for the net's own name.
    """
    check_power_flow(power_flow)
    with quiet(), np.errstate(all="ignore"):
        from pandapower.auxiliary import pandapowerNet

        if not isinstance(net, pandapowerNet):
            raise InputError(
                f"from_pandapower needs a pandapower net, not a {type(net).__name__}. "
                "For a name or a file, use gridsync.load."
            )
        own_name = net.get("name")
        name = name or (own_name if isinstance(own_name, str) else "") or "pandapower net"
        circuit = with_vector_groups(_circuit(net, name, power_flow), net)
    return with_results_checked(to_grid(circuit, source=copy.deepcopy(net)), net)


def _circuit(net: Any, name: str, power_flow: PowerFlow) -> Circuit:
    from gridsync.io.pandapower.branches import BASE_MVA, Wiring

    bus, ac = Rows(net, "bus", name), power_flow == "ac"
    if not len(bus):
        raise InputError(f"{name} has no buses. Give a net that has some.")
    limits.check_limit(limits.NODES, len(bus), name)
    for rows in (Rows(net, table, name) for table in _DC_EQUIPMENT):
        if rows.in_service.any():
            raise InputError(
                f"{name}: DC grids and their converters are not converted: "
                f"{listed(rows.element[rows.in_service])}. Take them out of service, and put a dcline or "
                "an sgen for the power of each converter."
            )
    f_hz = check_number(f"{name}: f_hz", net.get("f_hz"), above=0)
    vn_kv = bus.number("vn_kv", positive=True)
    wiring = Wiring(bus, vn_kv)
    x, y = np.array([_point(geo) for geo in bus.frame.get("geo", [None] * len(bus))]).T
    everyone, (shunt, shunts), links = np.arange(len(bus)), wiring.shunts(), wiring.links()
    return Circuit(
        name=name,
        kind="pandapower",
        power_flow=power_flow,
        base_mva=BASE_MVA,
        f_hz=f_hz,
        buses=Buses(
            id=bus.ids(everyone),
            name=bus.text("name"),
            node=np.where(bus.in_service, everyone, -1),
            vn_kv=vn_kv,
            x=x,
            y=y,
        ),
        terminal_name=terminal_names(bus.ids(everyone), wiring.auxiliary),
        min_vm_pu=real_voltage(bus.optional("min_vm_pu")),
        max_vm_pu=real_voltage(bus.optional("max_vm_pu")),
        shunt=shunt,
        shunts=shunts,
        links=links,
        switches=wiring.switches(links),
        injections=read_injections(bus, wiring.first_xward_terminal, ac=ac),
        warnings=(*_ignored_taps(net, name), *_ignored_settings(net, name, ac=ac)),
        dc_lines=read_dc_lines(bus),
        types=_types(net),
        defects=bus.defects,
    )


def _types(net: Any) -> dict[str, dict[str, Any]]:
    from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

    own = copy.deepcopy(net.get("std_types")) if isinstance(net.get("std_types"), dict) else {}
    basic = {"line": basic_line_std_types(), "trafo": basic_trafo_std_types()}
    return {table: types | own.get(table, {}) for table, types in basic.items()}


def _point(geo: Any) -> tuple[float, float]:
    """The coordinates of a GeoJSON point; NaN for anything else."""
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        return np.nan, np.nan
    return (x, y) if abs(x) + abs(y) < np.inf else (np.nan, np.nan)


def _ignored_taps(net: Any, name: str) -> Iterator[str]:
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        rows = Rows(net, table, name)
        moved = np.abs(rows.optional(f"{tap}_pos") - rows.optional(f"{tap}_neutral", 0)) > 0
        acts = np.isin(rows.tap_changer_type(tap), _TAP_CHANGERS)
        acts &= ~np.isnan(rows.optional(f"{tap}_neutral"))
        acts |= rows.flag(f"{tap}_dependency_table", False)
        acts &= np.isin(rows.text(f"{tap}_side"), ("hv", "mv", "lv"))
        ignored = rows.in_service & moved & ~acts
        if ignored.any():
            yield (
                f"The {tap}_pos of {listed(rows.element[ignored])} is ignored, as in pandapower. To apply "
                f"it, set {tap}_changer_type (Ratio, Symmetrical or Ideal), {tap}_side and {tap}_neutral."
            )


def _ignored_settings(net: Any, name: str, *, ac: bool) -> Iterator[str]:
    stored = net.get("user_pf_options")
    stored = stored if isinstance(stored, dict) else {}
    differing = [
        key for key, value in _MODEL_OPTIONS.items() if stored.get(key, value) not in (value, "auto")
    ]
    if differing:
        yield f"The power flow options stored in the net are not used: {', '.join(differing)}."
    if Rows(net, "controller", name).flag("in_service", True).any():
        yield "The net's controllers are not run. Taps and set points are used as they stand."
    gen, external = Rows(net, "gen", name), Rows(net, "ext_grid", name)
    weighted = gen.in_service & (gen.optional("slack_weight", 0) > 0)
    if weighted.any() or len(set(external.optional("slack_weight", 1)[external.in_service])) > 1:
        yield "The net's slack_weight counts only with --balance weights."
    ssc = Rows(net, "ssc", name)
    lossy = ssc.in_service & (ssc.optional("r_ohm", 0) != 0)
    if ac and lossy.any():
        yield f"The losses inside {listed(ssc.element[lossy])} are left out."
