import datetime
import gc
import json
import os
import subprocess
import sys
from pathlib import Path

import networkx
import pyarrow as pa
import pytest

import table2graph as t2g

COMMAND = Path(sys.executable).with_name("table2graph")


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True)


def test_stats_are_those_of_the_command_which_is_installed_too(friends):
    t2g.build(friends(), out="graph")
    assert t2g.open("graph").stats() == json.loads(command("stats", "graph", "--json").stdout)
    assert command("--version").stdout == f"table2graph {t2g.__version__}\n"
    assert command("stats", "nowhere").returncode == 2


def test_a_graph_without_a_place_lasts_as_long_as_its_object(friends):
    graph = t2g.build(friends())
    path, nodes = graph.path, graph.nodes("Person")
    assert os.path.exists(path)
    del graph
    gc.collect()
    assert not os.path.exists(path)
    assert sorted(nodes["name"].to_pylist()) == ["Ada", "Bo", "Cy"]


def test_networkx_gets_what_it_reads_from_graphml(friends):
    graph = t2g.build(friends())
    graph.export("graphml", "g.graphml")
    ours, read = graph.to_networkx(), networkx.read_graphml("g.graphml", force_multigraph=True)
    assert dict(ours.nodes(data=True)) == dict(read.nodes(data=True))
    assert sorted(ours.edges(keys=True, data="label")) == sorted(read.edges(keys=True, data="label"))
    assert graph.edges("KNOWS").num_rows == ours.number_of_edges() == 2


def test_networkx_keeps_properties_of_any_name_and_refuses_dangling_edges():
    table = pa.table({"a": [1, 1], "label": ["x", "y"], "key": [5, 6]})
    nodes = t2g.Mapping().source("t", table).node("N", source="t", key="a")
    loops = nodes.edge("E", source="t", start=("N", "a"), end=("N", "a"), key="key", properties="label")
    found = sorted((data for *_, data in t2g.build(loops).to_networkx().edges(data=True)), key=str)
    assert found == [{"_label": "E", "key": 5, "label": "x"}, {"_label": "E", "key": 6, "label": "y"}]
    with pytest.raises(t2g.DataError, match="kept in `E`"):
        t2g.build(nodes.edge("E", source="t", start=("N", "a"), end=("N", "key"), dangling="keep")).to_networkx()


def test_index_and_walk(friends):
    graph = t2g.build(friends())
    for _ in range(2):
        assert graph.walk("(:Person {id: 1})-[:KNOWS*]->(b)").to_pydict() == {"b.id": [2, 3], "b.name": ["Bo", "Cy"]}
        assert graph.walk("(a)--()", count=True, distinct=True) == 3
        assert graph.walk("(a)--()", limit=1).num_rows == 1
        assert graph.index() is graph and os.listdir(f"{graph.path}/index")


def test_a_drawing_shows_a_neighbourhood(friends):
    graph = t2g.build(friends())
    assert [graph.draw("Person", 1.0, hops=hops).html.count('class="node"') for hops in range(3)] == [1, 2, 3]
    day = t2g.Mapping().source("t", pa.table({"a": [datetime.date(2020, 1, 2)], "b": [None]}))
    assert (
        "2020-01-02"
        in t2g.build(day.node("D", source="t", key=["a", "b"])).draw("D", (datetime.date(2020, 1, 2), None)).html
    )
    assert "<h2>Hubs</h2>" in graph.report().html


@pytest.mark.parametrize(
    "error, message, call",
    [
        (t2g.MappingError, "did you mean `name`", lambda m, g: m.node("X", source="people", key="nmae").validate()),
        (t2g.UsageError, "did you mean `Person`", lambda m, g: g.nodes("Persn")),
        (t2g.UsageError, "call edges", lambda m, g: g.nodes("KNOWS")),
        (t2g.UsageError, "did you mean `neo4j`", lambda m, g: g.export("neo4", "out")),
        (t2g.UsageError, "already holds a graph", lambda m, g: t2g.build(m, g.path)),
        (t2g.UsageError, "such as 2GB", lambda m, g: t2g.build(m, memory_limit="much")),
        (t2g.UsageError, "cannot be -1", lambda m, g: m.preview(-1)),
        (t2g.UsageError, "neither a path nor a table", lambda m, g: m.source("x", [1])),
        (t2g.UsageError, "no `Person` has the key `8`", lambda m, g: g.draw("Person", 8)),
        (t2g.UsageError, "there is no graph", lambda m, g: t2g.open("nowhere")),
        (t2g.DataError, "row 1", lambda m, g: t2g.build(m.node("X", source="people", key="CAST(name AS int) AS n"))),
        (t2g.StorageError, "cannot write", lambda m, g: g.export("jsonl", f"{g.path}/manifest.json/x")),
    ],
)
def test_errors_are_specific(friends, error, message, call):
    with pytest.raises(error, match=message):
        call(friends(), t2g.build(friends()))


def test_an_error_carries_the_message_of_the_command(friends):
    friends().node("X", source="people", key="nmae").save("m.xml")
    with pytest.raises(t2g.MappingError) as caught:
        t2g.build("m.xml")
    assert f"{caught.value}\n" == command("build", "m.xml", "--out", "graph").stderr


def test_readers_take_a_memory_limit_and_a_report_spares_a_users_file(friends, folder):
    graph, limits = t2g.build(friends()), {"memory_limit": "100MB", "spill_dir": folder / "spill"}
    people = graph.sql("FROM Person", threads=1, **limits).num_rows
    assert people == graph.walk("(p:Person)", distinct=True, count=True, **limits) == 3
    graph.export("jsonl", folder / "all.jsonl", memory_limit="100MB")
    notes = folder / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(t2g.UsageError, match="not an earlier export or report"):
        graph.report(notes)
    graph.report(notes, overwrite=True)
    assert notes.read_text().startswith("<!DOCTYPE html>")


def test_a_query_may_be_a_file_and_an_impossible_pattern_warns(friends):
    graph = t2g.build(friends())
    Path("q.cypher").write_text("MATCH (a)-[:KNOWS*]->(b) RETURN a.name AS who, count(b) AS n ORDER BY who")
    assert graph.walk(Path("q.cypher")).to_pydict() == {"who": ["Ada", "Bo"], "n": [2, 1]}
    Path("q.sql").write_text("SHOW TABLES")
    assert graph.sql(Path("q.sql"))["name"].to_pylist() == ["Person", "KNOWS", "rejects"]
    with pytest.raises(t2g.UsageError, match="cannot read the query"):
        graph.sql(Path("absent.sql"))
    with pytest.warns(t2g.Table2GraphWarning, match="is a variable"):
        assert graph.walk("(Person)", count=True) == 3
    triples = t2g.sparql(graph, "CONSTRUCT { <e:a> <e:b> ?n } { ?p ?name ?n FILTER(?n = 'Ada') }", format="ntriples")
    assert triples == '<e:a> <e:b> "Ada" .\n'
