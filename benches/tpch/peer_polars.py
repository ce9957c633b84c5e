"""Build the graph of tpch.xml with hand-written Polars.

usage: peer_polars.py TABLES_DIR OUT_DIR

Two shortcuts keep it fast and still right for any data: rows are merged only if some key repeats,
and edges are joined to their ends only if some end is missing. An identifier is two 64-bit hashes.
"""

import json
import sys
from pathlib import Path

import polars as pl
from shape import EDGES, NODES

TABLES, OUT = Path(sys.argv[1]), Path(sys.argv[2])


def scan(table: str) -> pl.LazyFrame:
    return pl.scan_parquet(TABLES / f"{table}.parquet")


def uri(name: str, label: str, key: list[str]) -> list[pl.Expr]:
    seed = sum(label.encode())
    return [pl.struct(key).hash(seed + n).alias(f"{name}_{half}") for n, half in enumerate(("hi", "lo"))]


def write(label: str, rows: pl.LazyFrame, key: list[str], uris: list[pl.Expr], left_out: list[str]) -> int:
    count, distinct = rows.select(pl.len(), pl.struct(key).hash().n_unique()).collect(engine="streaming").row(0)
    if distinct < count:
        rows = rows.group_by(key).agg(pl.all().first(ignore_nulls=True))
    path = OUT / f"{label}.parquet"
    rows.with_columns(uris).drop(left_out).sink_parquet(path, compression="snappy", maintain_order=False)
    return int(pl.scan_parquet(path).select(pl.len()).collect().item())


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    counts = {}
    for label, node in NODES.items():
        counts[label] = write(label, scan(node.table), node.key, uri("uri", label, node.key), node.left_out)
    for label, edge in EDGES.items():
        rows = scan(edge.table) if edge.own_key else scan(edge.table).select(edge.key)
        for end, key in edge.checked_ends:
            nodes = scan(NODES[end].table).select(NODES[end].key)
            missing = rows.select(key).with_row_index().join(nodes, left_on=key, right_on=NODES[end].key, how="anti")
            dangling = missing.collect(engine="streaming")
            if dangling.height:
                dangling.write_parquet(OUT / f"{label}.{end}.rejects.parquet")
                rows = rows.join(nodes, left_on=key, right_on=NODES[end].key, how="semi", maintain_order="left")
        uris = uri("uri", label, edge.key) + uri("from", *edge.ends[0]) + uri("to", *edge.ends[1])
        counts[label] = write(label, rows, edge.key, uris, [name for name in edge.key if name not in edge.own_key])
    print(json.dumps(counts, sort_keys=True))


if __name__ == "__main__":
    main()
