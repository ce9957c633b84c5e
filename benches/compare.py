"""Build one graph with Table2Graph and with its peers in turn, and check that their counts agree."""

import argparse
import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import edge_lists
import everyday
import lookups
import previews
import quality
import resolution
import updates
from measure import BINARY, HERE, Command, Counts, Program, in_turn, table
from programs import cluster, generated, ours, peer

WORKLOADS = [
    "providers",
    "tpch",
    "shapes",
    "zip",
    "postgres",
    "formats",
    "labels",
    "cluster",
    "export",
    "lookup",
    "rules",
    "incremental",
    "diff",
    "load",
    "resolution",
    "accuracy",
    "previews",
]
FORMATS = ["neo4j", "ladybug", "neptune", "graphml", "ntriples", "csv", "jsonl"]


def providers(work: Path, rows: int) -> tuple[Path, Command]:
    data = generated(work / f"providers-{rows}.csv", [sys.executable, HERE / "providers/generate.py", str(rows)])
    return data, [HERE / "providers/providers.xml", "--source", f"providers={data}"]


def tpch(work: Path) -> tuple[Path, Command]:
    generator = Path(sys.executable).with_name("tpchgen-cli")
    data = generated(work / "tpch-1", [generator, "parquet", "--scale-factor", "1", "--output-dir"])
    sources = [f"--source={path.stem}={path}" for path in data.glob("*.parquet")]
    return data, [HERE / "tpch/tpch.xml", *sources]


def zipped(data: Path, mapping: Command, out: Path, rounds: int) -> None:
    """Build from a zip archive, beside building from the plain file and only decompressing the archive."""
    archive = data.with_suffix(".zip")
    if not archive.exists():
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
            members.write(data, data.name)
    programs = [ours("Table2Graph, zipped", [mapping[0], "--source", f"providers={archive}"], out)]
    programs.append(ours("Table2Graph, unzipped", mapping, out))
    programs.append(
        Program("Decompressing alone", [sys.executable, "-m", "zipfile", "-t", archive], out, lambda _: None)
    )
    in_turn(programs, rounds)
    print(table(programs))


def exports(mapping: Command, work: Path, formats: list[str], rounds: int) -> None:
    """Export one graph to each format, beside DuckDB's copy of its Parquet files to CSV."""
    graph, out, sizes = work / "graph", work / "out", {}
    subprocess.run([BINARY, "build", *mapping, "--out", graph, "--overwrite"], check=True, capture_output=True)
    elements = json.loads(subprocess.check_output([BINARY, "stats", graph, "--json"]))["conciseness"]

    def program(name: str, command: Command) -> Program:
        def weigh(_: str) -> Counts:
            sizes[name] = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
            return {}

        return Program(name, command, out, weigh)

    programs = [program(name, [BINARY, "export", graph, "--format", name, "--out", out / name]) for name in formats]
    copy: Command = [sys.executable, HERE / "export/peer_duckdb.py", graph, out]
    programs.append(program(f"DuckDB {version('duckdb')}, to CSV", copy))
    in_turn(programs, rounds)
    shutil.rmtree(graph)
    print(table(programs))
    for each in (each for each in programs if not each.failure):
        print(
            f"{each.name:<34}{elements / each.median / 1e6:>6.1f} million elements/s{sizes[each.name] / 1e9:>8.2f} GB"
        )


def keep_current(workload: str, inputs: everyday.Inputs, rows: int, rounds: int, limit: str | None) -> None:
    def shape(name: str) -> updates.Source:
        return updates.Source(name, HERE / f"shapes/{name}.xml", inputs.file(f"{name}.csv"))

    own = updates.Source("providers", HERE / "providers/providers.xml", providers(inputs.work, rows)[0])
    if workload == "diff":
        return updates.diff(own, inputs.work, rounds, limit)
    for source in [own, shape("payments"), shape("clicks")] if workload == "incremental" else []:
        updates.incremental(source, inputs.work, rounds)
    for source in [own, shape("payments")] if workload == "load" else []:
        updates.load(source, inputs.work, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("workload", nargs="?", default="providers", choices=WORKLOADS)
    parser.add_argument("--rows", type=int, default=418_175, help="rows of the provider file (default: %(default)s)")
    parser.add_argument("--shapes", nargs="+", default=list(everyday.SHAPES), choices=list(everyday.SHAPES))
    parser.add_argument("--scale", type=float, default=1, help="of the shapes and formats (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="of the shapes (default: %(default)s)")
    parser.add_argument("--staged", action="store_true", help="give the bytes that each shape stages on a cluster")
    parser.add_argument("--triples", type=int, default=8_000_000, help="for the rules (default: %(default)s)")
    parser.add_argument("--records", type=int, default=1_000_000, help="to resolve (default: %(default)s)")
    parser.add_argument(
        "--data", type=Path, help="for the accuracy, a folder of labelled sets besides the generated ones"
    )
    parser.add_argument("--rounds", type=int, default=3, help="runs of each program (default: %(default)s)")
    parser.add_argument("--memory-limit", metavar="SIZE", help="also run Table2Graph under this limit")
    parser.add_argument("--peers", nargs="*", metavar="NAME", help="DuckDB, Polars or Spark (default: by workload)")
    parser.add_argument("--formats", nargs="+", default=FORMATS, choices=FORMATS, help="to export (default: all)")
    parser.add_argument("--work", type=Path, default=HERE.parent / "target/bench", help="folder for data and output")
    options = parser.parse_args()
    work, on_cluster = options.work.resolve(), options.workload == "cluster"
    work.mkdir(parents=True, exist_ok=True)
    workload, out = "providers" if on_cluster else options.workload, work / "out"
    if workload == "rules":
        generator: Command = [sys.executable, quality.EXAMPLE / "generate.py", str(options.triples)]
        data = generated(work / f"observations-{options.triples}.nt", generator)
        return quality.run(data, work, options.rounds, options.memory_limit, options.peers != [])
    if workload == "resolution":
        return resolution.speed(work, options.records, options.rounds, options.memory_limit, options.peers != [])
    if workload == "accuracy":
        return resolution.accuracy(work, options.data, options.peers != [])
    inputs = everyday.Inputs(work, options.scale, options.seed)
    if workload == "shapes" and options.staged:
        return everyday.staged_bytes(inputs, options.shapes)
    if workload == "shapes":
        peers = ["DuckDB", "Polars"] if options.peers is None else options.peers
        return everyday.shapes(inputs, options.shapes, peers, options.memory_limit, options.rounds)
    if workload in ("incremental", "diff", "load"):
        return keep_current(workload, inputs, options.rows, options.rounds, options.memory_limit)
    if workload == "postgres":
        return everyday.postgres(inputs, options.rounds)
    if workload == "labels":
        return edge_lists.run(inputs, options.rounds)
    if workload == "formats":
        return everyday.formats(inputs, options.rounds)
    data, mapping = tpch(work) if workload == "tpch" else providers(work, options.rows)
    if workload == "previews":
        return previews.run(mapping, everyday.mapping_of(inputs.file("events.jsonl")), work, options.rounds)
    if workload == "zip":
        return zipped(data, mapping, out, options.rounds)
    if workload == "export":
        return exports(mapping, work, options.formats, options.rounds)
    if workload == "lookup":
        return lookups.run(mapping, work, options.memory_limit, options.peers != [])

    with ExitStack() as servers:
        programs = [ours("Table2Graph", mapping, out)]
        if limit := options.memory_limit:
            limited = [f"--memory-limit={limit}", f"--spill-dir={work}"]
            programs.append(ours(f"Table2Graph in {limit}", mapping, out, *limited))
        for count in (1, 2) if on_cluster else ():
            address = cluster(servers, count, work)
            programs.append(ours(f"Table2Graph, executors: {count}", mapping, out, "--cluster", address))
        peers = options.peers if options.peers is not None else ["Spark"] if on_cluster else ["DuckDB", "Polars"]
        programs += [peer(name, workload, data, out) for name in peers]
        counts = in_turn(programs, options.rounds)
    print(f"All agree on {sum(counts.values()):,} nodes and edges under {len(counts)} labels.\n{table(programs)}")
    if on_cluster:
        print("Peak memory is that of the command alone, without executors or Spark's Java process.")


if __name__ == "__main__":
    main()
