"""Write the rows of `payments` in the format that a name's extension says. With none, as a folder of small files.

usage: convert.py PAYMENTS.csv OUT
"""

import csv
import json
import sqlite3
import sys
from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from pathlib import Path

from openpyxl import Workbook  # type: ignore[import-untyped]

SMALL_FILES = 5000
COLUMNS = ["id", "payer", "payee", "paid_at", "amount"]
Rows = list[tuple[int, str, str, str, float]]


def small_files(rows: Rows, out: Path) -> None:
    out.mkdir()
    for number in range(SMALL_FILES):
        with (out / f"{number:04}.csv").open("w", newline="") as file:
            own = rows[number * len(rows) // SMALL_FILES : (number + 1) * len(rows) // SMALL_FILES]
            csv.writer(file).writerows([COLUMNS, *own])


def json_array(rows: Rows, out: Path) -> None:
    out.write_text(json.dumps([dict(zip(COLUMNS, row, strict=True)) for row in rows], indent=1))


def xml(rows: Rows, out: Path) -> None:
    def record(row: tuple[object, ...]) -> str:
        children = "".join(f"<{name}>{value}</{name}>" for name, value in zip(COLUMNS[1:], row[1:], strict=True))
        return f'<payment id="{row[0]}">{children}</payment>\n'

    out.write_text(f"<payments>\n{''.join(map(record, rows))}</payments>\n")


def sqlite(rows: Rows, out: Path) -> None:
    columns = "id INTEGER PRIMARY KEY, payer TEXT, payee TEXT, paid_at DATETIME, amount DECIMAL(9,2)"
    with closing(sqlite3.connect(out)) as database, database:
        database.execute(f"CREATE TABLE payments ({columns})")
        database.executemany("INSERT INTO payments VALUES (?, ?, ?, ?, ?)", rows)


def excel(rows: Rows, out: Path) -> None:
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("payments")
    sheet.append(COLUMNS)
    for number, payer, payee, paid_at, amount in rows:
        sheet.append([number, payer, payee, datetime.fromisoformat(paid_at), amount])
    workbook.save(out)


WRITERS: dict[str, Callable[[Rows, Path], None]] = {
    "": small_files,
    ".json": json_array,
    ".xml": xml,
    ".sqlite": sqlite,
    ".xlsx": excel,
}


def main() -> None:
    source, out = map(Path, sys.argv[1:])
    with source.open(newline="") as file:
        _, *written = csv.reader(file)
    WRITERS[out.suffix]([(int(row[0]), row[1], row[2], row[3], float(row[4])) for row in written], out)


if __name__ == "__main__":
    main()
