"""Index a provider graph and look one hop up in each direction, beside Ladybug."""

import json
import shutil
import statistics
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from measure import BINARY, HERE, Command, Counts, Program, in_turn, table

LOOKUP_ROUNDS = 21


def run(mapping: Command, work: Path, limit: str | None, with_peer: bool) -> None:
    graph, export, database, nothing = (work / name for name in ("graph", "ladybug", "ladybug.db", "out"))
    subprocess.run([BINARY, "build", *mapping, "--out", graph, "--overwrite"], check=True, capture_output=True)
    sizes = {"The graph": size(graph)}
    peer: Command = [sys.executable, HERE / "lookup/peer_ladybug.py", database]
    peer_name = f"Ladybug {version('ladybug')}"
    limited = [f"--memory-limit={limit}"] if limit else []
    steps: dict[str, Command] = {
        "Table2Graph, index": [BINARY, "index", graph, f"--spill-dir={work}", *limited],
        "Table2Graph, report": [BINARY, "report", graph, "--out", work / "report.html"],
    }
    if with_peer:
        subprocess.run([BINARY, "export", graph, "--format=ladybug", "--out", export, "--overwrite"], check=True)
        database.unlink(missing_ok=True)
        steps[f"{peer_name}, load"] = [*peer, "load", export]
    loads = [Program(name, command, nothing, lambda _: {}) for name, command in steps.items()]
    in_turn(loads, 1)
    sizes |= {"Its index": size(graph / "index"), "Its report": size(work / "report.html")}
    print(table(loads), *(f"{name}: {count / 1e6:,.2f} MB" for name, count in sizes.items()), sep="\n")

    query = """SELECT p.npi, p._uri AS provider, t.number, t._uri AS phone FROM Provider p, Phone t,
        (SELECT _from, _to FROM HAS_PHONE ORDER BY _uri LIMIT 1) e WHERE p._uri = e._from AND t._uri = e._to"""
    [row] = json.loads(subprocess.check_output([BINARY, "sql", graph, query, "--format=json"]))
    # Ladybug is asked by its primary key, which is its fastest way.
    for start, key, uri, hop in [
        ("Provider", f"npi: '{row['npi']}'", row["provider"], "-[:HAS_PHONE]->(n:Phone)"),
        ("Phone", f"number: '{row['number']}'", row["phone"], "<-[:HAS_PHONE]-(n:Provider)"),
    ]:
        walk: Command = [BINARY, "walk", graph, f"(:{start} {{{key}}}){hop}", "--format=json"]
        programs = [Program(f"Table2Graph, from a {start}", walk, nothing, lambda out: {"rows": len(json.loads(out))})]
        inside: list[float] = []

        def peer_rows(printed: str, inside: list[float] = inside) -> Counts:
            inside.append(float(printed.split()[1]))
            return {"rows": int(printed.split()[0])}

        if with_peer:
            cypher = f"MATCH (:{start} {{_uri: '{uri}'}}){hop} RETURN n"
            programs.append(Program(peer_name, [*peer, "query", cypher], nothing, peer_rows))
        print(f"{in_turn(programs, LOOKUP_ROUNDS)['rows']} rows\n{table(programs)}")
        if inside:
            print(f"Ladybug's query alone takes {statistics.median(inside):.3f} s")
    shutil.rmtree(graph)
    shutil.rmtree(export, ignore_errors=True)
    database.unlink(missing_ok=True)


def size(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
