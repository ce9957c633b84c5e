"""Count the changes between two graphs, by label and property, with a full join of each label's files.

usage: peer_duckdb.py OLD NEW
"""

import json
import sys
from pathlib import Path
from typing import Any

import duckdb


def labels(graph: Path) -> dict[str, Any]:
    manifest = json.loads((graph / "manifest.json").read_text())
    return {entry["label"]: entry for entry in manifest["nodes"] + manifest["edges"]}


def main() -> None:
    graphs = [Path(path) for path in sys.argv[1:]]
    old, new = map(labels, graphs)
    counts: dict[str, int] = {}
    for label in new:
        names = [column["name"] for column in new[label]["properties"]]
        tests = [f'a."{name}" IS DISTINCT FROM b."{name}"' for name in names]
        both = "a._uri IS NOT NULL AND b._uri IS NOT NULL"
        filters = {"added": "a._uri IS NULL", "removed": "b._uri IS NULL"}
        filters["changed"] = f"{both} AND ({' OR '.join(tests) or 'false'})"
        filters |= {f".{name}": f"{both} AND {test}" for name, test in zip(names, tests, strict=True)}
        files = [
            [str(graph / file["path"]) for file in entries[label]["files"]]
            for graph, entries in zip(graphs, (old, new), strict=True)
        ]
        items = ", ".join(f"count(*) FILTER ({test})" for test in filters.values())
        query = f"SELECT {items} FROM read_parquet(?) a FULL JOIN read_parquet(?) b ON a._uri = b._uri"
        [row] = duckdb.execute(query, files).fetchall()
        counts |= {f"{label} {name}": count for name, count in zip(filters, row, strict=True) if count}
    print(json.dumps(counts))


if __name__ == "__main__":
    main()
