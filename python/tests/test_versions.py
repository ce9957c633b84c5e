import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import table2graph as t2g


@pytest.fixture
def daily():
    Path("days").mkdir()
    mapping = t2g.Mapping().source("days", "days").merge_rule("last")
    mapping = mapping.node("Person", source="days", key="id", properties="name")

    def build(day, rows):
        Path(f"days/{day}.csv").write_text(f"id,name\n{rows}")
        return t2g.build(mapping, "graph", incremental=True, keep=3)

    return build


def test_versions_open_by_number_and_by_time(daily):
    daily(1, "1,Ada\n")
    graph = daily(2, "1,Ada B\n2,Bo\n")
    assert graph.stats()["incremental"] == {"Person": {"action": "extended"}}
    first, second = graph.history()
    assert [(each["number"], each["nodes"]) for each in (first, second)] == [(1, 1), (2, 2)]
    assert timedelta(0) < datetime.now(UTC) - first["time"] < timedelta(minutes=5)
    for earlier in (graph.at(1), graph.at(-1), t2g.open("graph", first["time"]), t2g.open("graph@1")):
        assert earlier.nodes("Person")["name"].to_pylist() == ["Ada"]
    assert graph.at(second["time"].date()).stats()["nodes"] == 2
    with pytest.raises(t2g.UsageError, match="has no version 9"):
        graph.at(9)


def test_a_difference_has_counts_and_rows(daily):
    old = daily(1, "1,Ada\n")
    new = daily(2, "1,Ada B\n2,Bo\n")
    diff = t2g.diff(old, new)
    assert repr(diff) == repr(t2g.diff("graph")) == "<table2graph.Diff with added: 1, removed: 0, changed: 1>"
    assert diff.counts["nodes"]["Person"]["properties"] == {"name": {"added": 0, "removed": 0, "changed": 1}}
    rows = {row["change"]: row for row in diff.changes().to_pylist()}
    assert [json.loads(rows["changed"][column]) for column in ("key", "old", "new")] == [
        {"id": "1"},
        {"name": "Ada"},
        {"name": "Ada B"},
    ]
    diff.save("changes.parquet")
    assert pq.read_table("changes.parquet").equals(diff.changes())
    assert diff and not t2g.diff(new, "graph")


def test_index_arrays_point_at_the_rows_of_the_nodes():
    Path("t.csv").write_text("user,film,stars\nu1,f1,5\nu1,f2,3\nu2,f1,4\nu3,,\n")
    mapping = (
        t2g.Mapping().source("t", "t.csv").node("User", source="t", key="user").node("Film", source="t", key="film")
    )
    mapping = mapping.edge("RATED", source="t", start=("User", "user"), end=("Film", "film"), properties="stars")
    mapping = mapping.edge("RATED", source="t", start=("User", "user"), end=("User", "user"))
    graph = t2g.build(mapping.node("Stars", source="t", key="stars"))
    arrays = graph.to_pyg("RATED")
    assert arrays.num_nodes == {"User": 3, "Film": 2}
    assert graph.to_pyg().num_nodes["Stars"] == 3
    index = arrays.edge_index["User", "RATED", "Film"]
    assert (index.shape, index.dtype) == ((2, 3), np.int64)
    users, films = arrays.nodes["User"]["user"].take(index[0]), arrays.nodes["Film"]["film"].take(index[1])
    found = zip(
        users.to_pylist(), films.to_pylist(), arrays.edges["User", "RATED", "Film"]["stars"].to_pylist(), strict=True
    )
    assert sorted(found) == [("u1", "f1", "5"), ("u1", "f2", "3"), ("u2", "f1", "4")]
    assert arrays.edge_index["User", "RATED", "User"].tolist() == [[0, 1, 2], [0, 1, 2]]
    with pytest.raises(t2g.UsageError, match="no label `Actor`"):
        graph.to_pyg("Actor")
