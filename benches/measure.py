"""Run whole processes in turn, and report their time and peak memory."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
BINARY = HERE.parent / "target/release/table2graph"
Command = list[str | Path]
Counts = dict[str, int]


@dataclass
class Program:
    """One contender. It writes into `out`, and `counts` turns what it printed into any counts per label."""

    name: str
    command: Sequence[str | Path]
    out: Path
    counts: Callable[[str], Counts | None]
    prepare: Callable[[], object] | None = None
    """Runs before each round, and is not timed."""
    seconds: list[float] = field(default_factory=list)
    peak_bytes: int = 0
    failure: str | None = None

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def run(self) -> Counts | None:
        shutil.rmtree(self.out, ignore_errors=True)
        if self.prepare:
            self.prepare()
        # Pages that the last program left unwritten would otherwise be this one's cost.
        os.sync()
        with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
            started = time.perf_counter()
            process = subprocess.Popen(self.command, stdout=stdout, stderr=stderr)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - started
            process.returncode = os.waitstatus_to_exitcode(status)
            stdout.seek(0)
            stderr.seek(0)
            printed, complaint = stdout.read(), stderr.read().strip().splitlines()
        counts = None
        if process.returncode == 0:
            self.seconds.append(seconds)
            self.peak_bytes = max(self.peak_bytes, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
            counts = self.counts(printed)
        else:
            self.failure = f"exit {process.returncode} after {seconds:.0f} s: {complaint[-1:] or 'no message'}"
        shutil.rmtree(self.out, ignore_errors=True)
        print(f"  {self.name}: {self.failure or f'{seconds:.2f} s'}", file=sys.stderr)
        return counts


def in_turn(programs: Sequence[Program], rounds: int) -> Counts:
    """Run each program once a round, and return the counts, on which all must agree."""
    agreed: Counts | None = None
    for _ in range(rounds):
        for program in (each for each in programs if not each.failure):
            counts = program.run()
            if program.failure and program is programs[0]:
                sys.exit(f"{program.name} failed: {program.failure}")
            agreed = agreed or counts
            if counts not in (None, agreed):
                sys.exit(f"the counts differ:\n{programs[0].name}: {agreed}\n{program.name}: {counts}")
    return agreed or {}


def table(programs: Sequence[Program]) -> str:
    """Each program's median time, its ratio to the first program's, and its peak memory."""
    lines = [f"{'':<34}{'median':>10}{'ratio':>8}{'peak memory':>14}"]
    for program in programs:
        if program.failure:
            lines.append(f"{program.name:<34}failed: {program.failure}")
        else:
            ratio = program.median / programs[0].median
            lines.append(f"{program.name:<34}{program.median:>8.3f} s{ratio:>8.2f}{program.peak_bytes / 1e9:>11.2f} GB")
    return "\n".join(lines)
