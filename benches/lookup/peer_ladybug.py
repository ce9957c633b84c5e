"""Load a `ladybug` export into a database on disk, or run one query there and print how many rows it gives.

usage: peer_ladybug.py DATABASE load EXPORT_DIR
       peer_ladybug.py DATABASE query CYPHER
"""

import os
import sys
import time
from pathlib import Path

import ladybug


def main() -> None:
    path, action, argument = sys.argv[1:]
    connection = ladybug.Connection(ladybug.Database(path, read_only=action == "query"))
    if action == "load":
        os.chdir(argument)
        for statement in Path("load.cypher").read_text().splitlines():
            connection.execute(statement)
        return
    started = time.perf_counter()
    result = connection.execute(argument)
    rows = [] if isinstance(result, list) else result.get_all()
    print(len(rows), time.perf_counter() - started)


if __name__ == "__main__":
    main()
