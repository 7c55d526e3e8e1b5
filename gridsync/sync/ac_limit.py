"""The limits that come before the loss of synchrony: voltage collapse and the first thermal rating.

All injections grow by one factor, loads at constant power factor, and the slack takes the losses.
Generators hold their voltages without reactive limits. lightsim2grid solves the power flows.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.errors import InputError, SolverError, import_extra
from gridsync.model.balance import suppliers
from gridsync.model.grid import AcState, Grid
from gridsync.sync.network import islands

_MOST = 1e6  # a loadability beyond this counts as unlimited
_NO_POWER = 1e-8  # per unit; what a solved power flow leaves at a node without injection
# lightsim2grid sets memory aside for `max_steps` states. A run that needs more ends in an error.
_STEPS = {"step_min": 1e-7, "adapt_step": True, "max_steps": 2_000}


@dataclass(frozen=True)
class AcLimit:
    loadability: float  # at voltage collapse
    rating_loadability: float  # at the first rating, by current; NaN if none is reached
    rating_branch: str | None


def check_ac_limit(grid: Grid) -> AcState:
    """The grid's circuit, if it has one and lightsim2grid is installed."""
    import_extra("lightsim2grid.continuationPowerflow", extra="ac", purpose="The AC limit")
    if grid.ac is None:
        raise InputError(
            f"The AC limit needs a solved AC power flow, and {grid.name} has none. "
            "Use a pandapower net or a MATPOWER case on which --power-flow ac converges."
        )
    return grid.ac


def find_ac_limit(grid: Grid) -> AcLimit:
    """The least limits over the islands."""
    circuit, island = check_ac_limit(grid), islands(grid)
    parts = [_Island(grid, circuit, np.flatnonzero(island == part)) for part in np.unique(island[grid.tail])]
    found = [part.limits() for part in parts]
    rated = [limit for limit in found if limit.rating_branch]
    first = min(rated, key=lambda limit: limit.rating_loadability, default=AcLimit(math.inf, math.nan, None))
    collapse = min((limit.loadability for limit in found), default=math.inf)
    return AcLimit(collapse, first.rating_loadability, first.rating_branch)


def lightsim_model(
    base_mva: float,
    branches: tuple[Ints, Ints, Complexes, Floats],
    shunt: Complexes,
    power: Complexes,
    held: Floats,
    slack: int,
) -> Any:
    """One island in lightsim2grid, from per-unit values.

    `branches` are the tail, head, series impedance and shift. `held` is the voltage that each node
    holds, or NaN; the `power` of the other nodes is a negative load.
    """
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.network import LSGrid

    tail, head, impedance, shift = branches
    plain, holds, model = shift == 0, ~np.isnan(held), LSGrid()
    lines, shifters, generators = int(plain.sum()), int((~plain).sum()), int(holds.sum())
    model.set_sn_mva(base_mva)
    model.init_bus(len(power), 1, np.ones(len(power)), lines, shifters)
    model.init_powerlines(
        impedance.real[plain], impedance.imag[plain], np.zeros(lines, complex), tail[plain], head[plain]
    )
    model.init_trafo(
        *(impedance.real[~plain], impedance.imag[~plain], np.zeros(shifters, complex), np.ones(shifters)),
        *(np.degrees(shift[~plain]), [True] * shifters, tail[~plain], head[~plain], True),
    )
    earthed = np.flatnonzero(shunt)
    model.init_shunt(base_mva * shunt.real[earthed], -base_mva * shunt.imag[earthed], earthed)
    model.init_loads(-base_mva * power.real[~holds], -base_mva * power.imag[~holds], np.flatnonzero(~holds))
    unlimited = np.full(generators, 1e12)
    model.init_generators(
        base_mva * power.real[holds], held[holds], -unlimited, unlimited, np.flatnonzero(holds)
    )
    model.add_gen_slackbus(int(holds[:slack].sum()), 1.0)
    if AlgorithmType.NR_KLU in model.available_default_algorithms():
        model.change_algorithm(AlgorithmType.NR_KLU)
    return model


class _Island:
    def __init__(self, grid: Grid, circuit: AcState, nodes: Ints) -> None:
        self.name, self.base_mva = grid.name, circuit.base_mva
        edges = np.flatnonzero(np.isin(grid.tail, nodes))
        self.tail, self.head = (
            np.searchsorted(nodes, grid.tail[edges]),
            np.searchsorted(nodes, grid.head[edges]),
        )
        self.element, self.rating = (
            grid.branches.element[edges],
            grid.branches.rating_mw[edges] / circuit.base_mva,
        )
        self.admittance, self.shift = circuit.admittance[edges], grid.shift[edges]
        # Any reciprocal branch is a shift, a series admittance, and a shunt at each end.
        y_ff, y_ft, y_tf, y_tt = self.admittance.T
        self.series = -y_ft * np.exp(-1j * self.shift)
        uneven = ~np.isclose(-y_tf * np.exp(1j * self.shift), self.series, rtol=1e-8, atol=0)
        if uneven.any():
            raise InputError(
                f"{grid.name}: the AC limit cannot model {self.element[uneven][0]}, whose impedance "
                "differs by direction. Make it symmetric."
            )
        self.shunt = circuit.shunt[nodes] + self._at_nodes(y_ff - self.series, y_tt - self.series, len(nodes))
        self.voltage = voltage = circuit.voltage[nodes]
        current = circuit.shunt[nodes] * voltage + self._at_nodes(*self._currents(voltage), len(nodes))
        self.power = voltage * current.conj()
        supply = suppliers(grid)
        self.slack = int(np.lexsort((supply.output[nodes], supply.slack[nodes]))[-1])
        self.held = np.where(
            circuit.holds_voltage[nodes] | (nodes == nodes[self.slack]), np.abs(voltage), np.nan
        )

    def _at_nodes(self, at_tail: Complexes, at_head: Complexes, n: int) -> Complexes:
        total = np.zeros(n, complex)
        np.add.at(total, self.tail, at_tail)
        np.add.at(total, self.head, at_head)
        return total

    def _currents(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        y_ff, y_ft, y_tf, y_tt = self.admittance.T
        at_tail, at_head = voltage[self.tail], voltage[self.head]
        return y_ff * at_tail + y_ft * at_head, y_tf * at_tail + y_tt * at_head

    def _loading(self, voltage: Complexes) -> Floats:
        return np.nan_to_num(np.abs(self._currents(voltage)).max(axis=0) / self.rating)

    def _model(self, scale: float) -> Any:
        branches = self.tail, self.head, 1 / self.series, self.shift
        return lightsim_model(self.base_mva, branches, self.shunt, scale * self.power, self.held, self.slack)

    def _power_flow(self, scale: float, start: Complexes) -> Complexes | None:
        voltage = self._model(scale).ac_pf(start.copy(), 20, 1e-8)
        return np.array(voltage) if len(voltage) else None

    def _curve(self) -> tuple[list[float], list[Complexes]]:
        """Scales and voltages up to the nose. Each stretch doubles the scale, so that any limit is near."""
        from lightsim2grid.continuationPowerflow import run_cpf

        scales, voltages = [1.0], [self.voltage]
        # The slack's power and the reactive power at held voltages are results, and do not grow.
        growing = np.where(np.isnan(self.held), self.power, self.power.real)
        if np.abs(np.delete(growing, self.slack)).max() < _NO_POWER:
            return [1.0, _MOST], 2 * voltages
        while (start := scales[-1]) < _MOST:
            # From a solved state lightsim2grid takes no Newton step, and then has no Jacobian.
            guess = voltages[-1] * np.exp(1e-4j * (np.arange(len(self.power)) != self.slack))
            traced = run_cpf(self._model(start), loading_factor=2.0, stop_at_lam=1.0, v_init=guess, **_STEPS)
            if not len(traced.lam) or np.abs(traced.V[0] - voltages[-1]).max() > 1e-4:
                raise SolverError(f"lightsim2grid did not reproduce the AC power flow of {self.name}.")
            scales += list(start * (1 + traced.lam[1:]))
            voltages += list(traced.V[1:])
            if traced.lam_max < 1 - 1e-9:
                if self._power_flow(1.001 * scales[-1], voltages[-1]) is not None:
                    raise SolverError(f"The AC continuation of {self.name} stopped short: {traced.msg}")
                break
        return scales, voltages

    def limits(self) -> AcLimit:
        scales, voltages = self._curve()
        collapse = float(scales[-1]) if scales[-1] < _MOST else math.inf
        over = next((at for at, voltage in enumerate(voltages) if self._loading(voltage).max() >= 1), None)
        if over is None:
            return AcLimit(collapse, math.nan, None)
        low, high, voltage = scales[over - 1] if over else 0.0, scales[over], voltages[over]
        start = voltages[max(over - 1, 0)]
        if not over:
            # The base case is overloaded already, so walk down to the nearest scale that is not.
            for low in np.linspace(0.95, 0, 20):
                start = self._solved(low, start)
                if self._loading(start).max() < 1:
                    break
                high, voltage = low, start
        while high - low > 1e-6 * max(high, 1):
            middle = self._solved((low + high) / 2, start)
            if self._loading(middle).max() >= 1:
                high, voltage = (low + high) / 2, middle
            else:
                low, start = (low + high) / 2, middle
        return AcLimit(collapse, float(high), str(self.element[self._loading(voltage).argmax()]))

    def _solved(self, scale: float, start: Complexes) -> Complexes:
        voltage = self._power_flow(scale, start)
        if voltage is None:
            raise SolverError(f"The AC power flow of {self.name} failed at {scale:.4g} times its injections.")
        return voltage
