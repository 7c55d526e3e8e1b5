"""The motion of the `classical` model. Behind x′d no mode is fast, so an explicit method serves."""

import numpy as np
from scipy.integrate import DOP853

from gridsync.base.arrays import Complexes, Floats
from gridsync.base.errors import SolverError
from gridsync.base.limits import RUN_STEPS, check_limit
from gridsync.swing.classical_model import ClassicalModel, Fault, SwitchedNetwork
from gridsync.swing.transient.motion import RotorMotion, Step, Switches

_DENSE_MACHINES = 150  # up to here a product with the reduced network beats a sparse solve


class ClassicalMotion(RotorMotion):
    """`tolerance` bounds the error that one step makes in any angle, in rad."""

    probes = 12

    def __init__(self, model: ClassicalModel, switches: Switches, tolerance: float) -> None:
        count = len(model.machines)
        self.model, self.grid = model, model.grid
        self.names, self.reference, self.y_edge = model.machines.element, model.reference, model.y_edge
        self.time, self.state = 0.0, np.append(model.angle, np.zeros(count))
        self.node, self.shown, self.frame = model.machines.node, np.arange(count), np.zeros(count)
        # scipy bounds the root mean square of the errors.
        self._tolerance = tolerance / np.sqrt(2 * count)
        # At rest nothing else would keep the steps short enough for the method to be stable.
        fastest = np.sqrt(np.max(np.abs(model.emf**2 * model.y_machine) / model.inertia))
        self._longest = 3 / fastest if fastest else np.inf
        self.switch(switches)

    def switch(self, switches: Switches) -> None:
        model, unit = self.model, self.model.machines.unit
        self._switched = switched = SwitchedNetwork(
            model,
            opened=np.flatnonzero(~switches.closed),
            faults=[Fault(node, reactance) for node, reactance in switches.faults.items()],
            stopped=np.flatnonzero(switches.lost[unit]),
            y_node=model.y_node - switches.passive_change(self.grid, model.injected, unit) / model.vm_pu**2,
        )
        self.closed, self.island, self.live = switched.closed, switched.island, switched.live
        self.running = switched.running
        self.inertia, self.damping = np.where(self.running, model.inertia, 0.0), model.damping * self.running
        self._reduced = switched.reduced() if len(unit) <= _DENSE_MACHINES else None
        self._p_mech = model.p_mech + switches.unit_step[unit]
        self._mobility = self.running / model.inertia
        self.state = self.state * np.append(np.ones(len(unit)), self.running)
        self._solver: DOP853 | None = None

    def _slope(self, _: float, state: Floats) -> Floats:
        angle, speed = state.reshape(2, -1)
        if self._reduced is None:
            power = self._switched.power(angle)
        else:
            phasor = np.exp(1j * angle)
            power = (phasor * np.conj(self._reduced @ phasor)).real
        surplus = self._p_mech - power - self.damping * speed
        return np.concatenate([speed, self._mobility * surplus])

    def advance(self, until: float) -> Step:
        start = self.time
        if self._solver is None or self._solver.t_bound != until:
            check_limit(RUN_STEPS, (until - start) / self._longest, "--until")
            self._solver = DOP853(
                self._slope,
                start,
                self.state,
                until,
                max_step=self._longest,
                rtol=1e-13,
                atol=self._tolerance,
            )
        self._solver.step()
        if self._solver.status == "failed":
            raise SolverError(f"{self.grid.name}: the integration cannot go past {start:.6g} s.")
        self.time, self.state = self._solver.t, self._solver.y
        curve = self._solver.dense_output()
        return Step(start, self.time, lambda times: curve(times).T)

    def voltages(self, states: Floats) -> Complexes:
        return np.array([self._switched.voltages(angle) for angle in states[:, : len(self.node)]])
