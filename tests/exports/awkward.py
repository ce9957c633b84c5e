"""A graph that is hard to export. Run as a script, it writes the tables and `m.xml` into the working folder."""

from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path
from xml.sax.saxutils import escape

import polars as pl

ODD = "a`b;'c.d"
TEXT = " say \"hi\", 'you'\r\n\\n\t\\ <&> ]]> 😀 =1 "

# By label, the properties of each node. `id` is the key, and `extra` gives extra labels.
NODES = {
    "Person": [
        {
            "id": 1,
            "name": TEXT,
            "empty": "",
            "control": "a\0b\x1f\uffff",
            "tags": ["a;b", "c|d", 'e"f\n', "a;b"],
            "holes": [1, None],
            "numbers": [3, -1],
            "least": -(2**63),
            "huge": 2**64 - 1,
            "ratio": float("nan"),
            "price": Decimal("-123456789012345678901234567890.05"),
            "ok": True,
            "born": date(1, 2, 3),
            "local": datetime.fromisoformat("1969-12-31T23:59:59"),
            "seen": datetime(2020, 1, 2, 1, 4, 5, 678901, UTC),
            "clock": time(13, 5, 0, 500000),
            "bytes": b"\0\xff",
            "home": {"town": "Oslo"},
            "weight(kg)": 0.30000000000000004,
            "order": "MATCH",
            "a`b: c.d,\n": "odd",
            "Name": "upper",
            "_id": "reserved",
            "rowid": "own",
            "label": "own too",
            "extra": ["Staff", "x;y"],
        },
        {"id": 2**63 - 1, "tags": [], "huge": 0, "ratio": float("-inf"), "ok": False, "weight(kg)": 1e300},
    ],
    "person": [{"id": "007", "name": "null"}, {"id": "", "name": "\\N"}],
    ODD: [{"id": "x"}],
    "Order": [{"id": "o", "codes": ["p;q", "r"]}, {"id": "p"}],
}
# The label, the ends as label and key, and the properties. `n` is an edge's own key.
EDGES = [
    ("KNOWS", ("Person", 1), ("Person", 2**63 - 1), {"n": 1, "weight": Decimal("0.50"), "from": TEXT, "via": ["x;y"]}),
    ("KNOWS", ("Person", 1), ("Person", 2**63 - 1), {"n": 2, "weight": Decimal("-0.05"), "from": ""}),
    ("KNOWS", ("Person", 1), ("Person", 1), {"n": 1}),
    ("KNOWS", ("person", "007"), (ODD, "x"), {"n": 1}),
    ("FROM", ("Order", "o"), ("person", ""), {}),
    ("FROM", ("Order", "p"), ("person", ""), {"id": "own"}),
]
# This list is made by the rule `set`.
SET = ("Order", "codes")
TYPES = {"huge": pl.UInt64, "seen": pl.Datetime("us", "Europe/Oslo")}


def table(name, rows):
    columns = dict.fromkeys(column for row in rows for column in row)
    series = [pl.Series(column, [row.get(column) for row in rows], TYPES.get(column)) for column in columns]
    pl.DataFrame(series).write_parquet(f"{name}.parquet")
    return f'<Source name="{name}" path="{name}.parquet"/>'


def mapping(source, **maps):
    inner = "".join(f'<Map name="{name}">{escape(text)}</Map>' for name, text in maps.items())
    return f'<Mapping source="{source}">{inner}</Mapping>'


def main():
    parts = [f'<Merge label="{SET[0]}" property="{SET[1]}" rule="set"/>']
    for number, (label, rows) in enumerate(NODES.items()):
        maps = {"node_type_label": label, "key_properties": "id", "properties": "*"}
        if label == "Person":
            maps |= {"properties": "* EXCLUDE (extra)", "extra_labels": "extra"}
        elif label == SET[0]:
            maps |= {"properties": f"unnest({SET[1]}) AS {SET[1]}"}
        parts += [table(f"n{number}", rows), mapping(f"n{number}", **maps)]
    for number, (label, start, end, values) in enumerate(EDGES):
        maps = {"edge_type_label": label, "from_node_type_label": start[0], "to_node_type_label": end[0]}
        maps |= {"from_key_properties": "a", "to_key_properties": "b", "properties": "* EXCLUDE (a, b)"}
        maps |= {"key_properties": "n" if "n" in values else ""}
        parts += [table(f"e{number}", [{"a": start[1], "b": end[1]} | values]), mapping(f"e{number}", **maps)]
    Path("m.xml").write_text(f'<Mappings version="1">{"".join(parts)}</Mappings>')


if __name__ == "__main__":
    main()
