"""A Grid as a model of lightsim2grid, the peer of the steady-state benchmarks."""

from typing import Any

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import LSGrid

import gridsync as gs


def _model(
    grid: gs.Grid, z: np.ndarray, ends: np.ndarray, shunt: np.ndarray, power: np.ndarray, held: np.ndarray
) -> Any:
    """From MVA, and impedances on 100 MVA. `held` is each node's voltage or NaN; the others are loads.

    `ends` are the shunts at each branch's tail and head. Those of a phase shifter stay when it goes out.
    """
    tail, head, plain, holds, model = grid.tail, grid.head, grid.shift == 0, ~np.isnan(held), LSGrid()
    lines, shifters, slack = int(plain.sum()), int((~plain).sum()), grid.units.node[grid.units.is_slack][0]
    model.set_sn_mva(100.0)
    model.init_bus(len(power), 1, np.ones(len(power)), lines, shifters)
    model.init_powerlines_full(z.real[plain], z.imag[plain], *ends[:, plain] / 100, tail[plain], head[plain])
    np.add.at(shunt, np.array([tail, head])[:, ~plain], ends[:, ~plain])
    model.init_trafo(
        *(z.real[~plain], z.imag[~plain], np.zeros(shifters, complex), np.ones(shifters)),
        *(np.degrees(grid.shift[~plain]), [True] * shifters, tail[~plain], head[~plain], True),
    )
    earthed, unlimited = np.flatnonzero(shunt), np.full(holds.sum(), 1e12)
    model.init_shunt(shunt.real[earthed], -shunt.imag[earthed], earthed)
    model.init_loads(-power.real[~holds], -power.imag[~holds], np.flatnonzero(~holds))
    model.init_generators(power.real[holds], held[holds], -unlimited, unlimited, np.flatnonzero(holds))
    model.add_gen_slackbus(int(holds[:slack].sum()), 1.0)
    model.change_algorithm(AlgorithmType.NR_KLU)
    return model


def lossless(grid: gs.Grid) -> Any:
    """The angle model: reactances alone, and every voltage held at 1 pu."""
    ends, shunt = np.zeros((2, grid.n_edges), complex), np.zeros(grid.n_nodes, complex)
    return _model(grid, 100j / grid.w, ends, shunt, grid.p + 0j, np.ones(grid.n_nodes))


def lossy(grid: gs.Grid) -> Any:
    """The AC network. Any reciprocal branch is a shift, a series admittance, and a shunt at each end."""
    ac, units = grid.ac, grid.units
    y_ff, y_ft, _, y_tt = ac.base_mva * ac.admittance.T
    series, shunt = -y_ft * np.exp(-1j * grid.shift), ac.base_mva * ac.shunt
    power = np.zeros(grid.n_nodes, complex)
    np.add.at(power, units.node[units.node >= 0], (units.p_mw + 1j * ac.q_mvar)[units.node >= 0])
    held = np.where(ac.holds_voltage, np.abs(ac.voltage), np.nan)
    return _model(grid, 100 / series, np.array([y_ff - series, y_tt - series]), shunt, power, held)
