"""Inputs that differ from the provider file: narrow rows, heavy merging, compression, nesting and databases."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from measure import BINARY, HERE, Command, Program, in_turn, table
from programs import cluster, generated, ours, peer

# Each shape's file. Its name starts with the kind of its rows, which is also that of its mapping and source.
SHAPES = {
    "payments": "payments.csv",
    "payments-gzip": "payments.csv.gz",
    "clicks": "clicks.csv",
    "clicks-parquet": "clicks.parquet",
    "events": "events.jsonl",
}
# Each format's file, and its share of the rows of `payments`.
FORMATS = {
    "CSV": ("payments.csv", 0.1),
    "5,000 small CSV files": ("small", 0.1),
    "JSON array": ("payments.json", 0.1),
    "XML": ("payments.xml", 0.1),
    "SQLite": ("payments.sqlite", 0.1),
    "Excel": ("payments.xlsx", 0.02),
}
POSTGRES_SHARE = 0.4


@dataclass
class Inputs:
    work: Path
    scale: float
    seed: int

    def file(self, name: str, share: float = 1) -> Path:
        scale = f"{self.scale * share:g}"
        folder = self.work / f"shapes-{scale}-{self.seed}"
        folder.mkdir(exist_ok=True)
        generator: Command = [sys.executable, HERE / "shapes/generate.py", kind_of(name), scale, str(self.seed)]
        return generated(folder / name, generator)

    @property
    def out(self) -> Path:
        return self.work / "out"


def kind_of(name: str) -> str:
    return name.split(".")[0]


def mapping_of(data: Path) -> Command:
    kind = kind_of(data.name)
    return [HERE / f"shapes/{kind}.xml", f"--source={kind}={data}"]


def shapes(inputs: Inputs, names: list[str], peers: list[str], limit: str | None, rounds: int) -> None:
    for name in names:
        data = inputs.file(SHAPES[name])
        limited = [f"--memory-limit={limit}", f"--spill-dir={inputs.work}"] if limit else []
        programs = [ours(f"Table2Graph in {limit}" if limit else "Table2Graph", mapping_of(data), inputs.out, *limited)]
        programs += [peer(each, "shapes", data, inputs.out, kind_of(data.name)) for each in peers]
        counts = in_turn(programs, rounds)
        print(f"{name}: all agree on {sum(counts.values()):,} nodes and edges.\n{table(programs)}\n", flush=True)


def staged_bytes(inputs: Inputs, names: list[str]) -> None:
    with ExitStack() as servers:
        address = cluster(servers, 2, inputs.work)
        for name in names:
            explain: Command = [BINARY, "explain", *mapping_of(inputs.file(SHAPES[name])), "--analyze"]
            plan = subprocess.check_output([*explain, "--cluster", address], text=True, cwd=inputs.work)
            print(f"{name}: {sum(map(int, re.findall(r'([0-9]+) bytes staged', plan))) / 1e6:,.0f} MB staged")


def postgres(inputs: Inputs, rounds: int) -> None:
    """Build `payments` from a table with a primary key and from one without, beside a bare binary COPY."""
    url = os.environ["TABLE2GRAPH_POSTGRES"] + "/postgres"
    data = inputs.file("payments.csv", POSTGRES_SHARE)
    psql: Command = ["psql", url, "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"]
    for statement in (
        "CREATE TABLE payments (id bigint, payer text, payee text, paid_at timestamp, amount numeric(9, 2))",
        "COPY payments FROM STDIN (FORMAT csv, HEADER)",
        "CREATE TABLE keyless AS TABLE payments",
        "ALTER TABLE payments ADD PRIMARY KEY (id)",
        "VACUUM ANALYZE",
        "CHECKPOINT",
    ):
        with data.open() as rows:
            subprocess.run([*psql, "--command", statement], stdin=rows, check=True)
    copy = [*psql, f"--output={os.devnull}", "--command", "COPY payments TO STDOUT (FORMAT binary)"]
    programs = [Program("A bare binary COPY", copy, inputs.out, lambda _: None)]
    for name in ("payments", "keyless"):
        mapping = from_database(inputs.work / f"{name}.xml", "${env:TABLE2GRAPH_POSTGRES}/postgres", name)
        programs.append(ours(f"Table2Graph, table {name}", [mapping], inputs.out))
    programs.append(ours("Table2Graph, from CSV", mapping_of(data), inputs.out))
    counts = in_turn(programs, rounds)
    print(f"All builds agree on {sum(counts.values()):,} nodes and edges.\n{table(programs)}")


def from_database(mapping: Path, url: str, name: str) -> Path:
    """Write the mapping of `payments` for a table of a database."""
    text = (HERE / "shapes/payments.xml").read_text()
    mapping.write_text(text.replace('path="payments.csv"', f'url="{url}" table="{name}"'))
    return mapping


def formats(inputs: Inputs, rounds: int) -> None:
    """Build `payments` from each format, check the counts against its CSV, and give the rate."""
    for title, (name, share) in FORMATS.items():
        rows = inputs.file("payments.csv", share)
        data = generated(rows.with_name(name), [sys.executable, HERE / "formats/convert.py", rows])
        mapping: Command = [HERE / "shapes/payments.xml", f"--source=payments={data}"]
        if data.suffix == ".sqlite":
            mapping = [from_database(inputs.work / "sqlite.xml", f"sqlite:{data}", "payments")]
        program = ours(title, mapping, inputs.out)
        count = in_turn([program, ours("The same rows as CSV", mapping_of(rows), inputs.out)], rounds)["PAID"]
        size = sum(path.stat().st_size for path in [data, *data.glob("*")] if path.is_file()) / 1e6
        rates = f"{count / program.median / 1e6:>7.2f} million rows/s{size / program.median:>7.0f} MB/s"
        print(
            f"{title:<24}{count:>11,} rows{program.median:>7.2f} s{rates}{program.peak_bytes / 1e9:>7.2f} GB",
            flush=True,
        )
