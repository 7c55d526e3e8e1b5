"""The salient pole: two windings on the d axis and one on the q axis. Xd1 is X′d, and Td2 is T″d0."""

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
from gridsync.swing.detailed.signals import ZERO, Phasor, higher
from gridsync.swing.detailed.unit import Parameters, Unit, model

_salient = model("machine", "Td1 Td2 Tq2 H D Xd Xq Xd1 X2 Xl S10 S12", positive="Td1 Td2 Tq2 H Xd Xq X2")


@_salient
def gensal(u: Unit, p: Parameters) -> None:
    """It saturates with E′q, on the d axis alone."""
    _draw(u, p, both_axes=False)


@_salient
def gensae(u: Unit, p: Parameters) -> None:
    _draw(u, p, both_axes=True)


def _draw(u: Unit, p: Parameters, *, both_axes: bool) -> None:
    at_rest = exponential(p, flux_at_rest(u, p)) if both_axes else ZERO
    axis = q_axis(u, p, p.X2 + (p.Xq - p.X2) / (1.0 + q_share(p) * at_rest))
    eq, kd = u.state("Eq", guess=1.0, weight=0.3), u.state("psi_kd", guess=1.0, weight=0.3)
    ed2, eq2 = u.state("psi_q", weight=0.3), subtransient(p, eq, kd, p.Xd1)
    i_d, i_q = stator(u, axis, ed2, eq2, p.X2)
    shaft(u, p, ed2 * i_d + eq2 * i_q)
    s = exponential(p, abs(Phasor(ed2, eq2))) if both_axes else ZERO
    d_axis(u, p, eq, kd, i_d, s * eq2 if both_axes else quadratic(p, higher(eq, 1e-6)) * eq)
    u.rate(ed2, ((p.Xq - p.X2) * i_q - ed2 - s * ed2 * q_share(p)) / p.Tq2)
