"""The inputs, contenders and servers that the workloads share."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

from measure import BINARY, HERE, Command, Counts, Program


def generated(path: Path, command: Command) -> Path:
    """Run `command` with a path to write to, unless it has been run before."""
    if not path.exists():
        draft = path.with_name("draft-" + path.name)
        subprocess.run([*command, draft], check=True, stdout=subprocess.DEVNULL)
        draft.rename(path)
    return path


def ours(name: str, mapping: Command, out: Path, *options: str) -> Program:
    def counts(_: str) -> Counts:
        stats = json.loads(subprocess.check_output([BINARY, "stats", out, "--json"]))
        return dict(stats["node_labels"] | stats["edge_labels"])

    return Program(name, [BINARY, "build", *mapping, "--out", out, *options], out, counts)


def peer(name: str, workload: str, data: Path, out: Path, *before: str) -> Program:
    release = version("pyspark" if name == "Spark" else name.lower())
    command: Command = [sys.executable, HERE / workload / f"peer_{name.lower()}.py", *before, data, out]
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
