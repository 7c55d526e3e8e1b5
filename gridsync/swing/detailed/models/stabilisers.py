"""Power system stabilisers."""

from gridsync.swing.detailed.blocks import between
from gridsync.swing.detailed.signals import ZERO, Signal, above
from gridsync.swing.detailed.unit import Parameters, Unit, model

_SLOPE_S = 0.01  # the lag of a measured dV/dt
_MOST_FILTERS = 8


@model("stabiliser", "K_T T T1_T3 T3 T2_T4 T4 HLIM", positive="T")
def stab1(u: Unit, p: Parameters) -> Signal:
    vs = u.washout("washout", u.speed, p.K_T * p.T, p.T)
    vs = u.lead_lag("lead2", u.lead_lag("lead1", vs, p.T1_T3 * p.T3, p.T3), p.T2_T4 * p.T4, p.T4)
    return u.limit(vs, -p.HLIM, p.HLIM)


@model("stabiliser", "MODE BUS A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL", remote="BUS")
def ieeest(u: Unit, p: Parameters) -> Signal:
    poles = [p.A1 + p.A3, p.A2 + p.A4 + p.A1 * p.A3, p.A1 * p.A4 + p.A2 * p.A3, p.A2 * p.A4]
    vs = u.rational("filter", _measured(u, p.MODE), [p.A5, p.A6], poles)
    vs = u.lead_lag("lead2", u.lead_lag("lead1", vs, p.T1, p.T2), p.T3, p.T4)
    vs = u.limit(p.KS * u.washout("washout", vs, p.T5, p.T6), p.LSMIN, p.LSMAX)
    return vs * between(u.vt, p.VCL if p.VCL else -1.0, p.VCU if p.VCU else 99.0) if p.VCL or p.VCU else vs


@model(
    "stabiliser",
    "IC1 BUS1 IC2 BUS2 M N Tw1 Tw2 T6 Tw3 Tw4 T7 Ks2 Ks3 T8 T9 Ks1 T1 T2 T3 T4 VSTMAX VSTMIN",
    remote="BUS1 BUS2",
)
def pss2a(u: Unit, p: Parameters) -> Signal:
    def washed(name: str, x: Signal, t: Signal) -> Signal:
        return u.washout(name, x, t, t) if t else x

    first = u.lag("lag1", washed("washout2", washed("washout1", _measured(u, p.IC1), p.Tw1), p.Tw2), p.T6)
    second = washed("washout4", washed("washout3", _measured(u, p.IC2), p.Tw3), p.Tw4)
    second = p.Ks2 * u.lag("lag2", second, p.T7)
    for count in (p.M, p.N):
        u.require(
            above(count, -1.0) * above(_MOST_FILTERS + 1, count),
            f"{count.name} must be from 0 to {_MOST_FILTERS}",
        )
    ramp = first + p.Ks3 * second
    for number in range(int(p.M) * int(p.N)):
        ramp = u.lead_lag(f"ramp{number + 1}", ramp, 0.0 if number % int(p.M) else p.T8, p.T9)
    vs = u.lead_lag("lead2", u.lead_lag("lead1", p.Ks1 * (ramp - second), p.T1, p.T2), p.T3, p.T4)
    return u.limit(vs, p.VSTMIN, p.VSTMAX)


def _measured(u: Unit, code: Signal) -> Signal:
    u.require(above(code, -1.0) * above(7.0, code), f"{code.name} must be from 0 to 6")
    if int(code) == 2:
        return u.frequency()
    if int(code) == 6:
        return u.washout("slope", u.vt, 1.0, _SLOPE_S)
    return {1: u.speed, 3: u.pe, 4: u.pm - u.pe, 5: u.vt}.get(int(code), ZERO)
