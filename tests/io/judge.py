"""pypowsybl's power flow as a judge."""

from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).with_name("data")


def kilovolts(grid):
    """The complex voltage of each supplied bus, by its name."""
    buses = grid.buses
    voltage = grid.ac.voltage[buses.node] * buses.vn_kv
    return dict(zip(buses.name[buses.node >= 0], voltage[buses.node >= 0], strict=True))


def described(grid):
    """Each element's name and buses, as `data/record_names.py` writes them."""
    circuit, ids = grid.circuit, grid.buses.id
    found = {f"bus:{index}": name for index, name in zip(ids, grid.buses.name, strict=True)}
    for table, ends in (
        (circuit.links, "tail head"),
        (circuit.switches, "terminal other"),
        (circuit.injections, "terminal"),
        (circuit.shunts, "terminal"),
    ):
        for element, rows in table.rows.items():
            terminals = [getattr(table, end)[row] for row in rows for end in ends.split()]
            found[element] = " ".join(
                [table.name[rows[0]], *(str(ids[at]) for at in terminals if at < len(ids))]
            )
    found.pop("", None)
    return found


def solve(network, *, shared=False, slack=None):
    flow = pytest.importorskip("pypowsybl").loadflow
    own = {"newtonRaphsonConvEpsPerEq": "1e-10", "slackBusPMaxMismatch": "1e-6"}
    own |= (
        {"slackBusSelectionMode": "LARGEST_GENERATOR"}
        if slack is None
        else {"slackBusSelectionMode": "NAME", "slackBusesIds": slack}
    )
    parameters = flow.Parameters(
        distributed_slack=shared,
        use_reactive_limits=False,
        component_mode=flow.ComponentMode.ALL_CONNECTED,
        voltage_init_mode=flow.VoltageInitMode.DC_VALUES,
        provider_parameters=own,
    )
    assert flow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    return network


def assert_agrees(grid, network, least=2):
    """To 1e-6 pu at both ends of each line and transformer, with the angle between them."""
    links, voltage = (
        grid.circuit.links,
        np.where(grid.buses.node >= 0, grid.ac.voltage[grid.buses.node], np.nan),
    )
    buses = network.get_buses()
    theirs, count = (buses.v_mag * np.exp(1j * np.deg2rad(buses.v_angle))).to_dict(), 0
    for frame in (
        network.get_lines(all_attributes=True),
        network.get_2_windings_transformers(all_attributes=True),
    ):
        for row in frame[frame.connected1 & frame.connected2].itertuples():
            names = [getattr(row, "elementName", ""), row.name, row.Index, row.Index.replace(" ", "_")]
            for at in [at for at, name in enumerate(links.name) if name in names]:
                ends = [links.tail[at], links.head[at]]
                ours, kv = voltage[ends], grid.buses.vn_kv[ends]
                given = np.array([theirs[row.bus1_id], theirs[row.bus2_id]])
                errors = [
                    np.abs(v * np.exp(1j * np.angle(ours[0] / v[0])) / kv - ours).max()
                    for v in (given, given[::-1])
                ]
                assert min(errors) < 1e-6, row.Index
                count += 1
    assert count >= least
