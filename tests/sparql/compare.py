"""Compare the files that `check --format json` wrote with pyoxigraph's answers, and print how many rows agree.

usage: compare.py DATA RULES_DIR OUT_DIR
"""

import sys
from pathlib import Path

import pyoxigraph as ox
from solutions import read, rows, same

data, rules, out = map(Path, sys.argv[1:])
store, total = ox.Store(), 0
store.load(path=data)
for rule in sorted(rules.glob("*.rq")):
    ours, theirs = read((out / f"{rule.stem}.json").read_bytes()), rows(store.query(rule.read_text()))
    assert same(ours, theirs, by_value=True), f"{rule.read_text()}\nours {ours[:9]}\ntheirs {theirs[:9]}"
    total += len(ours)
print(total)
