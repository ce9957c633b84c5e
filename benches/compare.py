"""Build one graph with Table2Graph, DuckDB and Polars in turn, and check that their counts agree."""

import argparse
import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from measure import Counts, Program, in_turn, table

HERE = Path(__file__).resolve().parent
BINARY = HERE.parent / "target/release/table2graph"


def providers(work: Path, rows: int) -> Path:
    path = work / f"providers-{rows}.csv"
    if not path.exists():
        draft = path.with_suffix(".draft")
        subprocess.run([sys.executable, HERE / "providers/generate.py", str(rows), draft], check=True)
        draft.rename(path)
    return path


def graph_counts(graph: Path) -> Counts:
    stats = json.loads(subprocess.check_output([BINARY, "stats", graph, "--json"]))
    return dict(stats["node_labels"] | stats["edge_labels"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("--rows", type=int, default=418_175, help="rows of the provider file (default: %(default)s)")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each program (default: %(default)s)")
    parser.add_argument("--work", type=Path, default=HERE.parent / "target/bench", help="folder for data and output")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    data, out = providers(options.work, options.rows), options.work / "out"

    build = [BINARY, "build", HERE / "providers/providers.xml", "--source", f"providers={data}", "--out", out]
    programs = [Program("Table2Graph", [str(part) for part in build], out, lambda _: graph_counts(out))]
    for peer in ("DuckDB", "Polars"):
        command = [Path(sys.executable), HERE / f"providers/peer_{peer.lower()}.py", data, out]
        programs.append(Program(f"{peer} {version(peer.lower())}", command, out, json.loads))
    counts = in_turn(programs, options.rounds)
    print(f"All agree on {sum(counts.values()):,} nodes and edges under {len(counts)} labels.\n{table(programs)}")


if __name__ == "__main__":
    main()
