"""The static exciters with a potential source: IEEE type ST1 of 1981, and ST1A of 1992."""

import numpy as np

from gridsync.swing.detailed.signals import ZERO, Signal, Value, higher
from gridsync.swing.detailed.unit import Parameters, Unit, model

_SHORTEST_S = 1e-3  # stands for a T_A of 0, which would close the rate feedback without a state


@model("exciter", "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF")
def exst1(u: Unit, p: Parameters) -> Signal:
    vr = _amplifier(u, p, u.voltage_error(p.TR), [(p.TC, p.TB)], ZERO)
    drop = p.KC * u.ifd
    return u.limit(vr, u.vt * p.VRMIN - drop, u.vt * p.VRMAX - drop, "VRMIN VRMAX")


@model("exciter", "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR")
def esst1a(u: Unit, p: Parameters) -> Signal:
    late = not p.VOS - 2.0  # the stabiliser enters after the amplifier
    added = (u.stabiliser() if late else ZERO) - p.KLR * higher(u.ifd - p.ILR, 0.0)
    error = u.voltage_error(p.TR, stabilised=not late)
    vr = _amplifier(u, p, error, [(p.TC, p.TB), (p.TC1, p.TB1)], added, p.VAMIN, p.VAMAX)
    return u.limit(vr, u.vt * p.VRMIN, u.vt * p.VRMAX - p.KC * u.ifd, "VRMIN VRMAX")


def _amplifier(
    u: Unit,
    p: Parameters,
    error: Signal,
    leads: list[tuple[Signal, Signal]],
    added: Signal,
    low: Value = -np.inf,
    high: Value = np.inf,
) -> Signal:
    def drive(feedback: Signal) -> Signal:
        vi = u.limit(error - feedback, p.VIMIN, p.VIMAX)
        for number, (lead, lag) in enumerate(leads, 1):
            vi = u.lead_lag(f"lead{number}", vi, lead, lag)
        return p.KA * vi

    if not p.KF:
        return u.lag("VA", drive(ZERO), p.TA, low, high) + added
    va = u.state("VA", low, high)
    u.follow(va, drive(u.washout("VF", va + added, p.KF, p.TF)), p.TA if p.TA else _SHORTEST_S)
    return va + added
