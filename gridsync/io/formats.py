"""Which format a file is in, and what to do about one that is not read."""

import re
from pathlib import Path

from gridsync.base.errors import InputError
from gridsync.io import files

_READ = {
    ".json": "json",
    ".xlsx": "workbook",
    ".xlsm": "workbook",
    ".xls": "workbook",
    ".m": "matpower",
    ".mat": "matpower",
    ".raw": "psse",
    ".rawx": "psse",
    ".graphml": "graphml",
    ".uct": "ucte",
    ".ucte": "ucte",
    ".zip": "cgmes",
    ".rdf": "cgmes",
    ".xiidm": "powsybl",
    ".iidm": "powsybl",
    ".jiidm": "powsybl",
    ".biidm": "powsybl",
    ".dgs": "powsybl",
}
_TO_MATPOWER = "Convert it to a MATPOWER case"
_TO_CGMES = "Export it as CGMES or UCTE"
_TO_GRAPHML = "Save it as GraphML, for example with networkx.write_graphml"
_UNREAD = {
    ".sav .seq": ("a PSS/E file other than RAW", "Save the case as RAW or RAWX"),
    ".dyr": ("PSS/E's dynamic data without a grid", "Give the RAW file as the grid, and this as --dyr"),
    ".pfd .dz": ("a PowerFactory file", "Export it as CGMES, UCTE or DGS"),
    ".pwb .pwd .aux": ("a PowerWorld file", _TO_MATPOWER),
    ".epc .dyd": ("a PSLF file", _TO_MATPOWER),
    ".cdf .cf": ("an IEEE Common Data Format file", f"{_TO_MATPOWER} with MATPOWER's cdf2mpc"),
    ".sin": ("a PSS SINCAL file", _TO_CGMES),
    ".nepprj": ("a NEPLAN file", _TO_CGMES),
    ".dss": ("an OpenDSS file", "Convert it to a pandapower net"),
    ".nc .h5": ("a netCDF or HDF5 file, as PyPSA writes", "Write it with export_to_csv_folder"),
    ".db .sqlite": ("a database", "Load a net with pandapower.from_sqlite and save it with to_json"),
    ".gml .gexf .dot .gv .net .edgelist": ("a graph in a format other than GraphML", _TO_GRAPHML),
    ".ods .xlsb .numbers": ("a workbook other than .xlsx", "Save it as .xlsx"),
    ".gz .bz2 .xz .7z .rar .tar .tgz": ("a packed file", "Unpack it"),
}
_BY_CONTENT = {
    "graphml": r"<(?:\w+:)?graphml\b",
    "cgmes": r"<rdf:RDF\b",
    "powsybl": r"<(?:\w+:)?network\b[^>]*/schema/iidm/",
    "psse": r'\A(?:@!.*\n)*\s*0[ ,]+[\d.]+[ ,]+3[0-5]\b|\A\s*\{[\s\S]*"caseid"\s*:',
    "json": r"\A\s*\{",
    "ucte": r"\A\s*##[CN]",
    "matpower": r"(?m)^\s*(?:function\s+mpc\b|mpc\.\w+\s*=)",
}


def format_of(path: Path) -> str:
    """One of the values of `_READ`, by the suffix or else by the content."""
    suffix = path.suffix.lower()
    start = files.read_start(path)
    if suffix in (".p", ".pkl", ".pickle", ".gpickle") or re.match(rb"\x80[\x02-\x05]", start):
        raise InputError(
            f"{path} is a pickle, and opening one can run any code. If you trust it, convert it: "
            "python -c \"import pandapower as pp; pp.to_json(pp.from_pickle('net.p'), 'net.json')\""
        )
    if path.is_file() and not start:
        raise InputError(f"{path} is empty. Save or export the grid again.")
    if suffix in _READ:
        return _READ[suffix]
    for suffixes, (kind, remedy) in _UNREAD.items():
        if suffix in suffixes.split():
            raise InputError(f"{path} is {kind}, which gridsync does not read. {remedy}.")
    if suffix in (".csv", ".tsv"):
        raise InputError(
            f"{path} is a single table. For a plain graph, name the folder with nodes.csv and edges.csv."
        )
    text = start.decode(files.marked_encoding(start) or "latin-1", errors="replace").lstrip("\ufeff")
    for name, pattern in _BY_CONTENT.items():
        if re.search(pattern, text):
            return name
    raise InputError(
        f"{path} is in no format that gridsync reads. It reads pandapower (.json, .xlsx), MATPOWER "
        "(.m, .mat), PSS/E (.raw, .rawx), UCTE (.uct), CGMES (.zip or a folder), IIDM, DGS, GraphML, "
        "and the folder of a PyPSA network or of a plain graph."
    )
