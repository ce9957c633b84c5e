"""Build one graph with Table2Graph and with its peers in turn, and check that their counts agree."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

import lookups
import quality
from measure import BINARY, HERE, Command, Counts, Program, in_turn, table

WORKLOADS = ["providers", "tpch", "cluster", "export", "lookup", "rules"]
FORMATS = ["neo4j", "ladybug", "neptune", "graphml", "ntriples", "csv", "jsonl"]


def generated(path: Path, command: Command) -> Path:
    """Run `command` with a path to write to, unless it has been run before."""
    if not path.exists():
        draft = path.with_name(path.name + ".draft")
        subprocess.run([*command, draft], check=True, stdout=subprocess.DEVNULL)
        draft.rename(path)
    return path


def providers(work: Path, rows: int) -> tuple[Path, Command]:
    data = generated(work / f"providers-{rows}.csv", [sys.executable, HERE / "providers/generate.py", str(rows)])
    return data, [HERE / "providers/providers.xml", "--source", f"providers={data}"]


def tpch(work: Path) -> tuple[Path, Command]:
    generator = Path(sys.executable).with_name("tpchgen-cli")
    data = generated(work / "tpch-1", [generator, "parquet", "--scale-factor", "1", "--output-dir"])
    sources = [f"--source={path.stem}={path}" for path in data.glob("*.parquet")]
    return data, [HERE / "tpch/tpch.xml", *sources]


def ours(name: str, mapping: Command, out: Path, *options: str) -> Program:
    def counts(_: str) -> Counts:
        stats = json.loads(subprocess.check_output([BINARY, "stats", out, "--json"]))
        return dict(stats["node_labels"] | stats["edge_labels"])

    return Program(name, [BINARY, "build", *mapping, "--out", out, *options], out, counts)


def peer(name: str, workload: str, data: Path, out: Path) -> Program:
    release = version("pyspark" if name == "Spark" else name.lower())
    command: Command = [sys.executable, HERE / workload / f"peer_{name.lower()}.py", data, out]
    return Program(f"{name} {release}", command, out, lambda printed: json.loads(printed.splitlines()[-1]))


@contextmanager
def server(command: Command) -> Iterator[str]:
    """Run a scheduler or an executor, and give the address at which it says that it is ready."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1] if process.stdout else ""
        finally:
            process.terminate()


def cluster(servers: ExitStack, executors: int, work: Path) -> str:
    address = servers.enter_context(server([BINARY, "scheduler", "--port", "0"]))
    for core in sorted(os.sched_getaffinity(0))[:executors]:
        executor: Command = [BINARY, "executor", "--scheduler", address, "--cores", "1", "--work-dir", work]
        servers.enter_context(server(["taskset", "--cpu-list", str(core), *executor]))
    return address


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


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("workload", nargs="?", default="providers", choices=WORKLOADS)
    parser.add_argument("--rows", type=int, default=418_175, help="rows of the provider file (default: %(default)s)")
    parser.add_argument("--triples", type=int, default=8_000_000, help="for the rules (default: %(default)s)")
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
    data, mapping = tpch(work) if workload == "tpch" else providers(work, options.rows)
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
