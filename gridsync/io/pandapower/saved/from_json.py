"""The layouts that `pandapower.to_json` has written since version 2.0."""

from functools import partial
from typing import Any

from gridsync.base.errors import InputError
from gridsync.io.pandapower.saved.content import Content, SavedTable, is_object, parse_json, unwrapped


def read_content(text: str, place: str) -> Content:
    net = parse_json(text, place)
    if is_object(net, "pandapowerNet"):
        net = net["_object"]
        net = parse_json(net, place) if isinstance(net, str) else net
    if not isinstance(net, dict) or "bus" not in net:
        raise InputError(
            f"{place} is JSON, but not a pandapower net. Save a net with pandapower.to_json, or a plain "
            "graph as GraphML."
        )
    content = Content()
    for key, value in net.items():
        if is_object(value, "DataFrame", "GeoDataFrame"):
            content.tables[key] = partial(saved_table, value, f"{place}, table {key}")
        else:
            content.values[key] = unwrapped(value)
    return content


def saved_table(record: dict[str, Any], place: str) -> SavedTable:
    data = record["_object"]
    try:
        header, index, rows = _parts(parse_json(data, place) if isinstance(data, str) else data)
        whole = len(index) == len(rows) and all(
            isinstance(row, list) and len(row) == len(header) for row in rows
        )
    except (AttributeError, KeyError, TypeError):
        whole = False
    if not whole:
        raise InputError(f"{place}: its columns, index and rows do not fit together. Save the net again.")
    dtypes = record.get("dtype")
    return SavedTable(
        place=place,
        header=[str(column) for column in header],
        index=index,
        rows=[[unwrapped(cell) if isinstance(cell, dict) else cell for cell in row] for row in rows],
        row_names=index,
        dtypes=dtypes if isinstance(dtypes, dict) else {},
    )


def _parts(data: Any) -> tuple[list[Any], list[Any], list[Any]]:
    if isinstance(data.get("data"), list):
        return list(data["columns"]), list(data["index"]), data["data"]
    if data.get("type") == "FeatureCollection":
        records = {item["id"]: item["properties"] for item in data["features"]}
        header = list(dict.fromkeys(column for record in records.values() for column in record))
        return (
            header,
            list(records),
            [[record.get(column) for column in header] for record in records.values()],
        )
    index = list(dict.fromkeys(label for column in data.values() for label in column))
    return list(data), index, [[column.get(label) for column in data.values()] for label in index]
