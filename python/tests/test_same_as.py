"""Entity resolution from Python."""

import pyarrow as pa
import pytest

import table2graph as t2g

NATIONAL = pa.table(
    {
        "id": [1, 2, 3, 4],
        "name": ["June Halloran", "Femi Oyelaran", "Marta Przybyl", "Ren Tanaka"],
        "born": ["1971-04-09", "1985-12-30", "1966-08-17", "1990-02-23"],
        "phone": ["0114", "0200", "0200", "0377"],
    }
)
STATE = pa.table(
    {
        "id": [5, 6, 7],
        "name": ["HALLORAN, June", "Femi Oyelaren", "Paul Weaver"],
        "born": ["1971-04-09", "1985-12-30", "1958-06-01"],
        "phone": ["0114", "0200", "0403"],
    }
)
JOINED = """SELECT a.id, b.id FROM National a JOIN RESOLVES_TO x ON x._from = a._uri
    JOIN RESOLVES_TO y ON y._to = x._to JOIN State b ON b._uri = y._from ORDER BY 1"""


def registries():
    mapping = t2g.Mapping()
    for label, table in (("National", NATIONAL), ("State", STATE)):
        mapping = mapping.source(label, table).node(label, source=label, key="id", properties=["name", "born"])
        mapping = mapping.edge(
            "HAS_PHONE", source=label, start=(label, "id"), end=("Phone", "phone"), dangling="create"
        )
    return mapping


def joined(graph):
    return list(zip(*(column.to_pylist() for column in graph.sql(JOINED).columns), strict=True))


def test_records_are_resolved_and_the_report_has_the_weights():
    records = [t2g.Records(label, ["name", "born"], distinct=True, via="HAS_PHONE") for label in ("National", "State")]
    graph = t2g.build(registries().same_as("Doctor", *records, pairs="MAYBE_SAME", threshold=0.6))
    assert joined(graph) == [(1, 5), (2, 6)]
    assert graph.nodes("Doctor").column_names == ["_uri", "entity_id", "name", "born"]
    assert graph.edges("MAYBE_SAME").column_names[-3:] == ["name_weight", "born_weight", "HAS_PHONE_weight"]
    report = graph.stats()["report"]["entities"]["Doctor"]
    assert report["sizes"] == [[1, 3], [2, 2]] and report["models"][0]["between"] == ["National", "State"]


def test_known_pairs_and_conditions():
    ends = {"start": ("National", "a"), "end": ("State", "b")}
    mapping = registries().source("yes", pa.table({"a": [4], "b": [7]})).edge("YES", source="yes", **ends)
    mapping = mapping.source("no", pa.table({"a": [2], "b": [6]})).edge("NO", source="no", **ends)
    records = t2g.Records("National", "name, born", condition="id != 3"), t2g.Records("State", "name, born")
    graph = t2g.build(mapping.same_as("Doctor", *records, matches="YES", non_matches=["NO"]))
    assert joined(graph) == [(1, 5), (4, 7)] and graph.edges("RESOLVES_TO").num_rows == 6


def test_a_call_without_records_says_what_to_write():
    for records in ([], [("National", "name")]):
        with pytest.raises(t2g.UsageError, match="help: write Records"):
            registries().same_as("Doctor", *records)
