"""A grid-forming inverter: a voltage behind X, whose frequency droops with P and whose size droops with Q.

    ω = Rp (P_ref − P) / (1 + s Tp),    E = E_ref − Rq Q / (1 + s Tq)

A current above Imax is scaled down to it, and keeps its angle. The unit swings like a rotor of H = Tp / 2 Rp.
"""

from gridsync.swing.detailed.signals import ZERO, Phasor
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model("source", "X Rp Tp Rq Tq Imax", positive="X Rp Tp Tq Imax")
def gfmdroop(u: Unit, p: Parameters) -> None:
    axis, q = u.rotor(Phasor(ZERO, p.X), p.Tp / (2.0 * p.Rp)), u.state("Qf")
    emf = u.set_point(1.0) + u.voltage_step - p.Rq * q
    current = (axis * emf - u.bus) / (Phasor(ZERO, p.X) + u.terminal.z_step_up)
    size = abs(current)
    u.inject(current * u.instant("share", u.limit(size, high=p.Imax) / size))
    u.follow(u.speed, p.Rp * (u.set_point() + u.power_step - u.pe), p.Tp)
    u.follow(q, u.qe, p.Tq)
