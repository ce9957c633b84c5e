"""A real Neo4j, loaded by its importer and over Bolt. It needs Java and Maven."""

import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from neo4j_server import TESTS, Neo4j, connected

import table2graph as t2g

pytestmark = pytest.mark.filterwarnings("ignore::table2graph.Table2GraphWarning")
COMMAND = [sys.executable, "-m", "table2graph"]
NOTHING = {"nodes_written": 0, "nodes_removed": 0, "edges_written": 0, "edges_removed": 0}


@contextmanager
def imported(graph, **options):
    """A new server, into which the export's own script has imported a graph."""
    graph.export("neo4j", "import", **options)
    server = Neo4j(Path("imported"))
    server.run("import/import.sh", "neo4j")
    with connected(server) as database:
        for statement in Path("import/indexes.cypher").read_text().split(";\n")[:-1]:
            database(statement)
        yield database


def changes(loaded):
    return {name: count for name, count in loaded.items() if name != "version"}


def people(rows, out="graph", label="Person", **options):
    """Each row is an id, a name and the id of a friend."""
    Path("people.csv").write_text("id,name,friend\n" + "".join(f"{row}\n" for row in rows))
    mapping = t2g.Mapping().source("people", "people.csv").node(label, source="people", key="id", properties=["name"])
    mapping = mapping.edge("KNOWS", source="people", start=(label, "id"), end=(label, "friend"))
    return t2g.build(mapping, out, **({"overwrite": True} | options))


def test_every_value_of_the_awkward_graph_arrives_by_import_and_by_bolt(server):
    def read_back(database):
        script = [sys.executable, "-B", TESTS / "exports/read_back.py", "neo4j"]
        return subprocess.check_output(script, env=os.environ | {"NEO4J_URI": database.url}, text=True)

    subprocess.run([sys.executable, "-B", TESTS / "exports/awkward.py"], check=True)
    graph = t2g.build("m.xml", "graph")
    with pytest.warns(t2g.Table2GraphWarning) as warnings:
        assert changes(graph.load(server.url)) == NOTHING | {"nodes_written": 7, "edges_written": 6}
    said = "\n".join(str(warning.message) for warning in warnings)
    for part in ["3 in `KNOWS.weight`, `Person.price`; for numbers", "empty lists", "`weight(kg)` to `weight_kg_`"]:
        assert part in said
    assert read_back(server) == "7 nodes and 6 edges are equal\n"
    assert changes(graph.load(server.url)) == NOTHING
    with imported(graph) as database:
        assert read_back(database) == "7 nodes and 6 edges are equal\n"
        # An import leaves no record, so its content shows which version it is.
        with pytest.raises(t2g.DataError, match="no record of a load, and differs in 1 element"):
            database("MATCH (n:Order {id: 'p'}) SET n.id = 'q'")
            graph.load(database.url, since=graph)
        database("MATCH (n:Order {id: 'q'}) SET n.id = 'p'")
        assert changes(graph.load(database.url, since=graph)) == NOTHING


def test_unusual_types_and_names_are_the_same_by_import_and_by_bolt(server):
    label = "a\\u0060) DETACH DELETE n //"
    columns = {
        "id": ["1", " 2 "],
        "small": pa.array([0.1, -0.0], pa.float32()),
        "smalls": pa.array([[0.1, float("inf")], None], pa.list_(pa.float32())),
        "padded": [[" a ", "\tb", '"'], ["é;|^~"]],
        "flags": [[True, False], [False]],
        "days": [[date(1, 1, 1), date(9999, 12, 31)], None],
        "far": pa.array([-800_000, 3_000_000], pa.date32()),
        "fine": pa.array([-1, 1], pa.timestamp("ns", "UTC")),
        "instants": [[datetime(2020, 1, 1, tzinfo=UTC)], None],
        "price": [Decimal("19.99"), Decimal("0.01")],
        "x[]": ["\ufeffa", '""'],
        " y ": [" ", "\r"],
        "kinds": [[" K", "L\\u0060"], None],
    }
    pq.write_table(pa.table(columns), "t.parquet")
    mapping = t2g.Mapping().source("t", "t.parquet")
    mapping = mapping.node(label, source="t", key="id", properties="* EXCLUDE (kinds)", extra_labels="kinds")
    graph = t2g.build(mapping.edge(" " + label + "\\", source="t", start=(label, "id"), end=(label, "id")), "graph")
    graph.load(server.url, decimals="float")
    assert changes(graph.load(server.url, decimals="float")) == NOTHING
    first = """MATCH (n {id: '1'})
        RETURN n.small, n.padded, toString(n.far), toString(n.fine), size(labels(n)), $label IN labels(n)"""
    assert server(first, label=label) == [
        [0.1, [" a ", "\tb", '"'], "-0221-09-04", "1969-12-31T23:59:59.999999999Z", 3, True]
    ]
    assert server("MATCH (n) RETURN sum(n.price), max(n.price)") == [[19.99 + 0.01, 19.99]]
    server("MATCH (n) SET n.far = toString(n.far)")
    with imported(graph, decimals="float") as database:
        database("MATCH (n) SET n.far = toString(n.far)")
        assert database.content() == server.content()


class Shop:
    """Sources that change at random."""

    def __init__(self, seed):
        self.random, self.day = random.Random(seed), 0
        self.customers = {id: self.customer() for id in range(2000)}
        Path("orders").mkdir()
        self.add_orders(30_000)

    def customer(self):
        return f"{self.random.choice(['Ada', 'Bo', ''])},{self.random.choice(['', 'Gold', 'Item', 'Gold;New'])}"

    def add_orders(self, count):
        self.day += 1
        pick = self.random.randrange
        rows = (f"{pick(2100)},{pick(300)},{pick(3) or ''},{pick(1000) / 100}\n" for _ in range(count))
        Path(f"orders/{self.day:03}.csv").write_text("customer,item,shop,price\n" + "".join(rows))

    def change(self, orders):
        for id in self.random.sample(sorted(self.customers), 100):
            self.customers[id] = self.customer()
        for id in self.random.sample(sorted(self.customers), 50):
            self.customers[self.random.randrange(2100)] = self.customers.pop(id)
        if self.day > 1:
            os.remove(self.random.choice(sorted(Path("orders").iterdir())[1:]))
        self.add_orders(orders)

    def build(self, properties="name"):
        rows = "".join(f"{id},{row}\n" for id, row in self.customers.items())
        Path("customers.csv").write_text(f"id,name,kinds\n{rows}")
        kinds, ends = "string_to_array(kinds, ';')", {"start": ("Customer", "customer"), "end": ("Item", "item")}
        mapping = (
            t2g.Mapping()
            .source("customers", "customers.csv")
            .source("orders", "orders", columns={"price": "decimal(5,2)"})
            .merge_rule("sum", label="BOUGHT")
            .node("Customer", source="customers", key="id", properties=properties, extra_labels=kinds)
            .node("Item", source="orders", key="item")
            .edge("BOUGHT", source="orders", key="shop", properties="price", **ends)
        )
        return t2g.build(mapping, "graph", incremental=True, keep=2)


def kill_midway(server, *options):
    """Kills a load as soon as it has written some relationships."""
    count = "MATCH ()-[r:BOUGHT]->() RETURN count(r)"
    least = server(count)
    with subprocess.Popen([*COMMAND, "load", "graph", "--to", server.url, "--connections", "1", *options]) as load:
        while load.poll() is None and (now := server(count)) <= least:
            least = now
            time.sleep(0.01)
        load.kill()
    assert server("MATCH (s:_Table2Graph) RETURN s.is_complete") == [[False]]


def test_after_random_changes_and_killed_loads_the_server_equals_a_fresh_import(server):
    shop = Shop(seed=1)
    graph = shop.build()
    kill_midway(server)
    assert 0 < graph.load(server.url, memory_limit=1)["edges_written"] < graph.stats()["edges"]

    shop.change(orders=500)
    graph = shop.build()
    expected = t2g.diff(graph).counts
    total = {
        f"{kind}_{name}": sum(label[change] for label in expected[kind].values() for change in counted)
        for kind in expected
        for name, counted in (("written", ["added", "changed"]), ("removed", ["removed"]))
    }
    assert changes(graph.load(server.url, since=True)) == total and all(total.values())
    assert changes(graph.load(server.url)) == NOTHING

    shop.change(orders=35_000)
    shop.build()
    kill_midway(server, "--since", "-1")
    subprocess.run([*COMMAND, "load", "graph", "--to", server.url, "--since"], check=True)

    # The server skips a version, and a property gets another name.
    shop.change(orders=500)
    shop.build()
    shop.change(orders=500)
    graph = shop.build("name AS called")
    assert graph.load(server.url, since=True)["version"] == 5
    with imported(graph) as database:
        assert database.content() == server.content()


def test_a_difference_is_refused_by_a_server_at_another_version(server):
    first = people(["1,Ada,2", "2,Bo,"], keep=5)
    people(["1,Ada,", "2,Bo,"])
    third = people(["1,Ada,", "3,Cy,1"])
    with pytest.raises(t2g.DataError, match="no record of a load"):
        third.load(server.url, since=True)
    first.load(server.url)
    before = server.content()
    with pytest.raises(t2g.DataError, match="is not at version 2: it is at version 1"):
        third.load(server.url, since=2)
    with pytest.raises(t2g.DataError, match="other choice of --decimals"):
        third.load(server.url, since=1, decimals="float")
    assert server.content() == before
    assert third.load(server.url, since=1) == {"version": 3} | dict.fromkeys(NOTHING, 1)
    assert changes(third.load(server.url, since=1)) == NOTHING

    third = people(["1,Ada,", "3,Cy,1"])
    assert third.load(server.url, since=True) == NOTHING | {"version": 4}

    # A graph in another folder can follow too.
    other = people(["1,Ada B,", "3,Cy,1"], "other")
    assert changes(other.load(server.url, since=third)) == NOTHING | {"nodes_written": 1}
    server("MATCH (n:Person {id: '3'}) DETACH DELETE n")
    with pytest.raises(t2g.DataError, match="it has only 0 of the 1 `KNOWS`"):
        third.load(server.url, since=other)
    assert changes(other.load(server.url)) == NOTHING | {"nodes_written": 1, "edges_written": 1}


@pytest.mark.parametrize("since", [False, True])
def test_what_others_made_stays(server, since):
    server("CREATE (:Person {id: '1', name: 'theirs'})-[:KNOWS]->(:Person {id: '2', _uri: 'urn:theirs'})")
    theirs = server.content()
    people(["1,Ada,2", "2,Bo,3", "3,Cy,"], keep=1).load(server.url)
    server("MATCH (n {name: 'Ada'}), (m {name: 'theirs'}) SET n.rank = 1, n:Star CREATE (n)-[:KNOWS]->(m)")
    server("MATCH (n {name: 'Cy'}), (m {name: 'theirs'}) CREATE (m)-[:LIKES]->(n)")
    with pytest.warns(t2g.Table2GraphWarning, match="also removed 1 relationship that the graph never had"):
        people(["1,Ada B,", "2,Bo,"]).load(server.url, since=since)
    assert server("MATCH (n:Star)-[:KNOWS]->(m) RETURN n.name, n.rank, m.name") == [["Ada B", 1, "theirs"]]
    assert set(theirs) <= set(server.content()) and len(server.content()) == len(theirs) + 3


@pytest.mark.parametrize("since", [False, True])
def test_a_changed_relationship_keeps_what_others_gave_it(server, since):
    def build(properties):
        mapping = t2g.Mapping().source("t", pa.table({"a": [1, 1], "k": [1, None]}))
        ends = {"start": ("A", "a"), "end": ("A", "a"), "dangling": "create"}
        return t2g.build(mapping.edge("E", source="t", key="k", properties=properties, **ends), "graph", keep=1)

    build("1 AS v, 2 AS gone").load(server.url)
    server("MATCH ()-[r]->() SET r.theirs = true")
    assert changes(build("3 AS v").load(server.url, since=since)) == NOTHING | {"edges_written": 2}
    found = server("MATCH ()-[r]->() RETURN properties(r) ORDER BY r.k")
    assert found == [[{"k": 1, "v": 3, "theirs": True}], [{"v": 3, "theirs": True}]]


def test_a_copy_of_a_folder_is_another_graph_and_imported_nodes_are_not_taken_over(server):
    people(["1,Ada,"], keep=1).load(server.url)
    shutil.copytree("graph", "copy")
    people(["1,Rex,"], "copy", "Pet").load(server.url)
    server("CREATE (:Human {_uri: $uri, name: 'imported'})", uri="0" * 32)
    renamed = people(["1,Ada,"], label="Human")
    for since in (False, True):
        with pytest.raises(t2g.Table2GraphError, match="imported nodes" if since else "another graph"):
            renamed.load(server.url, since=since)
    assert server("MATCH (n:!_Table2Graph) RETURN n.name ORDER BY n.name") == [["Ada"], ["Rex"], ["imported"]]


def test_another_graph_is_replaced_only_on_request_and_one_with_other_labels_stays(server):
    people(["1,Rex,2", "2,Tom,"], "pets", "Pet").load(server.url)
    people(["1,Ada,2", "2,Bo,"], "first").load(server.url)
    before = server.content()
    second = people(["7,Cy,"], "second")
    with pytest.raises(t2g.UsageError, match=r"another graph with the same labels.* 3 elements\n.*--overwrite"):
        second.load(server.url)
    assert server.content() == before
    second.load(server.url, overwrite=True)
    assert server("MATCH (n:Person|Pet) RETURN n.name ORDER BY n.name") == [["Cy"], ["Rex"], ["Tom"]]
    # A label that the graph no longer has goes too.
    people(["7,Cy,"], "second", "Human").load(server.url)
    assert server("MATCH (n:!_Table2Graph) RETURN labels(n)[0] AS l, count(*) ORDER BY l") == [["Human", 1], ["Pet", 2]]
    assert server("MATCH ()-[r]->() RETURN count(r)") == [[1]]


def test_a_server_whose_constraints_do_not_suit_is_refused_before_anything_is_written(server):
    graph = people(["1,Ada,", "2,Ada,"])
    for rule, message in [
        ("CONSTRAINT mine FOR (n:Person) REQUIRE n.name IS UNIQUE", "constraint `mine`.*have name = Ada"),
        ("INDEX mine FOR (n:Person) ON (n._uri)", "plain index `mine`.*\n.*DROP INDEX `mine`"),
    ]:
        server(f"CREATE {rule}")
        with pytest.raises(t2g.DataError, match=message):
            graph.load(server.url)
        assert server("MATCH (n) RETURN count(n)") == [[0]]
        server.clear()
    server("CREATE CONSTRAINT mine FOR (n:Person) REQUIRE n.id IS UNIQUE")
    server("CREATE (:Person {id: '2'})")
    with pytest.raises(t2g.DataError, match="refuses the graph.*already exists"):
        graph.load(server.url)
    server("MATCH (n:Person) DELETE n")
    assert graph.load(server.url)["nodes_written"] == 2


def test_tls_databases_and_credentials(server, monkeypatch):
    graph, secure = people(["1,Ada,"]), f"neo4j+s://127.0.0.1:{server.port}"
    with pytest.raises(t2g.StorageError, match="certificate.*\n.*--tls-ca"):
        graph.load(secure)
    with pytest.raises(t2g.StorageError, match="DatabaseNotFound.*\n.*--database"):
        graph.load(server.url, database="absent")
    assert graph.load(secure, tls_ca=server.authority, database="neo4j")["nodes_written"] == 1
    assert changes(graph.load(f"bolt+ssc://127.0.0.1:{server.port}")) == NOTHING
    monkeypatch.setenv("NEO4J_PASSWORD", "wrong-secret")
    for url in (server.url, server.url.replace("//", "//neo4j:wrong-secret@")):
        done = subprocess.run([*COMMAND, "load", "graph", "--to", url], capture_output=True, text=True, check=False)
        assert done.returncode in (1, 2) and "NEO4J_PASSWORD" in done.stderr and "wrong-secret" not in done.stderr


@contextmanager
def unreliable(server, drops):
    """A proxy that hangs up after it has passed on a commit, on the commits whose numbers are in `drops`."""
    commits = iter(range(1 << 30))

    def relay(source, target, is_client):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if is_client and data == b"\0\2\xb0\x12\0\0" and next(commits) in drops:
                    source.shutdown(socket.SHUT_RDWR)
                    target.sendall(data)
                    time.sleep(1)
                    break
                target.sendall(data)
        source.close()

    def accept(listener):
        with suppress(OSError):
            while True:
                client, upstream = listener.accept()[0], socket.create_connection(("127.0.0.1", server.port))
                for ends in ((client, upstream, True), (upstream, client, False)):
                    threading.Thread(target=relay, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=[listener], daemon=True).start()
        yield f"bolt://127.0.0.1:{listener.getsockname()[1]}", commits
        listener.shutdown(socket.SHUT_RDWR)


def test_a_connection_that_is_lost_at_any_commit_leaves_no_duplicate(server):
    graph = people(["1,Ada,2", "2,Bo,1"])
    with unreliable(server, ()) as (url, commits):
        graph.load(url)
    expected, count = server.content(), next(commits)
    assert count > 8
    for commit in range(1, count):
        server.clear()
        with unreliable(server, [commit]) as (url, _):
            graph.load(url)
        assert server.content() == expected, commit


def test_a_deadlock_is_retried(server):
    people(["1,Ada,", "2,Bo,"], keep=1).load(server.url)
    graph = people(["1,Ada B,", "2,Bo B,"])
    first, second = (uri for (uri,) in server("MATCH (n:Person) RETURN n._uri ORDER BY n._uri"))
    with server.driver.session() as session, session.begin_transaction() as other:
        # Neo4j fails the transaction that holds fewer locks.
        other.run("UNWIND range(1, 50) AS i CREATE (:Ballast)").consume()
        other.run("MATCH (n:Person {_uri: $uri}) SET n.mark = 1", uri=second).consume()
        load = subprocess.Popen(
            [*COMMAND, "load", "graph", "--to", server.url, "--since"],
            env=os.environ | {"TABLE2GRAPH_LOG": "table2graph=debug"},
            stderr=subprocess.PIPE,
            text=True,
        )
        while not server("SHOW TRANSACTIONS YIELD status WHERE status STARTS WITH 'Blocked' RETURN 1"):
            assert load.poll() is None
            time.sleep(0.02)
        other.run("MATCH (n:Person {_uri: $uri}) SET n.mark = 1", uri=first).consume()
    assert "DeadlockDetected" in load.communicate()[1] and load.returncode == 0
    assert changes(graph.load(server.url)) == NOTHING
