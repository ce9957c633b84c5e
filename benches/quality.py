"""Run the eight quality rules over generated observations: together, one by one, and in pyoxigraph."""

import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from measure import BINARY, HERE, Command, Counts, Program, in_turn, table

EXAMPLE = HERE.parent / "mappings/examples/observations"


def run(data: Path, work: Path, rounds: int, limit: str | None, with_peer: bool) -> None:
    rules, out, kept = sorted((EXAMPLE / "rules").glob("*.rq")), work / "out", work / "kept"
    subprocess.run([BINARY, "triples", data, "--out", kept, "--overwrite"], check=True)

    def counts(_: str) -> Counts:
        return {file.stem: len(file.read_text().splitlines()) - 1 for file in out.glob("*.csv")}

    def checks(name: str, source: Path, groups: list[list[Path]], *options: str) -> Program:
        commands: list[Command] = [[BINARY, "check", source, *group, "--out", out, *options] for group in groups]
        # Exit code 3 says that there are violations.
        script = " && ".join(f"{{ {shlex.join(map(str, command))}; [ $? = 3 ]; }}" for command in commands)
        return Program(name, ["sh", "-c", script], out, counts)

    programs = [
        checks("Table2Graph", data, [rules]),
        checks("Table2Graph, kept triples", kept, [rules]),
        checks("Table2Graph, one by one", data, [[rule] for rule in rules]),
    ]
    if limit:
        programs.append(checks(f"Table2Graph in {limit}", data, [rules], f"--memory-limit={limit}"))
    if with_peer:
        peer: Command = [sys.executable, HERE / "rules/peer_pyoxigraph.py", data, out, *rules]
        programs.append(Program(f"pyoxigraph {version('pyoxigraph')}", peer, out, counts))
    print(f"All agree on {in_turn(programs, rounds)}.\n{table(programs)}")
