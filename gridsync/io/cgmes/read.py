"""A CGMES model as a pandapower net."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridsync.base import limits
from gridsync.base.errors import InputError, import_extra
from gridsync.base.limits import check_limit
from gridsync.io import files

CGMES_SUFFIXES = (".xml", ".rdf", ".zip")
_CGMES_PROFILES = {
    "equipment (EQ)": re.compile(rb"/(?:EquipmentCore|CoreEquipment-EU)/"),
    "steady-state hypothesis (SSH)": re.compile(rb"/SteadyStateHypothesis(?:-EU)?/"),
}


def cgmes_net(paths: list[Path], place: str) -> tuple[Any, list[str]]:
    """One model from XML files and zip archives, which may hold further archives."""
    import_extra("lxml", extra="converters", purpose="Reading CGMES")
    missing = dict(_CGMES_PROFILES)
    version, warnings = "2.4.15", []
    with TemporaryDirectory() as folder:
        copies: list[str] = []
        for name, data in _documents(paths, place):
            text = data.replace(b"\0", b"")  # so that UTF-16 is searched too
            if b"<!DOCTYPE" in text:
                raise InputError(f"{name}: document types and entities are not read. Remove the DOCTYPE.")
            head = text[:20_000]
            if b"FullModel" not in head:
                warnings.append(f"{name} has no CGMES header and is not used.")
                continue
            missing = {profile: mark for profile, mark in missing.items() if not mark.search(head)}
            version = "3.0" if b"CIM100" in head else version
            if re.search(rb"<\w+:PowerElectronicsConnection\s+rdf:ID", text):
                warnings.append(f"{name}: pandapower's converter leaves out each PowerElectronicsConnection.")
            # The archive's own names never become paths.
            copies.append(str(Path(folder, f"{len(copies)}.xml")))
            Path(copies[-1]).write_bytes(data)
        if missing:
            raise InputError(
                f"{place} is not a whole CGMES model: it has no {' and no '.join(missing)} profile. "
                "Name a folder or zip archive with all the model's files, the boundary set too."
            )
        try:
            net = _convert_cgmes(copies, version)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            raise InputError(
                f"{place}: pandapower's CGMES converter failed ({reason}). Check that the files are whole, "
                "and that the boundary set is with them."
            ) from error
    for name in net.line["name"][net.line[["from_bus", "to_bus"]].isna().any(axis=1)]:
        raise InputError(
            f"{place}: the line {name!r} ends at a node that no file describes. Put the model and its "
            "boundary set in one folder, and name that."
        )
    for table in ("line", "load", "gen", "sgen"):
        if net[table]["origin_id"].dropna().duplicated().any():
            raise InputError(f"{place} describes a {table} twice. Keep the files of one moment only.")
    reports = net.pop("report_container").get_logs()
    faults = dict.fromkeys(
        report.message[:300] for report in reports if report.level.name in ("WARNING", "ERROR")
    )
    return net, warnings + [f"pandapower's CGMES converter reports: {fault}" for fault in list(faults)[:10]]


def _convert_cgmes(paths: list[str], version: str) -> Any:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
    from pandapower.converter.cim.cim_classes import CimParser

    parser = CimParser(cgmes_version=version).parse_files(paths)
    # In CGMES 3.0 the converter needs the `inService` of lines but never reads it, and it ignores that
    # of the other branches.
    idle = {
        identity
        for table in parser.cim["ssh"].values()
        if "inService" in table
        for identity, state in zip(table["rdfId"], table["inService"], strict=True)
        if str(state).strip().lower() in ("false", "0")
    }
    parser.prepare_cim_net().set_cim_data_types()
    for kind in ("ACLineSegment", "DCLineSegment"):
        parser.cim["eq"][kind] = parser.cim["eq"][kind].assign(inService=True)
    net = from_cim_dict(parser, cim_version=version, ignore_errors=False, create_tap_controller=False)
    for table in ("line", "dcline", "trafo", "trafo3w", "impedance", "ext_grid"):
        net[table].loc[net[table]["origin_id"].isin(idle), "in_service"] = False
    return net


def _documents(paths: list[Path], place: str) -> Iterator[tuple[str, bytes]]:
    unpacked = 0

    def within(name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        nonlocal unpacked
        if not name.lower().endswith(".zip"):
            yield name, data
            return
        check_limit(limits.NESTING, depth, place)
        with files.damaged(name, "a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if is_cgmes_part(member.filename)]
            # Each member counts for a disk block at least, which bounds their number too.
            unpacked += sum(max(member.file_size, 65_536) for member in members)
            check_limit(limits.UNPACKED_SIZE, unpacked, place)
            for member in members:
                yield from within(f"{name}/{member.filename}", archive.read(member), depth + 1)

    for path in paths:
        yield from within(str(path), files.read_bytes(path), 1)


def is_cgmes_part(name: str) -> bool:
    """macOS adds a file that starts with "._" beside each real one."""
    return name.lower().endswith(CGMES_SUFFIXES) and not name.rpartition("/")[2].startswith(".")
