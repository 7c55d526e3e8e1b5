import sys

import pytest

import gridsync as gs
from gridsync.io.pandapower.simbench import is_simbench_code, simbench_net
from tests.io.cim import packed, pair
from tests.support import net


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "model.zip").write_bytes(packed(pair().files()))
    for module, source, extra in [
        ("simbench", "1-HV-mixed--0-sw", "simbench"),
        ("pypowsybl", tmp_path / "model.zip", "converters"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(gs.InputError, match=rf"pip install .*\[{extra}\]"):
            gs.load(source)


def test_simbench_codes_are_checked_and_profiles_stay_on_the_net(monkeypatch):
    simbench = pytest.importorskip("simbench")
    with pytest.raises(gs.InputError, match="Did you mean 1-LV-rural1--0-sw"):
        simbench_net("1-LV-rurl1--0-sw")
    # Building even the smallest real grid takes many seconds.
    stand_in = net("case9")
    stand_in["profiles"] = {"load": "a year"}
    monkeypatch.setattr(simbench, "get_simbench_net", {"1-HVMV-mixed-4.101-1-no_sw": stand_in}.get)
    grid = gs.load("1-HVMV-mixed-4.101-1-no_sw", power_flow="dc")
    assert (grid.name, grid.source.profiles) == ("1-HVMV-mixed-4.101-1-no_sw", {"load": "a year"})
    assert all(map(is_simbench_code, simbench.collect_all_simbench_codes()))
