"""Load a graph into an empty Neo4j with UNWIND, on the official driver and its Rust extension.

It makes the constraints first and the key indexes last, uses CREATE and not MERGE, sends rows as lists, sorts them
so that transactions seldom meet, and runs several at once. It sends times as text, since the driver is slow to
encode them. Unlike `load`, it cannot be repeated after a failure.

usage: peer_unwind.py GRAPH URL CONNECTIONS
"""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path
from typing import Any

import neo4j
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

BATCH_ROWS = 10_000


def values(column: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_fixed_size_binary(column.type):
        return [uri.hex() for uri in column.to_pylist()]
    if pa.types.is_temporal(column.type):
        return list(pc.replace_substring(column.cast(pa.string()), " ", "T").to_pylist())
    return list((column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column).to_pylist())


def send(driver: neo4j.Driver, pool: ThreadPoolExecutor, query: str, table: pa.Table) -> None:
    def batch(start: int) -> None:
        rows = list(zip(*map(values, table.slice(start, BATCH_ROWS).columns), strict=True))
        with driver.session(database="neo4j") as session:
            session.execute_write(lambda transaction: transaction.run(query, rows=rows).consume())

    list(pool.map(batch, range(0, table.num_rows, BATCH_ROWS)))


def properties(table: pa.Table, first: int) -> str:
    def value(at: int, field: pa.Field) -> str:
        kind = "date" if pa.types.is_date(field.type) else "localdatetime" if pa.types.is_timestamp(field.type) else ""
        return f"`{field.name}`: {kind}(row[{at}])"

    return ", ".join(value(at, field) for at, field in enumerate(table.schema) if at >= first)


def main() -> None:
    graph, url, connections = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
    manifest = json.loads((graph / "manifest.json").read_text())
    driver = neo4j.GraphDatabase.driver(url, auth=("neo4j", os.environ["NEO4J_PASSWORD"]))
    with driver, ThreadPoolExecutor(connections) as pool:
        for entry in manifest["nodes"]:
            driver.execute_query(f"CREATE CONSTRAINT FOR (n:`{entry['label']}`) REQUIRE n._uri IS UNIQUE")
        for entry in manifest["nodes"]:
            table = pa.concat_tables(pq.read_table(graph / file["path"]) for file in entry["files"]).sort_by("_uri")
            query = f"UNWIND $rows AS row CREATE (:`{entry['label']}` {{{properties(table, 0)}}})"
            send(driver, pool, query, table)
        for entry in manifest["edges"]:
            for (start, end), files in groupby(entry["files"], lambda file: file["ends"]):
                table = pa.concat_tables(pq.read_table(graph / file["path"]) for file in files)
                table = table.drop_columns("_uri").sort_by("_from")
                query = f"""UNWIND $rows AS row MATCH (a:`{start}` {{_uri: row[0]}}) MATCH (b:`{end}` {{_uri: row[1]}})
                    CREATE (a)-[:`{entry["label"]}` {{{properties(table, 2)}}}]->(b)"""
                send(driver, pool, query, table)
        for entry in manifest["nodes"]:
            key = ", ".join(f"n.`{column['name']}`" for column in entry["key"])
            driver.execute_query(f"CREATE INDEX FOR (n:`{entry['label']}`) ON ({key})")


if __name__ == "__main__":
    main()
