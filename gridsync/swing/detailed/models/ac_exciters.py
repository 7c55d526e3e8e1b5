"""The exciters with an alternator and diodes: IEEE type AC1 of 1981, and AC1A of 1992."""

from collections.abc import Callable

from gridsync.swing.detailed.blocks import rectified, saturation
from gridsync.swing.detailed.signals import Signal
from gridsync.swing.detailed.unit import Parameters, Unit, model

_ALTERNATOR = "TE KF TF KC KD KE E1 SE1 E2 SE2"


@model("exciter", f"TR TB TC KA TA VRMAX VRMIN {_ALTERNATOR}", positive="KA TE")
def exac1(u: Unit, p: Parameters) -> Signal:
    return _draw(u, p, lambda error: u.lag("VR", p.KA * error, p.TA, p.VRMIN, p.VRMAX))


@model("exciter", f"TR TB TC KA TA VAMAX VAMIN {_ALTERNATOR} VRMAX VRMIN", positive="KA TE")
def esac1a(u: Unit, p: Parameters) -> Signal:
    return _draw(
        u, p, lambda error: u.limit(u.lag("VA", p.KA * error, p.TA, p.VAMIN, p.VAMAX), p.VRMIN, p.VRMAX)
    )


def _draw(u: Unit, p: Parameters, amplifier: Callable[[Signal], Signal]) -> Signal:
    ve = u.state("VE", 0.0, guess=u.ifd * (1.0 + p.KC))
    vfe = p.KE * ve + saturation(ve, (p.E1, p.SE1), (p.E2, p.SE2)) + p.KD * u.ifd
    error = u.lead_lag("lead", u.voltage_error(p.TR) - u.washout("VF", vfe, p.KF, p.TF), p.TC, p.TB)
    u.rate(ve, (amplifier(error) - vfe) / p.TE)
    return rectified(ve, p.KC * u.ifd)
