"""The round rotor: two windings on each axis, and X″q = X″d. Xd1 is X′d, and Td2 is T″d0."""

from collections.abc import Callable

from gridsync.swing.detailed.models.machine import (
    d_axis,
    exponential,
    flux_at_rest,
    q_axis,
    q_share,
    quadratic,
    shaft,
    stator,
    subtransient,
)
from gridsync.swing.detailed.signals import Phasor, Signal, above
from gridsync.swing.detailed.unit import Parameters, Unit, model

_round = model(
    "machine", "Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 X2 Xl S10 S12", positive="Td1 Td2 Tq1 Tq2 H Xd Xq X2"
)


@_round
def genrou(u: Unit, p: Parameters) -> None:
    _draw(u, p, quadratic)


@_round
def genroe(u: Unit, p: Parameters) -> None:
    _draw(u, p, exponential)


def _draw(u: Unit, p: Parameters, curve: Callable[[Parameters, Signal], Signal]) -> None:
    u.require(above(p.Xq1, p.Xl), "X'q must be above Xl")
    axis = q_axis(u, p, p.X2 + (p.Xq - p.X2) / (1.0 + q_share(p) * curve(p, flux_at_rest(u, p))))
    eq, kd = u.state("Eq", guess=1.0, weight=0.3), u.state("psi_kd", guess=1.0, weight=0.3)
    ed, kq = u.state("Ed", weight=0.3), u.state("psi_kq", weight=0.3)
    ed2, eq2 = subtransient(p, ed, kq, p.Xq1), subtransient(p, eq, kd, p.Xd1)
    i_d, i_q = stator(u, axis, ed2, eq2, p.X2)
    shaft(u, p, ed2 * i_d + eq2 * i_q)
    s = curve(p, abs(Phasor(ed2, eq2)))
    d_axis(u, p, eq, kd, i_d, s * eq2)
    lag = ed - kq + (p.Xq1 - p.Xl) * i_q
    u.rate(kq, lag / p.Tq2)
    driven = (p.Xq - p.Xq1) * (i_q - (p.Xq1 - p.X2) / (p.Xq1 - p.Xl) ** 2 * lag)
    u.rate(ed, (driven - ed - s * ed2 * q_share(p)) / p.Tq1)
