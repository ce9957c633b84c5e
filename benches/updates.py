"""Keeping a graph current: incremental builds, `diff`, and `load` into Neo4j."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import islice
from pathlib import Path

import neo4j
from measure import BINARY, HERE, Command, Counts, Program, in_turn, table
from programs import ours

sys.path.append(str(HERE.parent / "tests/servers/neo4j_community"))
from launcher import PASSWORD, VERSION, Neo4j

NEW_SHARE = 0.01


class Source:
    """A CSV file with one record on each line, and the mapping that reads it under a name."""

    def __init__(self, name: str, mapping: Path, data: Path) -> None:
        self.name, self.mapping, self.data = name, mapping, data
        with open(data, "rb") as lines:
            self.rows = sum(1 for _ in lines) - 1
        self.new_rows = int(self.rows * NEW_SHARE)

    def part(self, out: Path, start: int, end: int, change: Callable[[int, bytes], bytes] | None = None) -> Path:
        """Writes the header and a range of the rows."""
        out.parent.mkdir(exist_ok=True)
        with open(self.data, "rb") as lines, open(out, "wb") as part:
            part.write(next(lines))
            rows = islice(lines, start, end)
            part.writelines(map(change, range(start, end), rows) if change else rows)
        return out

    def reading(self, path: Path) -> Command:
        return [self.mapping, "--source", f"{self.name}={path}"]

    def build(self, path: Path, out: Path, *options: str) -> None:
        command = [BINARY, "build", *self.reading(path), "--out", out, "--overwrite", *options]
        subprocess.run(command, check=True, capture_output=True)


def incremental(source: Source, work: Path, rounds: int) -> None:
    """The last 1% of the rows arrive as a new file."""
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        rows, graph = folder / "rows", folder / "graph"
        source.part(rows / "1.csv", 0, source.rows - source.new_rows)
        new = source.part(rows / "2.csv", source.rows - source.new_rows, source.rows)

        def build_without_new() -> None:
            shutil.rmtree(graph, ignore_errors=True)
            new.rename(folder / "aside")
            source.build(rows, graph, "--incremental")
            (folder / "aside").rename(new)

        update = replace(ours("One new file", source.reading(rows), graph, "--incremental"), out=folder / "nothing")
        programs = [
            ours("A full build", source.reading(rows), folder / "full"),
            ours("A first incremental build", source.reading(rows), folder / "full", "--incremental"),
            replace(update, prepare=build_without_new, seconds=[]),
            replace(update, name="Nothing changed", seconds=[]),
        ]
        in_turn(programs, rounds)
        labels = json.loads(subprocess.check_output([BINARY, "stats", graph, "--json"]))["incremental"]
        rebuilt = {label: each["reason"] for label, each in labels.items() if each["action"] == "rebuilt"}
        print(f"{source.name}\n{table(programs)}\nRebuilt for the new file: {rebuilt or 'nothing'}\n")


def two_versions(providers: Source, folder: Path) -> tuple[Path, Path]:
    """Two graphs with no file in common. Of the rows, 1% are removed, 1% are added and 1% have another value."""

    def change(row: int, line: bytes) -> bytes:
        return line if row % 100 else line.replace(b'","', b'","x', 1)

    old, new = folder / "old", folder / "new"
    providers.build(providers.part(folder / "old.csv", 0, providers.rows - providers.new_rows), old)
    providers.build(providers.part(folder / "new.csv", providers.new_rows, providers.rows, change), new)
    return old, new


def diff(providers: Source, work: Path, rounds: int, limit: str | None) -> None:
    def counts(printed: str) -> Counts:
        found: Counts = {}
        for label, changes in (json.loads(printed)["nodes"] | json.loads(printed)["edges"]).items():
            values = {f".{name}": sum(counts.values()) for name, counts in changes.pop("properties").items()}
            found |= {f"{label} {name}": count for name, count in (changes | values).items() if count}
        return found

    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        graphs, nothing = two_versions(providers, folder), folder / "nothing"
        command: Command = [BINARY, "diff", *graphs, "--json"]
        peer: Command = [sys.executable, HERE / "diff/peer_duckdb.py", *graphs]
        programs = [
            Program("Table2Graph", command, nothing, counts),
            Program(
                "Table2Graph, with the list",
                [*command, "--out", folder / "list.parquet", "--overwrite"],
                nothing,
                counts,
            ),
            Program(f"DuckDB {version('duckdb')}", peer, nothing, json.loads),
        ]
        if limit:
            limited: Command = [*command, f"--memory-limit={limit}", f"--spill-dir={work}"]
            programs.insert(1, Program(f"Table2Graph in {limit}", limited, nothing, counts))
        agreed = in_turn(programs, rounds)
    changes = sum(count for name, count in agreed.items() if " ." not in name)
    print(f"All agree on {changes:,} changed elements.\n{table(programs)}")


def load(source: Source, work: Path, rounds: int) -> None:
    """Each program loads the same graph into an emptied server. A first round warms the server up."""
    os.environ["NEO4J_PASSWORD"] = PASSWORD
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        old, graph = folder / "old", folder / "graph"
        source.build(source.part(folder / "old.csv", source.new_rows, source.rows), old)
        source.build(source.part(folder / "new.csv", 0, source.rows - source.new_rows), graph)
        server = Neo4j(folder / "neo4j", heap="6g", more={"server.memory.pagecache.size": "2g"})
        with server.serving(), neo4j.GraphDatabase.driver(server.url, auth=("neo4j", PASSWORD)) as driver:

            def run(query: str) -> list[list[str]]:
                with driver.session() as session:
                    return session.run(query).values()

            def counts(_: str) -> Counts:
                run("CALL db.awaitIndexes()")
                nodes = run("MATCH (n:!_Table2Graph) RETURN labels(n)[0], count(*)")
                return {label: int(count) for label, count in nodes + run("MATCH ()-[r]->() RETURN type(r), count(*)")}

            def empty() -> None:
                for kind, shown in (("CONSTRAINT", "CONSTRAINTS"), ("INDEX", "RANGE INDEXES")):
                    for [rule] in run(f"SHOW {shown} YIELD name"):
                        run(f"DROP {kind} `{rule}`")
                run("MATCH ()-[r]->() CALL (r) { DELETE r } IN TRANSACTIONS OF 20000 ROWS")
                run("MATCH (n) CALL (n) { DELETE n } IN TRANSACTIONS OF 20000 ROWS")

            def loading(graph: Path, *options: str | Path) -> Command:
                return [BINARY, "load", graph, "--to", server.url, "--decimals=float", *options]

            def script(connections: int) -> Program:
                command: Command = [sys.executable, HERE / "load/peer_unwind.py", graph, server.url, str(connections)]
                return Program(f"UNWIND, {connections} connections", command, folder / "nothing", counts, empty)

            back = partial(subprocess.run, loading(old, "--since", graph), check=True, capture_output=True)
            programs = [
                Program("Table2Graph", loading(graph), folder / "nothing", counts, empty),
                Program("Table2Graph, repeated", loading(graph), folder / "nothing", counts),
                Program("Table2Graph, --since", loading(graph, "--since", old), folder / "nothing", counts, back),
                *map(script, (2, 4)),
            ]
            in_turn([replace(programs[index], seconds=[]) for index in (0, -1)], 1)
            elements = sum(in_turn(programs, rounds).values())
    print(f"{source.name}: {elements:,} elements, Neo4j {VERSION}, driver {version('neo4j')}\n{table(programs)}\n")
