"""Copy each label of a stored graph to one CSV file with DuckDB, with the columns of the neo4j export.

usage: peer_duckdb.py GRAPH OUT_DIR
"""

import json
import sys
from pathlib import Path

import duckdb

GRAPH, OUT = Path(sys.argv[1]), Path(sys.argv[2])


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    manifest = json.loads((GRAPH / "manifest.json").read_text())
    connection = duckdb.connect(config={"preserve_insertion_order": False})
    for number, entry in enumerate(manifest["nodes"] + manifest["edges"]):
        rows = connection.read_parquet([str(GRAPH / file["path"]) for file in entry["files"]])
        if "_from" in rows.columns:
            rows = rows.project("* EXCLUDE (_uri) REPLACE (hex(_from) AS _from, hex(_to) AS _to)")
        else:
            rows = rows.project("* REPLACE (hex(_uri) AS _uri)")
        rows.write_csv(str(OUT / f"{number}.csv"))


if __name__ == "__main__":
    main()
