"""Rebuild every row of a SQLite database from the JSON Lines of its `full` graph, and compare them.

usage: rebuild.py DATABASE GRAPH.jsonl

It knows only the database's schema and the rules in the manual.
"""

import json
import re
import sqlite3
import sys
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from pathlib import Path

database = sqlite3.connect(f"file:{sys.argv[1]}?mode=ro", uri=True)
elements = [json.loads(line, parse_float=Decimal) for line in Path(sys.argv[2]).read_text().split("\n") if line]
nodes = {element["uri"]: element for element in elements if element["type"] == "node"}
by_label, leaving = defaultdict(list), {}
for element in elements:
    by_label[element["label"]].append(element)
    leaving[element["label"], element.get("from")] = element.get("to")


def comparable(value):
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, float):
        return Decimal(repr(value))
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d[ T][\d:.]+", value):
        return datetime.fromisoformat(value)
    return value


total = 0
for table, sql in database.execute(
    "SELECT name, sql FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
):
    columns = [row[1] for row in database.execute(f"PRAGMA table_info([{table}])")]
    keys = sorted(database.execute(f"PRAGMA foreign_key_list([{table}])"), key=lambda key: columns.index(key[3]))
    constraints = {column: name for name, column in re.findall(r"CONSTRAINT (\w+) FOREIGN KEY \((\w+)\)", sql)}
    rebuilt = Counter()
    for element in by_label[table]:
        row = dict(element["properties"])
        for position, (_, _, _, column, target_column, *_) in enumerate(keys):
            if element["type"] == "edge":
                target = element[("from", "to")[position]]
            else:
                target = leaving.get((constraints.get(column, f"{table}_{column}"), element["uri"]))
            row[column] = target and nodes[target]["properties"][target_column]
        rebuilt[tuple(comparable(row.get(column)) for column in columns)] += 1
    original = Counter(tuple(map(comparable, row)) for row in database.execute(f"SELECT * FROM [{table}]"))
    assert rebuilt == original, (
        table,
        str(list(rebuilt - original)[:1])[:500],
        str(list(original - rebuilt)[:1])[:500],
    )
    total += original.total()
print(total, "rows are equal")
