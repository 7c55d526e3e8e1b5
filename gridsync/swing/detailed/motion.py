"""The motion of the `detailed` model. Its state has the rotors' angles and speeds, and then all of y."""

from collections.abc import Callable

import numpy as np

from gridsync.base.arrays import Complexes, Floats, Ints, add_up
from gridsync.base.compiled import compiled
from gridsync.base.errors import SolverError
from gridsync.base.limits import RUN_STEPS
from gridsync.base.packs import LANES, packs
from gridsync.base.tableau import RODAS
from gridsync.sparse.block_lu import FIRST, SECOND, blocks_for
from gridsync.swing.classical_model import Fault, energised, with_faults
from gridsync.swing.detailed import step
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.detailed.signals import ZERO, evaluator
from gridsync.swing.transient.motion import RotorMotion, Step, Switches

# The estimate of the error is of third order only, and a limit that acts makes every method one of second.
LOOSER = 100

_FIRST_STEP = 1e-3  # s
_INSTANTS_S = 1e-3
_STRIDE = 0.2  # s that the kernel goes by itself, or a step more
_MOST_STRIDES = 1000  # for the instant states
_MOST_STEPS = 64  # in a stride


class DetailedMotion(RotorMotion):
    """LOOSER times `tolerance` bounds the error that one step makes in any angle, in rad."""

    probes = 20

    def __init__(self, model: DetailedModel, switches: Switches, tolerance: float) -> None:
        layout, rotors, count = model.layout, model.machines, len(model.machines)
        self.model, self.grid, self._layout = model, model.grid, layout
        self.names, self.reference, self.y_edge = rotors.element, model.reference, model.y_edge
        self.node, self.shown, self.frame = rotors.node, np.arange(count), np.zeros(count)
        self._at = np.zeros((2, len(model.equipment)), int)  # where in y each unit's angle and speed are
        for fleet, places in zip(model.fleets, layout.places, strict=True):
            if fleet.unit.angle is not ZERO:
                self._at[:, fleet.members] = places[
                    [*map(fleet.row_of, (fleet.unit.angle, fleet.unit.speed))]
                ]
        self._at = self._at[:, rotors.member]
        self._tolerance, self.steps = LOOSER * tolerance, 0
        self._registers = packs(len(layout.registers) // LANES).reshape(-1)
        self._registers[:] = layout.registers
        size = len(layout.start)
        self._room = np.zeros((len(RODAS.a), size)), np.zeros((2, size))
        self._times, self._terms = np.zeros(_MOST_STEPS + 1), np.empty((_MOST_STEPS, 4, size))
        self._h = _FIRST_STEP
        self._shown: dict[int, Callable] = {}
        self.time, self.state = 0.0, self._completed(np.append(np.zeros(2 * count), layout.start)[None])[0]
        self.switch(switches)

    def _completed(self, rows: Floats) -> Floats:
        count, model = len(self.node), self.model
        rows[:, :count] = rows[:, 2 * count + self._at[0]] + (model.angle - model.machines.own_angle)
        rows[:, count : 2 * count] = rows[:, 2 * count + self._at[1]] * (2 * np.pi * model.f_hz)
        return rows

    def switch(self, switches: Switches) -> None:
        model, grid, layout = self.model, self.grid, self._layout
        self.closed, self.running = switches.closed.copy(), ~switches.lost[model.machines.unit]
        self.island, self.live = energised(grid, self.closed, self.node[self.running])
        self.inertia, self.damping = np.where(self.running, model.inertia, 0.0), np.zeros(len(self.node))
        passive = switches.passive_change(grid, model.injected, model.unit)
        faults = [Fault(node, reactance) for node, reactance in switches.faults.items()]
        y_node, free = with_faults(model.y_node - passive / model.vm_pu**2, self.live, faults)
        node = grid.units.node[model.unit]
        self._acts = acts = ~switches.lost[model.unit] & self.live[node]
        self._steps = switches.unit_step[model.unit] / model.base_mva, switches.voltage_step[model.unit]

        n, member, position = layout.n_states, layout.member, layout.placement.position
        states, past, change, rest = np.split(self._registers, [n, 2 * n, 3 * n])
        ports = rest[: step.PORTS * len(member)].reshape(step.PORTS, -1)
        rest[ports.size : ports.size + layout.n_memories] = 0.0
        ports[step.POWER_STEP], ports[step.VOLTAGE_STEP] = (each[member] for each in self._steps)
        lanes, order = acts[member] & (member >= 0), np.argsort(position)
        self._system = step.System(
            states,
            past,
            change,
            ports,
            self._registers,
            layout.tapes,
            position[node[member]],
            model.base_mva[member] * lanes,
            np.where([lanes, lanes], 1.0, step.FROZEN),
            layout.placement.pattern,
            *self._network(y_node, order),
            (FIRST + SECOND) * free[order].astype(np.int64),
            blocks_for(layout.placement.pattern),
            *np.empty((2, grid.n_nodes), complex),
        )
        self._weight = layout.weight / self._tolerance
        self._y()[n:].view(complex)[~free[order]] = 0.0
        self._settle()

    def _network(self, y_node: Complexes, order: Ints) -> tuple[Complexes, Complexes, Complexes, np.ndarray]:
        """The nodal matrix on the pattern of its factors, and the entries that branches fill."""
        grid, placement, y = self.grid, self._layout.placement, self.y_edge * self.closed[:, None]
        diagonal = y_node + add_up(grid.n_nodes, np.append(grid.tail, grid.head), np.append(y[:, 0], y[:, 3]))
        falls = placement.position[grid.tail] > placement.position[grid.head]
        slot, entries = placement.slot.astype(np.int64), len(placement.pattern.row)
        lower, upper = (add_up(entries, slot, np.where(side, y[:, 1], y[:, 2])) for side in (falls, ~falls))
        return diagonal[order], lower, upper, np.unique(placement.slot)

    def _y(self) -> Floats:
        return self.state[2 * len(self.node) :]

    def _go(self, settles: bool, enough: float, until: float) -> int:
        self.state, self._times[0] = self.state.copy(), self.time
        span = float(self._h), float(enough), float(until)
        count, self._h = compiled(step.advance)(
            self._system, RODAS, self._y(), self._weight, settles, span, *self._room, self._times, self._terms
        )
        return count

    def _settle(self) -> None:
        """Find the voltages, and let the instant states come to rest while time stands for the others."""
        time, mass = self.time, self._system.mass
        self.time, self._h, mass[0] = 0.0, _FIRST_STEP, step.FROZEN
        count = self._go(True, 0.0, 0.0)
        has_instants = any(state.is_instant for fleet in self.model.fleets for state in fleet.states)
        for _ in range(_MOST_STRIDES * has_instants):
            if count < 0 or self.time == _INSTANTS_S:
                break
            count = self._go(False, _INSTANTS_S, _INSTANTS_S)
            self.time = float(self._times[max(count, 0)])
        if count < 0:
            raise SolverError(f"{self.grid.name}: no voltages were found at {time:.6g} s.")
        self.time, self._h, mass[0] = time, _FIRST_STEP, mass[1]

    def advance(self, until: float) -> Step:
        start = self.time
        count = self._go(False, min(start + _STRIDE, until), until)
        if count == step.STALLED or self.steps > RUN_STEPS.most:
            raise SolverError(f"{self.grid.name}: the integration cannot go past {start:.6g} s.")
        self.time, self.steps = float(self._times[count]), self.steps + count
        self._completed(self.state[None])

        def at(times: Floats) -> Floats:
            rows = np.empty((len(times), len(self.state)))
            ends, skipped = self._times[: count + 1], 2 * len(self.node)
            compiled(step.interpolate)(ends, self._terms, np.array(times, float), skipped, rows)
            return self._completed(rows)

        return Step(start, self.time, at)

    def voltages(self, states: Floats) -> Complexes:
        own = np.ascontiguousarray(states[:, -2 * self.grid.n_nodes :]).view(complex)
        return own[:, self._layout.placement.position]

    def signals(self, states: Floats, voltages: Complexes | None) -> dict[str, Floats]:
        assert voltages is not None
        model, y = self.model, states[:, 2 * len(self.node) :]
        found = {name: np.full((len(states), len(model.equipment)), np.nan) for name in ("efd", "pm")}
        for number, (fleet, places) in enumerate(zip(model.fleets, self._layout.places, strict=True)):
            if not fleet.unit.shown:
                continue
            if number not in self._shown:
                self._shown[number] = evaluator(list(fleet.unit.shown.values()))
            members = fleet.members
            voltage, steps = voltages[:, self.grid.units.node[model.unit[members]]], self._steps
            given = fleet.inputs(y[:, places].swapaxes(0, 1), voltage, steps[0][members], steps[1][members])
            for name, values in zip(fleet.unit.shown, self._shown[number](given), strict=True):
                found[name][:, members] = np.where(self._acts[members], values, np.nan)
        rotors = model.machines.member
        return {"efd_pu": found["efd"][:, rotors], "pm_mw": (found["pm"] * model.base_mva)[:, rotors]}
