"""A slow, plain, dense way to the AC limit of small random grids. It shares no code with the package."""

import networkx as nx
import numpy as np
import pandapower as pp

from tests.nets import empty

BASE_MVA = 100.0
FREE, HELD, HIGH, LOW = "free", "held", "max", "min"


class Stepper:
    """Raises the load in small steps, and halves the step where the state is lost. Bus 0 is the slack."""

    def __init__(self, seed, *, shared=False, zip_loads=False, without=None):
        rng = np.random.default_rng(seed)
        n = self.n = int(rng.integers(4, 10))
        self.ends = list(nx.random_labeled_tree(n, seed=seed).edges)
        self.ends += [tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(rng.integers(1, n))]
        self.z = rng.uniform(0.05, 0.3, len(self.ends)) * (rng.uniform(0, 0.3, len(self.ends)) + 1j)
        self.b = rng.uniform(0, 0.05, n)
        self.load = rng.uniform(0.05, 0.5, n) * (1 + 1j * rng.uniform(-0.1, 0.5, n))
        self.current, self.impedance = zip_loads * rng.uniform(0, 0.3, (2, n))
        self.gens = 1 + np.sort(rng.choice(n - 1, rng.integers(1, n - 1), replace=False))
        self.holds = np.isin(np.arange(n), [0, *self.gens])
        self.p = rng.uniform(0.1, 0.6, n) * np.isin(np.arange(n), self.gens)
        self.vm_set = rng.uniform(0.98, 1.05, n)
        self.q_min, self.q_max = -rng.uniform(0.02, 0.2, n), rng.uniform(0.05, 0.8, n)
        self.q_min[0], self.q_max[0] = -np.inf, np.inf
        self.weight = rng.uniform(0.2, 1, n) * self.holds if shared else np.eye(n)[0]
        self.y = np.diag(1j * self.b)
        for line, (pair, z) in enumerate(zip(self.ends, self.z, strict=True)):
            self.y[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / z * (line != without)
        flat = np.r_[np.zeros(n), np.ones(n)]
        self.scale, (self.x, self.mode) = 0.0, self._settle(flat, np.where(self.holds, HELD, FREE), 0.0)

    def net(self):
        """The same in pandapower. At 10 kV, an ohm is one per unit."""
        user, gens, buses = empty(), self.gens, range(self.n)
        pp.create_buses(user, self.n, 10)
        pp.create_ext_grid(user, 0, self.vm_set[0], slack_weight=self.weight[0])
        tails, heads = zip(*self.ends, strict=True)
        pp.create_lines_from_parameters(user, tails, heads, 1, self.z.real, self.z.imag, 0, 1e3)
        pp.create_shunts(user, buses, -BASE_MVA * self.b)
        pp.create_loads(user, buses, BASE_MVA * self.load.real, BASE_MVA * self.load.imag)
        for axis in "pq":
            user.load[f"const_i_{axis}_percent"] = 100 * self.current
            user.load[f"const_z_{axis}_percent"] = 100 * self.impedance
        pp.create_gens(user, gens, BASE_MVA * self.p[gens], self.vm_set[gens])
        user.gen["min_q_mvar"], user.gen["max_q_mvar"] = (
            BASE_MVA * np.array([self.q_min, self.q_max])[:, gens]
        )
        user.gen["slack_weight"] = self.weight[gens]
        return user

    @property
    def vm(self):
        return self.x[self.n :]

    def grow(self, until=np.inf):
        """The load that is reached on the way to `until`."""
        step = 0.05
        while self.scale < until and step > 1e-8:
            scale = min(self.scale + step, until)
            found = self._settle(self.x, self.mode, scale)
            if found is None or np.abs(found[0] - self.x)[1:].max() > 0.05:
                step /= 2
            else:
                self.scale, (self.x, self.mode) = scale, found
        return self.scale

    def _settle(self, x, mode, scale):
        """Switch the worst offender, one at a time, until each bus is in one of its three states."""
        mode, seen = mode.copy(), set()
        while tuple(mode) not in seen and (found := self._newton(x, mode, scale)):
            seen.add(tuple(mode))
            q, above = found[1], found[0][self.n :] - self.vm_set
            beyond = np.maximum(q - self.q_max, self.q_min - q)
            offence = np.select([mode == HELD, mode == HIGH, mode == LOW], [beyond, above, -above], 0)
            if offence[bus := offence.argmax()] <= 1e-11:
                return found[0], mode
            mode[bus] = HELD if mode[bus] != HELD else HIGH if q[bus] > self.q_max[bus] else LOW
        return None

    def _newton(self, start, mode, scale):
        """The state and the generators' Q. The first unknown is the power that is shared, not an angle."""
        n, x, held = self.n, start.copy(), mode == HELD
        given = np.select([mode == HIGH, mode == LOW], [self.q_max, self.q_min], 0)
        for _ in range(12):
            vm = x[n:]
            v = vm * np.exp(1j * np.r_[0, x[1:n]])
            terms = v[:, None] * np.conj(self.y * v)
            taken, follows = terms.sum(axis=1), self.current * (vm - 1) + self.impedance * (vm**2 - 1)
            excess = taken + scale * (self.load * (1 + follows) - self.p) - self.weight * x[0]
            by_angle = 1j * (np.diag(taken) - terms)
            by_angle[:, 0] = -self.weight
            by_vm = terms / vm + np.diag(
                taken / vm + scale * self.load * (self.current + 2 * self.impedance * vm)
            )
            both = np.hstack([by_angle, by_vm])
            matrix = np.vstack([both.real, np.where(held[:, None], np.eye(2 * n)[n:], both.imag)])
            mismatch = np.r_[excess.real, np.where(held, vm - self.vm_set, excess.imag - given)]
            if np.abs(mismatch).max() < 1e-12:
                # On the upper branch only the column of the shared power makes the determinant negative.
                return (x, excess.imag) if np.linalg.det(matrix) < 0 else None
            x -= np.linalg.solve(matrix, mismatch)
            if not x[n:].min() > 0.01:
                break
        return None
