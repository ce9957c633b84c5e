"""Load N-Triples into Oxigraph's store in memory, and write each rule's rows as CSV.

usage: peer_pyoxigraph.py DATA OUT_DIR RULE...
"""

import sys
from pathlib import Path

import pyoxigraph as ox


def main() -> None:
    data, out, *rules = map(Path, sys.argv[1:])
    out.mkdir(parents=True, exist_ok=True)
    store = ox.Store()
    store.bulk_load(path=data)
    for rule in rules:
        rows = store.query(rule.read_text())
        if isinstance(rows, ox.QuerySolutions):
            rows.serialize(out / f"{rule.stem}.csv", ox.QueryResultsFormat.CSV)


if __name__ == "__main__":
    main()
