"""The way into the kernels of many outages: the chord method first, and Newton's for what that cannot do."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridsync.ac.continuation import FAILED, NO_START, REACHED, Marks
from gridsync.ac.flow import NO_MARKS, UNLIMITED, Flow, Problem, idle_network, signs_are_plain
from gridsync.ac.newton import FREE, HELD, Schedule, State
from gridsync.ac.outages.chord import Intact, chord_without, factorised
from gridsync.ac.outages.flows import Flows, Wiring
from gridsync.ac.outages.limit import Ends, reach_without
from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.compiled import for_each, quickest
from gridsync.base.lazy import cached_property
from gridsync.sparse.losses import Losses

_MOST_IN_LANES = 5_000  # edges; the factors of eight larger grids leave the processor's cache
Wanted = Literal["move", "vm", "va", "loading", "p", "w"]  # the fields of Ends and Flows that may be left out


class Solved(NamedTuple):
    is_solved: Bools
    ends: Ends
    flows: Flows

    def take(self, rows: Ints) -> "Solved":
        ends, flows = Ends._make(own[rows] for own in self.ends), Flows._make(own[rows] for own in self.flows)
        return Solved(self.is_solved[rows], ends, flows)


@dataclass(frozen=True, eq=False)
class OutageSolver:
    """For a grid of one island, with no voltage that is held from afar."""

    problem: Problem  # without reactive limits
    flow: Flow  # its solution
    loading: Floats  # as in Wiring

    @cached_property
    def _wiring(self) -> Wiring:
        mesh, frame = self.problem.mesh, self.problem.mesh.frame
        coupling = mesh.dc_couplings * np.abs(frame.ratios[0] * frame.ratios[1])
        base_mva = float(frame.circuit.base_mva)
        return Wiring(frame.islands[0], mesh.admittance, frame.shunt, self.loading, coupling, base_mva)

    @cached_property
    def _state(self) -> State:
        mode = np.where(np.isnan(self.problem.schedules[0].vm_set), FREE, HELD)  # SuperLU's state has none
        return self.problem.state(0, self.flow.nodes)._replace(mode=mode, surplus=self.flow.surplus)

    @cached_property
    def _intact(self) -> Intact | None:
        given = self.problem.mesh.matrices[0], self.problem.schedules[0], self._state
        work, sign = quickest(factorised, len(self._wiring.admittance))(*given)
        return Intact.of(*given, work) if sign == self.problem.signs[0] else None

    def _room(self, count: int, wanted: Collection[Wanted]) -> tuple[Ends, Flows]:
        n, m = len(self._state.vm), len(self._wiring.admittance)
        sizes = {"move": n, "vm": n, "va": n, "loading": m, "p": n, "w": m}
        move, *flows = (np.empty((count, size * (name in wanted))) for name, size in sizes.items())
        signs = np.full(count, self.problem.signs[0])
        return Ends(np.full(count, REACHED), signs, np.ones(count), move), Flows(*flows)

    def plain(self, losses: Losses, wanted: Collection[Wanted]) -> Solved:
        """Without reactive limits."""
        count, wiring = len(losses.out), self._wiring
        is_solved, (ends, flows) = np.zeros(count, bool), self._room(count, wanted)
        if self._intact:
            for_each(
                chord_without, count, len(wiring.admittance), self._intact, wiring, losses, is_solved, flows
            )
        if len(rest := np.flatnonzero(~is_solved)):
            others = losses.take(rest)
            signs = self._signs(others)
            found = self._reach(wiring, others, self.problem.schedules[0], self._state, signs, None, wanted)
            is_solved[rest], ends.sign[rest] = found.is_solved & (signs != 0), signs
            for column, part in zip(flows, found.flows, strict=True):
                column[rest] = part
        return Solved(is_solved, ends, flows)

    def _signs(self, losses: Losses) -> Ints:
        """As `upper_signs`."""
        mesh, dispatch, count = self.problem.mesh, self.problem.dispatch, len(losses.out)
        if signs_are_plain(mesh, dispatch):
            return np.ones(count, np.int64)
        series, shunt, ((schedule, flat),) = idle_network(mesh, dispatch)
        idle = self._wiring._replace(admittance=series, shunt=shunt)
        return self._reach(idle, losses, schedule, flat, np.zeros(count, np.int64), None, ()).ends.sign

    def full(
        self, losses: Losses, plain: Solved, problem: Problem, flow: Flow, marks: Marks | None
    ) -> Solved:
        """Under a `problem` whose intact solution is `flow`, and with `marks` up to its limit.

        `plain` must have solved these outages, with `vm` and `va`. They start with its changes.
        """
        state, intact = problem.state(0, flow.nodes), self._state
        vm = np.where(np.isnan(plain.flows.vm), state.vm, plain.flows.vm * (state.vm / intact.vm))
        starts = State(vm, plain.flows.va + (state.va - intact.va), state.mode, flow.surplus)
        wanted: list[Wanted] = ["vm", "loading"] if marks is None else ["vm", "loading", "move"]
        return self._reach(self._wiring, losses, problem.schedules[0], starts, plain.ends.sign, marks, wanted)

    def _reach(
        self,
        wiring: Wiring,
        losses: Losses,
        schedule: Schedule,
        starts: State,
        signs: Ints,
        marks: Marks | None,
        wanted: Collection[Wanted],
    ) -> Solved:
        count, size = len(signs), len(wiring.admittance)
        ends, flows = self._room(count, wanted)
        ends.sign[:] = signs
        if starts.vm.ndim == 1:
            starts = starts._replace(vm=np.tile(starts.vm, (count, 1)), va=np.tile(starts.va, (count, 1)))
        way = (NO_MARKS, 1.0) if marks is None else (marks, UNLIMITED)
        given = wiring, losses, schedule, starts, *way, ends, flows
        for_each(reach_without, count, size, *given, most_in_lanes=_MOST_IN_LANES)
        return Solved((ends.ending != NO_START) & (ends.ending != FAILED), ends, flows)
