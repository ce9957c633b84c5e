"""The editor: how long a change takes to show, from the edit to its preview and its sample."""

import json
import sqlite3
import statistics
import tempfile
import time
import urllib.request
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from measure import BINARY, Command
from programs import server

TABLES = 60
ROWS = 5000


def many_tables(path: Path) -> Path:
    """Each table but the first refers to one or two earlier ones."""
    with closing(sqlite3.connect(path)) as database, database:
        for table in range(TABLES):
            parents = sorted({table // 2, table * 7 % max(table, 1) // 3} - {table})
            references = "".join(f", table{parent}_id integer REFERENCES table{parent}" for parent in parents)
            database.execute(f"CREATE TABLE table{table} (id integer PRIMARY KEY, name text{references})")
            rows = [(row, f"Name {row}", *(row * 31 % ROWS for _ in parents)) for row in range(ROWS)]
            database.executemany(f"INSERT INTO table{table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
    return path


def measure(name: str, inputs: Command, work: Path, rounds: int) -> None:
    with ExitStack() as stack:
        url = stack.enter_context(server([BINARY, "studio", *inputs, "--out", work / "graph"]))
        address, token = url.split("/?token=")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def call(call: str, **parameters: object) -> Any:
            body = json.dumps({"call": call, **parameters}).encode()
            with direct.open(f"{address}/{token}/api", body) as answer:
                return json.load(answer)

        def show(changes: list[dict[str, object]]) -> float:
            started = time.perf_counter()
            call("edit", version=call("state")["file"]["version"], changes=changes, accepted=[])
            preview = call("preview", opensSourcesAgain=False)
            if preview["mistakes"] or not call("sample"):
                raise SystemExit(f"the preview failed: {preview['mistakes']}")
            return time.perf_counter() - started

        first = show([])
        policies = [["keep", "drop"][number % 2] for number in range(rounds)]
        times = [show([{"change": "attribute", "path": [], "name": "dangling", "value": each}]) for each in policies]
    print(f"{name:<34}first {first:.2f} s, then {statistics.median(times):.2f} s, at most {max(times):.2f} s")


def run(providers: Command, events: Command, work: Path, rounds: int) -> None:
    with tempfile.TemporaryDirectory(dir=work) as name:
        scratch = Path(name)
        measure("Providers", providers, scratch, rounds)
        measure("Events", events, scratch, rounds)
        measure(f"{TABLES} tables in SQLite", [many_tables(scratch / "tables.sqlite")], scratch, rounds)
