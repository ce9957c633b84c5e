"""Compare an export of the awkward graph with its source values, converted by the rules in docs/export.md.

usage: read_back.py FORMAT
"""

import json
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal

import awkward
import loaders

FORMAT = sys.argv[1]
RENAMED = {
    "ladybug": {"person": "person_2", awkward.ODD: "a`b;'c_d", "Name": "Name_2", "_id": "_id_2", "rowid": "rowid_2"}
    | {"from": "from_2", "a`b: c.d,\n": "a`b: c.d,_"},
    "graphml": {"a`b: c.d,\n": "a`b: c.d,_"},
    "neo4j": {"weight(kg)": "weight_kg_", "a`b: c.d,\n": "a`b_ c.d,_"},
    "neptune": {"weight(kg)": "weight_kg_", "a`b: c.d,\n": "a`b:_c.d__", awkward.ODD: "a`b_'c.d", "x;y": "x_y"},
}.get(FORMAT, {})
AS_TEXT = {
    "ladybug": {"clock", "home"},
    "graphml": {"id", "tags", "holes", "numbers", "codes", "via", "huge", "price", "weight", "bytes", "home"}
    | {"born", "local", "seen", "clock"},
    "neo4j": {"holes", "huge", "price", "weight", "bytes", "home"},
    "neptune": {"tags", "holes", "numbers", "via", "huge", "price", "weight", "bytes", "home", "seen", "clock"},
}.get(FORMAT, set())


def text(value):
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, time):
        return value.isoformat().rstrip("0")
    if isinstance(value, date):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, str | Decimal):
        return str(value)
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def converted(name, value):
    if name in AS_TEXT or FORMAT == "csv":
        return text(value)
    if FORMAT == "graphml" and name == "control":
        return "a␀b␟\ufffd"
    if FORMAT == "neptune" and isinstance(value, date):
        return datetime.fromisoformat(value.isoformat()).replace(tzinfo=UTC)
    return value


def expected(values):
    kept = {name: value for name, value in values.items() if name != "extra" and (FORMAT, value) != ("neo4j", [])}
    return {RENAMED.get(name, name): converted(name, value) for name, value in kept.items()}


def comparable(values):
    """Types count, NaN equals itself, and a decimal's trailing zeros do not count."""
    return sorted(
        (name, repr(value.as_integer_ratio() if isinstance(value, Decimal) else value))
        for name, value in values.items()
    )


def node(labels, values):
    return repr((sorted(labels), comparable(values)))


def main():
    if FORMAT == "count":
        queries = [
            "MATCH (n) RETURN count(DISTINCT n._uri)",
            "MATCH ()-[e]->() RETURN count(e)",
            "MATCH (n:A) RETURN count(DISTINCT n.v)",
        ]
        connection = loaders.connect()
        return print([connection.execute(query).get_all()[0][0] for query in queries])
    if FORMAT == "sum":
        return print(*loaders.connect().execute("MATCH (n:A) RETURN sum(n.price), max(n.price)").get_all()[0])
    wanted = {
        (label, row["id"]): node([RENAMED.get(each, each) for each in (label, *row.get("extra", []))], expected(row))
        for label, rows in awkward.NODES.items()
        for row in rows
    }
    wanted_edges = [
        (label, wanted[a], wanted[b], comparable(expected(values))) for label, a, b, values in awkward.EDGES
    ]
    nodes, edges = getattr(loaders, f"from_{FORMAT}")()
    found = {uri: node(*each) for uri, each in nodes.items()}
    found_edges = [(label, found[a], found[b], comparable(values)) for label, a, b, values in edges]
    for ours, theirs in ((found.values(), wanted.values()), (found_edges, wanted_edges)):
        assert sorted(ours) == sorted(theirs), [
            [each for each in a if each not in b] for a, b in ((ours, theirs), (theirs, ours))
        ]
    print(len(found), "nodes and", len(found_edges), "edges are equal")


main()
