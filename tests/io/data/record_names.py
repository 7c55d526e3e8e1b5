"""Prints `names.json`. Run it with the first release's gridsync and with `tests/io` on the path."""

import json
import tempfile
from pathlib import Path

from cim import every_kind

import gridsync as gs

TABLES = "bus line trafo trafo3w impedance switch ext_grid gen sgen load motor ward shunt"

with tempfile.TemporaryDirectory() as folder:
    sources = {"ucte": Path(__file__).with_name("every_kind.uct")}
    for version, switchyards in ((2, False), (2, True)):
        name = f"cgmes {version} {switchyards}"
        sources[name] = every_kind(version, switchyards).save(Path(folder, f"{name}.zip"))
    found = {}
    for name, source in sources.items():
        net = gs.load(source, power_flow="dc").source
        found[name] = {
            f"{table}:{index}": " ".join(
                str(row[key])
                for key in ("name", "bus", "element", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
                if key in row
            )
            for table in TABLES.split()
            for index, row in net[table].iterrows()
        }
print(json.dumps(found, indent=1))
