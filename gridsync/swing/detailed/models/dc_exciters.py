"""The exciters with a DC generator: IEEE type 1 of 1968, DC1 and DC2 of 1981, DC1A and DC2A of 1992."""

import numpy as np

from gridsync.swing.detailed.blocks import saturation
from gridsync.swing.detailed.signals import Signal, Value, higher
from gridsync.swing.detailed.unit import Parameters, Unit, model

_dc = model("exciter", "TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2", positive="KA TE")


@model("exciter", "TR KA TA VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2", positive="KA TE")
def ieeet1(u: Unit, p: Parameters) -> Signal:
    return _draw(u, p, 0.0, 0.0)


@_dc
def ieeex1(u: Unit, p: Parameters) -> Signal:
    return _draw(u, p, p.TC, p.TB)


@_dc
def exdc2(u: Unit, p: Parameters) -> Signal:
    return _draw(u, p, p.TC, p.TB, supply=u.vt)


@_dc
def esdc1a(u: Unit, p: Parameters) -> Signal:
    return _draw(u, p, p.TC, p.TB, least=0.0)


@_dc
def esdc2a(u: Unit, p: Parameters) -> Signal:
    return _draw(u, p, p.TC, p.TB, least=0.0, supply=u.vt)


def _draw(
    u: Unit, p: Parameters, lead: Value, lag: Value, *, least: float = -np.inf, supply: Value = 1.0
) -> Signal:
    """KE = 0 stands for the one that needs no V_R at rest, and VRMAX = 0 for the one that reaches E2."""
    efd = u.state("Efd", least, guess=u.ifd)
    saturated = saturation(efd, (p.E1, p.SE1), (p.E2, p.SE2))
    ke = p.KE if p.KE else u.at_rest(-saturated / efd)
    high = p.VRMAX if p.VRMAX else (p.SE2 + higher(p.KE, 0.0)) * p.E2
    low = p.VRMIN if p.VRMAX else -high
    error = u.lead_lag("lead", u.voltage_error(p.TR) - u.washout("VF", efd, p.KF, p.TF), lead, lag)
    vr = u.lag("VR", p.KA * error, p.TA, low * supply, high * supply, names="VRMIN VRMAX")
    u.rate(efd, (vr - ke * efd - saturated) / p.TE)
    return efd
