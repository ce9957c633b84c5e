"""Build the graph of tpch.xml with hand-written DuckDB SQL.

usage: peer_duckdb.py TABLES_DIR OUT_DIR

Two shortcuts keep it fast and still right for any data: rows are merged only if some key repeats,
and edges are joined to their ends only if some end is missing. An identifier is two 64-bit hashes.
"""

import json
import os
import sys
from pathlib import Path

import duckdb
from shape import EDGES, NODES

TABLES, OUT = Path(sys.argv[1]), Path(sys.argv[2])
db = duckdb.connect(config={"threads": os.cpu_count() or 1, "preserve_insertion_order": False})


def number(query: str) -> int:
    return int(db.execute(query).fetchall()[0][0])


def scan(table: str) -> str:
    return f"read_parquet('{TABLES / table}.parquet')"


def uri(name: str, label: str, key: list[str]) -> str:
    parts = ", ".join(key)
    return f"hash('{label}', {parts}) AS {name}_hi, hash({parts}, '{label}', 1) AS {name}_lo"


def write(label: str, table: str, key: list[str], columns: list[str], uris: list[str], where: str = "true") -> int:
    rows = f"(FROM {scan(table)} WHERE {where})"
    if number(f"SELECT count(*) - count(DISTINCT hash({', '.join(key)})) FROM {scan(table)}"):
        firsts = [f"arg_min({column}, file_row_number) AS {column}" for column in columns if column not in key]
        rows = f"(SELECT {', '.join(key + firsts)} FROM {scan(table)} WHERE {where} GROUP BY ALL)"
    return number(f"COPY (SELECT {', '.join(uris + columns)} FROM {rows}) TO '{OUT / label}.parquet'")


def columns_of(table: str, left_out: list[str]) -> list[str]:
    return [column for column in db.sql(f"FROM {scan(table)}").columns if column not in left_out]


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    db.execute("SET enable_progress_bar = false")
    counts = {}
    for label, node in NODES.items():
        columns = columns_of(node.table, node.left_out)
        counts[label] = write(label, node.table, node.key, columns, [uri("uri", label, node.key)])
    for label, edge in EDGES.items():
        exists = [
            f"EXISTS (FROM {scan(NODES[end].table)} n WHERE "
            + " AND ".join(f"n.{theirs} = {ours}" for theirs, ours in zip(NODES[end].key, key, strict=True))
            + ")"
            for end, key in edge.checked_ends
        ]
        missing = [f"SELECT file_row_number FROM {scan(edge.table)} WHERE NOT {each}" for each in exists]
        dangling = number(f"COPY ({' UNION '.join(missing)}) TO '{OUT / label}.rejects.parquet'")
        columns = columns_of(edge.table, edge.ends[0][1] + edge.ends[1][1]) if edge.own_key else []
        uris = [uri("uri", label, edge.key), uri("from", *edge.ends[0]), uri("to", *edge.ends[1])]
        counts[label] = write(label, edge.table, edge.key, columns, uris, " AND ".join(exists) if dangling else "true")
    print(json.dumps(counts, sort_keys=True))


if __name__ == "__main__":
    main()
