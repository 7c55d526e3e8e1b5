"""The simplified exciters."""

from gridsync.swing.detailed.signals import Signal, choose, clip
from gridsync.swing.detailed.unit import Parameters, Unit, model

_CROWBAR_PU = 0.01  # of negative field current, over which the crowbar takes over


@model("exciter", "TA_TB TB K TE EMIN EMAX")
def sexs(u: Unit, p: Parameters) -> Signal:
    error = u.lead_lag("lead", u.voltage_error(), p.TA_TB * p.TB, p.TB)
    return u.lag("Efd", p.K * error, p.TE, p.EMIN, p.EMAX)


@model("exciter", "TA_TB TB K TE EMIN EMAX CSWITCH rc_rfd")
def scrx(u: Unit, p: Parameters) -> Signal:
    """SEXS, fed from the terminal unless CSWITCH is set, and with a resistor for negative field current."""
    efd: Signal = sexs(u, p) * (1.0 if p.CSWITCH else u.vt)
    return choose(clip(-u.ifd / _CROWBAR_PU, 0.0, 1.0), -p.rc_rfd * u.ifd, efd) if p.rc_rfd else efd
