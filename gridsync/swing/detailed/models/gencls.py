"""A constant voltage behind ZSORCE. With H = 0 it is an infinite bus."""

from gridsync.swing.detailed.models.machine import q_axis, shaft, stator
from gridsync.swing.detailed.signals import ZERO, above
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model("machine", "H D")
def gencls(u: Unit, p: Parameters) -> None:
    u.require(1.0 - above(0.0, p.H), "H must not be negative")
    x = u.terminal.z_source.im
    emf = u.set_point(1.0)
    _, i_q = stator(u, q_axis(u, p, x), ZERO, emf, x)
    if p.H:
        shaft(u, p, emf * i_q, by_power=True)
