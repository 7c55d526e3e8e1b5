"""WECC's electrical controls of a converter, which turn wanted powers into wanted currents."""

from gridsync.swing.detailed.blocks import between, dead_band
from gridsync.swing.detailed.signals import Signal, above, clip, higher, sqrt
from gridsync.swing.detailed.unit import Parameters, Unit, model

_SHORTEST_S = 1e-3  # stands for a Tpord of 0, so that the limits of its rate still act


@model(
    "controller",
    "BUSR PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin VMAX VMIN "
    "Kqp Kqi Kvp Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord",
    positive="Imax dPmax",
    remote="BUSR",
)
def reecb1(u: Unit, p: Parameters) -> tuple[Signal, Signal]:
    u.require(above(0.0, p.dPmin), "dPmin must be below 0")
    p_ref, q_ref = u.ask("plant") or (u.set_point(), u.set_point())
    vf, normal = u.lag("Vf", u.vt, p.Trv), between(u.vt, p.Vdip, p.Vup)

    order = u.state("Pord", p.PMIN, p.PMAX, guess=u.pe)
    slope = (p_ref + u.power_step - order) / (p.Tpord if p.Tpord else _SHORTEST_S)
    u.rate(order, normal * u.limit(slope, p.dPmin, p.dPmax))
    ip = order / higher(vf, 0.01)
    if p.PQFLAG:
        ip = u.limit(ip, 0.0, p.Imax)
    iq_max = _left(p, ip) if p.PQFLAG else p.Imax

    if p.PFFLAG:
        q_ref = u.lag("Pf", u.pe, p.Tp) * u.set_point()
    if not p.QFLAG:
        iq = u.lag("Iq", q_ref / higher(vf, 0.01), p.Tiq, running=normal)
    else:
        if p.VFLAG:
            error = u.limit(q_ref, p.QMin, p.QMax) - u.qe
            v_ref = u.pi("Q", error, (p.Kqp, p.Kqi), p.VMIN, p.VMAX, running=normal)
        else:
            v_ref = u.limit(u.at_rest(vf) + q_ref - u.at_rest(q_ref), p.VMIN, p.VMAX)
        iq = u.pi("V", v_ref - vf, (p.Kvp, p.Kvi), -iq_max, iq_max, names="Imax Imax", running=normal)
    support = p.Kqv * dead_band((p.Vref0 if p.Vref0 else u.at_rest(vf)) - vf, p.dbd1, p.dbd2)
    iq = u.limit(iq + clip(support, p.Iql1, p.Iqh1), -iq_max, iq_max, "Imax Imax")
    return ip if p.PQFLAG else u.limit(ip, 0.0, _left(p, iq), "0 Imax"), iq


def _left(p: Parameters, first: Signal) -> Signal:
    """The current that the other axis leaves. The last 0.01 pu are rounded off, as a root is steep there."""
    square = higher(p.Imax**2 - first**2, 0.0)
    return square / sqrt(higher(square, 1e-4))
