"""WECC's plant controller, on the signals of the unit's own terminal and on its own base."""

from gridsync.swing.detailed.blocks import between, dead_band
from gridsync.swing.detailed.signals import Phasor, Signal, higher, lower
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model(
    "plant",
    "BUS from_bus to_bus circuit VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 "
    "Qmax Qmin Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    remote="BUS from_bus to_bus circuit",
)
def repca1(u: Unit, p: Parameters) -> tuple[Signal, Signal]:
    measured = u.qe
    if p.RefFlag:
        measured = abs(u.voltage - Phasor(p.Rc, p.Xc) * u.current) if p.VCFlag else u.vt + p.Kc * u.qe
    error = u.at_rest(measured) - u.lag("filter", measured, p.Tfltr)
    error = u.limit(dead_band(error, p.dbd1, p.dbd2), p.emin, p.emax)
    running = between(u.vt, p.Vfrz, 99.0) if p.Vfrz else 1.0
    q_ref = u.lead_lag("lead", u.pi("Q", error, (p.Kp, p.Ki), p.Qmin, p.Qmax, running=running), p.Tft, p.Tfv)
    if not p.Fflag:
        return u.set_point(), q_ref

    error = u.at_rest(u.pe) + u.power_step - u.lag("Pf", u.pe, p.Tp)
    if p.Ddn or p.Dup:
        short = dead_band(-u.frequency(), p.fdbd1, p.fdbd2)
        error += p.Ddn * lower(short, 0.0) + p.Dup * higher(short, 0.0)
    p_ref = u.pi("P", u.limit(error, p.femin, p.femax), (p.Kpg, p.Kig), p.Pmin, p.Pmax)
    return u.lag("Pref", p_ref, p.Tg), q_ref
