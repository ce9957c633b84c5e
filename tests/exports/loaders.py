"""Load an export from the folder or file named after its format.

Each loader gives nodes as {id: (labels, properties)} and edges as [(label, from, to, properties)]. That for Neptune
follows the rules in its manual, since Neptune cannot run in a test.
"""

import json
import os
import re
from contextlib import chdir
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

import igraph
import ladybug
import neo4j
import networkx
import pyoxigraph


def present(values):
    return {name: value for name, value in values.items() if value is not None}


def connect():
    connection = ladybug.Connection(ladybug.Database(":memory:", buffer_pool_size=1 << 30, max_num_threads=2))
    with chdir("ladybug"):
        for statement in Path("load.cypher").read_text().splitlines():
            connection.execute(statement)
    return connection


def from_ladybug():
    connection, nodes, edges = connect(), {}, []
    for table, kind in connection.execute("CALL show_tables() RETURN name, type").get_all():
        name = table.replace("`", "``")
        query = (
            f"MATCH (x:`{name}`) RETURN x"
            if kind == "NODE"
            else f"MATCH (a)-[x:`{name}`]->(b) RETURN x, a._uri, b._uri"
        )
        for element, *ends in connection.execute(query).get_all():
            values = present(
                {key: value for key, value in element.items() if key not in ("_ID", "_LABEL", "_SRC", "_DST")}
            )
            uri, labels = values.pop("_uri"), [table, *values.pop("_labels", [])]
            if ends:
                edges.append((table, *ends, values))
            else:
                nodes[uri] = (labels, values)
    return nodes, edges


def from_graphml():
    graph, other = networkx.read_graphml("graphml"), igraph.Graph.Read_GraphML("graphml")
    assert (other.vcount(), other.ecount()) == (len(graph), graph.number_of_edges())
    nodes = {
        uri: ([data.pop("_label"), *json.loads(data.pop("_labels", "[]"))], data)
        for uri, data in graph.nodes(data=True)
    }
    return nodes, [(data.pop("label"), start, end, data) for start, end, data in graph.edges(data=True)]


def from_ntriples():
    readers = {"string": str, "integer": int, "double": float, "decimal": Decimal, "hexBinary": bytes.fromhex}
    readers |= {"boolean": {"true": True, "false": False}.get, "JSON": json.loads}
    readers |= {"date": date.fromisoformat, "time": time.fromisoformat, "dateTime": datetime.fromisoformat}
    store, facts = pyoxigraph.Store(), {}
    store.load(path="ntriples", format=pyoxigraph.RdfFormat.N_TRIPLES)

    def name(iri):
        return unquote(iri.value.removeprefix("http://example.org/graph/")).replace(
            "http://www.w3.org/1999/02/22-rdf-syntax-ns", ""
        )

    for subject, predicate, value, _ in store:
        is_literal = isinstance(value, pyoxigraph.Literal)
        read = readers[value.datatype.value.split("#")[1]](value.value) if is_literal else name(value)
        facts.setdefault(name(subject), {}).setdefault((name(predicate), is_literal), []).append(read)
    nodes, edges, links = {}, [], set()
    for subject, own in facts.items():
        values = {
            key: sorted(found) if found[1:] else found[0] for (key, is_literal), found in own.items() if is_literal
        }
        if own["#type", False] == ["#Statement"]:
            edges.append((*(own[part, False][0] for part in ("#predicate", "#subject", "#object")), values))
        else:
            nodes[subject] = (own.pop(("#type", False)), values)
            links |= {(key, subject, end) for (key, is_literal), ends in own.items() if not is_literal for end in ends}
    assert links >= {edge[:3] for edge in edges}
    return nodes, edges + [(*link, {}) for link in links - {edge[:3] for edge in edges}]


def records(path):
    """RFC 4180, with None for an empty field that has no quotes."""
    text, rows, at = Path(path).read_bytes().decode(), [[]], 0
    while at < len(text):
        field = re.compile(r'(?:"((?:[^"]|"")*)"|([^",\r\n]*))([,\n])').match(text, at)
        rows[-1].append(field[2] or None if field[1] is None else field[1].replace('""', '"'))
        rows += [[]] if field[3] == "\n" else []
        at = field.end()
    assert len(set(rows[0])) == len(rows[0])
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:-1]]


def java_long(text):
    assert -(2**63) <= int(text) < 2**63
    return int(text)


def java_double(text):
    assert re.fullmatch(r"NaN|-?Infinity|-?[\d.]+(e[+-]?\d+)?", text)
    return float(text)


JAVA = {"string": str, "long": java_long, "double": java_double}


def from_neo4j():
    """Through Cypher, from the server at NEO4J_URI."""

    def native(value):
        if isinstance(value, neo4j.time.DateTime) and value.tzinfo:
            return value.to_native().astimezone(UTC)
        return value.to_native() if hasattr(value, "to_native") else value

    def properties(element):
        return {name: native(value) for name, value in element.items() if name != "_uri"}

    with neo4j.GraphDatabase.driver(os.environ["NEO4J_URI"], auth=("neo4j", os.environ["NEO4J_PASSWORD"])) as driver:
        nodes = driver.execute_query("MATCH (n:!_Table2Graph) RETURN n").records
        edges = driver.execute_query("MATCH (a)-[r]->(b) RETURN r, a._uri, b._uri").records
    return (
        {node["_uri"]: (list(node.labels), properties(node)) for (node,) in nodes},
        [(edge.type, start, end, properties(edge)) for edge, start, end in edges],
    )


def from_neptune():
    def instant(text):
        assert re.fullmatch(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\dZ?)?", text)
        return datetime.fromisoformat(text).replace(tzinfo=UTC)

    readers, nodes, edges, ids = JAVA | {"bool": lambda text: text == "true", "date": instant}, {}, [], []
    for row in (row for file in Path("neptune").rglob("*") if file.is_file() for row in records(file)):
        assert not any(re.search("[ ,\r\n]", header) for header in row)
        own, values = {name: row.pop(name) for name in ("~id", "~label", "~from", "~to") if name in row}, {}
        ids.append(own["~id"])
        for header, text in present(row).items():
            name, kind, cardinality = re.fullmatch(r"((?:[^:]|\\:)+):(\w+)(\[\]|\(single\)|)", header).groups()
            assert (cardinality == "") == ("~from" in own)
            items = sorted({readers[kind.lower()](item.replace("\\;", ";")) for item in re.split(r"(?<!\\);", text)})
            values[name.replace("\\:", ":")] = items if cardinality == "[]" else readers[kind.lower()](text)
        if "~from" in own:
            edges.append((own["~label"], own["~from"], own["~to"], values))
        else:
            nodes[own["~id"]] = (own["~label"].split(";"), values)
    assert len(set(ids)) == len(ids)
    return nodes, edges


def from_csv():
    labels, nodes, edges = {"a_b__c_d": "a`b;'c.d", "person_2": "person"}, {}, []
    for file in Path("csv").iterdir():
        for row in map(present, records(file)):
            label, uri = labels.get(file.stem, file.stem), row.pop("_uri")
            if row.pop("_from_label", None) and row.pop("_to_label"):
                edges.append((label, row.pop("_from"), row.pop("_to"), row))
            else:
                nodes[uri] = ([label, *json.loads(row.pop("_labels", "[]"))], row)
    return nodes, edges
