"""A UCTE file as a pandapower net."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridsync.base.errors import InputError


def ucte_net(text: str, place: str) -> tuple[Any, list[str]]:
    from pandapower.converter.ucte.from_ucte import from_ucte_dict
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    # The parser counts columns, takes an empty line for a record, and reads in the locale's encoding.
    lines = [line for line in text.split("\n") if line.strip()]
    with TemporaryDirectory() as folder:
        copy = Path(folder, "grid.uct")
        copy.write_text("\n".join(lines), errors="replace")
        parser = UCTEParser(str(copy))
        parser.parse_file()
    data = parser.get_data()
    nodes = data["N"]
    for name in nodes["node"][nodes["node"].duplicated()]:
        raise InputError(f"{place}: the node {name!r} is listed twice. Remove one.")
    for block in ("L", "T", "R"):
        for end in ("node1", "node2"):
            for name in data[block][end][~data[block][end].isin(nodes["node"])]:
                raise InputError(f"{place}: block ##{block} names the node {name!r}. Add it to block ##N.")
    # The converter would drop a load or a generator whose P or Q is left blank.
    nodes.fillna(dict.fromkeys(("p_load", "q_load", "p_gen", "q_gen"), 0.0), inplace=True)
    net = from_ucte_dict(parser, clip_small_x_values=False)
    net.bus["name"] = net.bus["ucte_name"]
    ignored = f"{place}: block ##TT is not read, so transformers keep the impedance of their neutral tap."
    return net, [ignored] if len(data["TT"]) else []
