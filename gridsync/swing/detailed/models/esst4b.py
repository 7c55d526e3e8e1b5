"""The static exciter with a compound source and two PI regulators: IEEE type ST4B."""

import math

from gridsync.swing.detailed.blocks import rectified
from gridsync.swing.detailed.signals import ZERO, Phasor, Signal, lower
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model("exciter", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL angle_P")
def esst4b(u: Unit, p: Parameters) -> Signal:
    kp = Phasor.at(p.angle_P * (math.pi / 180)) * p.KP
    ve = abs(kp * u.voltage + Phasor(ZERO, ZERO + 1.0) * (Phasor(p.KI, ZERO) + kp * p.XL) * u.current)
    vb = lower(rectified(ve, p.KC * u.ifd), p.VBMAX)
    vr = u.lag("VA", u.pi("VR", u.voltage_error(p.TR), (p.KPR, p.KIR), p.VRMIN, p.VRMAX), p.TA)
    # The inner loop, V_M = K_PM (V_R − K_G V_B V_M) + integral, is solved for V_M.
    integral = u.state("VM", p.VMMIN, p.VMMAX) if p.KIM else ZERO
    efd = vb * u.limit((p.KPM * vr + integral) / (1.0 + p.KPM * p.KG * vb), p.VMMIN, p.VMMAX)
    if p.KIM:
        u.rate(integral, p.KIM * (vr - p.KG * efd))
    return efd
