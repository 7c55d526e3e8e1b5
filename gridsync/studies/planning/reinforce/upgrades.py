"""Ways to a smaller k_c2: upgrades of couplings, and a redispatch. Each step has its own power flow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Floats, Ints, Labels
from gridsync.base.errors import SolverError
from gridsync.model.change import Change
from gridsync.studies.planning.case import Case
from gridsync.sync.bottleneck import sensitivity, tied_blocks
from gridsync.sync.network import Solution

MOST_STEPS = 20
NEGLIGIBLE = 1e-6  # an elasticity, or a relative change of k_c2, that is within the solver's accuracy
_TRIED = 8  # upgrades that are solved for each bottleneck and step


@dataclass(frozen=True, eq=False)
class Solved:
    """A case, and its angle model with the limit of every block."""

    case: Case
    solution: Solution

    @classmethod
    def of(cls, case: Case) -> "Solved":
        if case.oscillators is None:
            raise SolverError("There is no AC state.")
        return cls(case, case.solution(every_block=True))


@dataclass(frozen=True, eq=False)
class Upgrades:
    """Upgrades multiply the admittances and the ratings of an element by `factor`."""

    element: Ints  # of each edge
    names: Labels  # of the elements
    factor: float

    def by_element(self, values: Floats) -> Floats:
        """The sum over each element's edges."""
        return np.bincount(self.element, values).astype(float)

    def applied(self, now: Solved, elements: tuple[int, ...]) -> Solved:
        factors = dict.fromkeys(self.names[list(elements)], self.factor)
        return Solved.of(now.case.after(Change(strengthen=factors)))

    def promising(self, solution: Solution, block: int) -> tuple[Ints, Floats]:
        """The elements whose upgrade should help a block, best first, and their elasticities."""
        elasticity = self.by_element(sensitivity(solution, block).elasticity)
        if np.isnan(elasticity).any():
            # Without derivatives, the branches that are most stretched at the limit are the best guess.
            stretch = np.abs(solution.network.to_edges(solution.limits.delta)) * (
                solution.network.forest.block == block
            )
            elasticity = -self.by_element(stretch)
        order = np.argsort(elasticity.round(9), kind="stable")
        order = order[elasticity[order] < -NEGLIGIBLE]
        return order, elasticity[order]

    def best_for(self, now: Solved, block: int) -> tuple[int, ...]:
        """The upgrade that helps a block most; several together where none helps alone."""
        order, elasticity = self.promising(now.solution, block)
        singles = [(int(element),) for element in order[:_TRIED]]
        equals = tuple(order[elasticity <= elasticity[:1].sum() * (1 - 1e-3)].tolist())
        groups = [equals, *(tuple(order[:count].tolist()) for count in range(2, len(singles) + 1))]
        best, most = (), NEGLIGIBLE
        for elements in dict.fromkeys(singles + groups):
            if len(elements) > 1 and most > 1e-3:
                break
            try:
                gain = 1 - self.applied(now, elements).solution.limits.k[block] / now.solution.limits.k[block]
            except SolverError:
                continue  # an upgrade that cannot be confirmed is not proposed
            if elements and gain / len(elements) > most * (1 + NEGLIGIBLE):
                best, most = elements, gain / len(elements)
        return best

    def next_step(self, now: Solved) -> tuple[int, ...]:
        """The best upgrade of each bottleneck that sets k_c2; none if one of them cannot be helped."""
        choices = [self.best_for(now, block) for block in tied_blocks(now.solution)]
        return (
            tuple(dict.fromkeys(element for choice in choices for element in choice)) if all(choices) else ()
        )

    def plan(self, now: Solved, target: float) -> Iterator[tuple[tuple[int, ...], Solved]]:
        """Greedy steps, until k_c2 is at most `target` or nothing helps."""
        for _ in range(MOST_STEPS):
            if now.solution.k_c2 <= target or not (elements := self.next_step(now)):
                return
            now = self.applied(now, elements)
            yield elements, now


def redispatch(
    now: Solved, moved: Callable[[Floats], Solved], node: Ints, down: Floats, up: Floats, target: float
) -> tuple[Floats, Solved]:
    """The least change of the generators at `node`, within −`down` and `up`, that brings k_c2 to `target`.

    Each solve gives a plane that touches a block's k as a function of the outputs, and a linear
    programme keeps under all planes found so far. Out of reach, the result is the best that was found.
    """
    from scipy.optimize import linprog

    solution, network, count = now.solution, now.solution.network, len(node)
    island = network.forest.island[node]
    together = (island == np.unique(island)[:, None]).astype(float)
    # The last variable is the share by which the target is missed. It costs more than any redispatch.
    cost = np.append(np.ones(2 * count), 1e4 * np.abs(solution.p).sum())
    balance = np.column_stack([together, -together, np.zeros(len(together))])
    bounds = [(0.0, limit) for limit in (*up, *down, np.inf)]
    planes, room = [], []
    change = np.zeros(count)
    best = change, now
    aim = target * (1 - 1e-4)
    for _ in range(60):
        if solution.k_c2 <= target:
            break
        for block in np.flatnonzero(solution.limits.k > aim).tolist():
            gradient = sensitivity(solution, block).per_mw / aim
            if np.isfinite(gradient).all():
                planes.append(np.concatenate([gradient[node], -gradient[node], [-1.0]]))
                room.append(1 - solution.limits.k[block] / aim + gradient[node] @ change)
        if not planes:
            break
        found = linprog(cost, planes, room, balance, np.zeros(len(balance)), bounds)
        if not found.success:
            raise SolverError(f"The redispatch of {network.grid.name} could not be solved: {found.message}")
        change = found.x[:count] - found.x[count:-1]
        try:
            now = moved(change)
        except SolverError:
            break
        solution = now.solution
        if solution.k_c2 < best[1].solution.k_c2 * (1 - NEGLIGIBLE):
            best = change, now
        if found.x[-1] > 0 and solution.k_c2 <= aim * (1 + found.x[-1]) * (1 + 1e-4):
            break
    return best
