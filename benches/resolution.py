"""Entity resolution: the accuracy and the speed of `<SameAs>`, beside Splink's."""

import csv
import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import duckdb
from measure import BINARY, HERE, Command, Program, in_turn, table
from programs import cluster, generated

SCRIPTS = HERE / "matching"
GENERATED = {
    "people": [],
    "people-linked": ["--link"],
    "people-1%": ["--duplicates=0.01"],
    "people-0%": ["--duplicates=0"],
    "people-group": ["--group=2000"],
}


def people(work: Path, name: str, records: int, options: list[str]) -> Path:
    return generated(work / f"{name}-{records}", [sys.executable, SCRIPTS / "people.py", *options, str(records)])


def mapping(data: Path, out: Path) -> Path:
    """The same for every set: all columns but the id, and each table distinct if there are two."""
    files = sorted(data.resolve().glob("[ab].csv"))
    parts, records = [], []
    for file in files:
        with file.open(newline="") as lines:
            columns = ", ".join(f'"{name}"' for name in next(csv.reader(lines))[1:])
        maps = {"node_type_label": file.stem, "key_properties": "id", "properties": columns}
        written = "".join(f'<Map name="{name}">{text}</Map>' for name, text in maps.items())
        parts.append(f'<Source name="{file.stem}" path="{file}"/><Mapping source="{file.stem}">{written}</Mapping>')
        records.append(f'<Records label="{file.stem}" distinct="{str(len(files) > 1).lower()}">{columns}</Records>')
    same_as = f'<SameAs entity="Entity" label="RESOLVES_TO">{"".join(records)}</SameAs>'
    out.write_text(f'<Mappings version="1">{"".join(parts)}{same_as}</Mappings>')
    return out


def clusters_of(graph: Path) -> str:
    """SQL for each record's id and cluster."""
    nodes, edges = graph / "nodes/[ab]/*.parquet", graph / "edges/RESOLVES_TO/**/*.parquet"
    return f"SELECT id, _to AS cluster_id FROM '{nodes}' AS node JOIN '{edges}' ON _from = node._uri"


def scores(data: Path, clusters: str) -> str:
    """Pairwise precision, recall and F1, and how many records are joined. Of two tables, pairs across them count."""
    pairs = "count_if(id[1] = 'a') * count_if(id[1] = 'b')" if (data / "b.csv").exists() else "size * (size - 1) // 2"
    [(found, joined, largest, right, true)] = duckdb.execute(f"""
        WITH own AS ({clusters}), sizes AS (SELECT count(*) AS size, {pairs} AS pairs FROM own GROUP BY cluster_id),
            truth AS (FROM read_csv('{data / "matches.csv"}', header = true, all_varchar = true))
        SELECT sum(pairs), coalesce(sum(size) FILTER (size > 1), 0), max(size),
            (SELECT count(*) FROM truth JOIN own a ON id_a = a.id JOIN own b ON id_b = b.id
             WHERE a.cluster_id = b.cluster_id),
            (SELECT count(*) FROM truth)
        FROM sizes""").fetchall()
    precision, recall, f1 = right / max(found, 1), right / max(true, 1), 2 * right / max(found + true, 1)
    return f"precision {precision:.3f}, recall {recall:.3f}, F1 {f1:.3f}, {joined:,} joined, largest {largest:,}"


def best_of_splink(data: Path, scratch: Path) -> float:
    """Its F1 at the best threshold in hindsight, with or without clustering and single best links."""
    best = 0.0
    for options in [[], ["--one-to-one"]] if (data / "b.csv").exists() else [[]]:
        pairs = scratch / "pairs.csv"
        subprocess.run(
            [sys.executable, SCRIPTS / "peer_splink.py", data, pairs, *options], check=True, capture_output=True
        )
        best = max(best, float(subprocess.check_output([sys.executable, SCRIPTS / "score.py", data, pairs])))
    return best


def accuracy(work: Path, labelled: Path | None, has_peer: bool) -> None:
    """Each labelled set is a folder with `a.csv`, `matches.csv` and perhaps `b.csv`."""
    public = sorted(file.parent for file in labelled.glob("*/matches.csv")) if labelled else []
    for data in public + [people(work, name, 20_000, options) for name, options in GENERATED.items()]:
        with tempfile.TemporaryDirectory(dir=work) as name:
            scratch = Path(name)
            command: Command = [BINARY, "build", mapping(data, scratch / "m.xml"), "--out", scratch / "graph"]
            subprocess.run(command, check=True, capture_output=True)
            is_compared = has_peer and not data.name.startswith(("people-0%", "people-group"))
            peer = f"; Splink's best F1 {best_of_splink(data, scratch):.3f}" if is_compared else ""
            print(f"{data.name:<22}{scores(data, clusters_of(scratch / 'graph'))}{peer}", flush=True)


def speed(work: Path, records: int, rounds: int, limit: str | None, has_peer: bool) -> None:
    """Whole builds from the CSV file. The last one runs on a cluster, and must give the same graph."""
    data, tenth = (people(work, "people", count, []) for count in (records, records // 10))
    with tempfile.TemporaryDirectory(dir=work) as name, ExitStack() as servers:
        scratch = Path(name)

        def ours(name: str, data: Path, out: str, *options: str) -> Program:
            command: Command = [BINARY, "build", mapping(data, scratch / f"{out}.xml"), "--out", scratch / out]
            return Program(name, [*command, "--overwrite", *options], scratch / "nothing", lambda _: None)

        limited = [f"--memory-limit={limit or '2GB'}", f"--spill-dir={work}"]
        programs = [
            ours(f"Table2Graph in {limit or '2GB'}", data, "graph", *limited),
            ours("The same, a tenth of the records", tenth, "tenth", *limited),
        ]
        peer: Command = [sys.executable, SCRIPTS / "peer_splink.py", data, scratch / "splink.parquet", "--clusters"]
        if has_peer:
            programs.append(Program(f"Splink {version('splink')}", peer, scratch / "nothing", lambda _: None))
        in_turn(programs, rounds)
        programs.append(ours("Table2Graph, 2 executors", data, "shared", "--cluster", cluster(servers, 2, work)))
        in_turn(programs[-1:], 1)
        changes = json.loads(subprocess.check_output([BINARY, "diff", scratch / "graph", scratch / "shared", "--json"]))
        if changes["nodes"] or changes["edges"]:
            sys.exit(f"the cluster's graph differs: {changes}")
        print(f"{table(programs)}\nThe cluster's graph is the same.")
        print(f"Table2Graph: {scores(data, clusters_of(scratch / 'graph'))}")
        if has_peer and not programs[2].failure:
            print("Splink:", scores(data, f"FROM '{scratch}/splink.parquet'"))
