"""SimBench grids, by their codes."""

import re
from typing import Any

from gridsync.base.errors import InputError, did_you_mean, import_extra
from gridsync.io.pandapower.quiet import quiet

_SIMBENCH_CODE = re.compile(r"\d-(?:complete_data|E?HV|MV|LV)\w*-[\w.-]*sw", re.IGNORECASE)


def is_simbench_code(name: str) -> bool:
    """Whether a name has the form of a code, such as 1-HV-mixed--0-sw."""
    return _SIMBENCH_CODE.fullmatch(name) is not None


def simbench_net(code: str) -> Any:
    """The pandapower net of a SimBench code, with its year of profiles in `net.profiles`."""
    with quiet():
        simbench = import_extra("simbench", extra="simbench", purpose=f"The SimBench grid {code}")
        codes = simbench.collect_all_simbench_codes()
        if code not in codes:
            advice = did_you_mean(code, codes) or " A code looks like 1-HV-mixed--0-sw."
            raise InputError(f"SimBench has no grid {code!r}.{advice}")
        return simbench.get_simbench_net(code)
