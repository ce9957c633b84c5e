"""Seeded random `MATCH` queries, against a real Neo4j."""

import os
import random

import pyarrow as pa
import pytest

import table2graph as t2g

pytestmark = pytest.mark.filterwarnings("ignore::table2graph.Table2GraphWarning")
ROUNDS = int(os.environ.get("TABLE2GRAPH_ROUNDS", 3))
NODES = 7


def random_graph(pick, out):
    """Even ids have the label A, and odd ones B. It has loops, parallel edges and nulls."""
    nodes = {
        "id": list(range(NODES)),
        "v": [pick.choice([None, 0, 1, 2, 3]) for _ in range(NODES - 2)] + [1, 2],
        "f": [pick.choice([None, -1.5, 0.25, 2.0]) for _ in range(NODES - 2)] + [0.5, 1.0],
        "s": [pick.choice([None, "", "ab", "Ba", "b é", "2"]) for _ in range(NODES - 2)] + ["a", "b"],
        "extra": ["C"] + [pick.choice([None, "C"]) for _ in range(NODES - 1)],
    }
    count = pick.randint(7, 10)
    edges = {end: [pick.randrange(NODES) for _ in range(count)] for end in "ab"}
    edges |= {"id": list(range(count)), "w": [1] + [pick.choice([None, 1, 2, 3]) for _ in range(count - 1)]}
    mapping = t2g.Mapping().source("n", pa.table(nodes)).source("e", pa.table(edges))
    for start, label in enumerate("AB"):
        own = {"key": "id", "properties": ["v", "f", "s"], "extra_labels": "extra"}
        mapping = mapping.node(label, source="n", condition=f"id % 2 = {start}", **own)
        for end, kind in [(0, 0), (0, 1), (1, 0), (1, 1)]:
            condition = f"a % 2 = {start} AND b % 2 = {end} AND id % 2 = {kind}"
            own = {"start": (label, "a"), "end": ("AB"[end], "b"), "key": "id", "properties": ["w"]}
            mapping = mapping.edge("XY"[kind], source="e", condition=condition, **own)
    return t2g.build(mapping, out)


class Query:
    def __init__(self, pick):
        self.pick, self.nodes, self.edges, self.paths = pick, [], [], []
        self.has_long_hop = False

    def one_of(self, *choices):
        return self.pick.choice(choices)

    def node(self):
        if self.nodes and self.pick.random() < 0.1:
            return f"({self.one_of(*self.nodes)})"
        name = f"n{len(self.nodes)}"
        self.nodes.append(name)
        tests = self.one_of(*[""] * 12, " {v: 1}", f" {{id: {self.pick.randrange(NODES)}}}")
        # The label of the node that records the load is left out.
        return f"({name}:{self.one_of(*['A|B'] * 12, 'A', 'B', 'C', 'A&C')}{tests})"

    def hop(self):
        length = self.one_of("", "", "", "*0..1", "*1..2", "*2")
        if not self.has_long_hop and self.pick.random() < 0.35:
            length, self.has_long_hop = self.one_of("*", "*0..", "*2..", "*..4", "*3..5"), True
        name = f"r{len(self.edges)}" if not length and self.pick.random() < 0.6 else ""
        self.edges += [name] * bool(name)
        inside = f"[{name}{self.one_of(*[''] * 5, ':X', ':Y', ':X|Y')}{length}{self.one_of(*[''] * 9, ' {w: 1}')}]"
        return self.one_of(f"-{inside}->", f"<-{inside}-", f"-{inside}-")

    def pattern(self):
        text = self.node() + "".join(self.hop() + self.node() for _ in range(self.one_of(0, 1, 1, 1, 2, 2)))
        if self.pick.random() < 0.15:
            self.paths.append(f"p{len(self.paths)}")
            return f"{self.paths[-1]} = {text}"
        return text

    def number(self, depth=1):
        node = self.one_of(*self.nodes)
        leaves = [f"{node}.id", f"{node}.v", f"{node}.v", f"{node}.f", f"size({node}.s)", f"toInteger({node}.s)"]
        leaves += [f"{edge}.w" for edge in self.edges] + [f"length({path})" for path in self.paths]
        if depth == 0 or self.pick.random() < 0.7:
            return self.one_of(*leaves)
        one, other = self.number(depth - 1), self.number(depth - 1)
        case = f"CASE WHEN {self.test(0)} THEN {one} ELSE 7 END"
        calls = [f"abs({one} - 2)", f"coalesce({one}, 9)", f"round({one})", f"{one} / 2", f"{one} % 2", case]
        return self.one_of(f"{one} + {other}", f"({one} - 1) * {other}", *calls)

    def text(self):
        value = f"{self.one_of(*self.nodes)}.s"
        calls = [f"toLower({value})", f"{value} + '!'", f"substring({value}, 1)", f"left({value}, 1)"]
        return self.one_of(value, value, value, *calls, *(f"type({edge})" for edge in self.edges))

    def test(self, depth=2):
        if depth > 0 and self.pick.random() < 0.4:
            one, other = self.test(depth - 1), self.test(depth - 1)
            return self.one_of(f"NOT ({one})", *(f"({one}) {logic} ({other})" for logic in ("AND", "OR", "XOR")))
        sign, node = self.one_of("=", "<>", "<", "<=", ">", ">="), self.one_of(*self.nodes)
        return self.one_of(
            f"{self.number(0)} {sign} {self.one_of(0, 1, 2, 0.5)}",
            f"{self.number(0)} {sign} {self.number(0)}",
            f"{self.text()} {self.one_of(sign, 'STARTS WITH', 'ENDS WITH', 'CONTAINS')} '{self.one_of('a', 'b')}'",
            f"{self.text()} =~ '.?[ab]'",
            f"{self.number(0)} IS {self.one_of('', 'NOT ')}NULL",
            f"{self.number(0)} IN {self.one_of('[1, 2]', '[0, null]', '[]')}",
            f"{node}:{self.one_of('A', 'C')}",
            f"{node} {self.one_of('=', '<>')} {self.one_of(*self.nodes)}",
        )

    def aggregate(self):
        distinct, number = self.one_of("", "DISTINCT "), self.number()
        element = self.one_of(*self.nodes, *self.edges, *self.paths)
        calls = [f"{name}({distinct}{number})" for name in ("count", "sum", "avg", "collect")]
        extremes = [f"min({number})", f"max({self.text()})", f"count(DISTINCT {element})"]
        return self.one_of("count(*)", f"count({element})", f"count(*) + sum({number})", *calls, *extremes, *extremes)

    def shortest(self):
        start, end = self.node(), self.node()
        if len(self.nodes) == 1:
            return Query(self.pick).shortest()
        inside = f"[{self.one_of('', '', ':X')}{self.one_of('*', '*', '*..2', '*0..')}]"
        hop = self.one_of(f"-{inside}->", f"<-{inside}-", f"-{inside}-")
        function, shown = self.one_of(
            ("shortestPath", "length(p)"),
            ("allShortestPaths", "[r IN relationships(p) | r.id], [n IN nodes(p) | n.id]"),
        )
        # Neo4j fails if the ends are one node.
        return f"MATCH {start}, {end} WHERE n0 <> n1 MATCH p = {function}((n0){hop}(n1)) RETURN n0.id, n1.id, {shown}"

    def whole(self):
        if self.pick.random() < 0.12:
            return self.shortest()
        text = f"MATCH {self.pattern()}"
        if self.pick.random() < 0.3:
            text += self.one_of(", ", " MATCH ") + self.pattern()
        if self.pick.random() < 0.5:
            text += f" WHERE {self.test()}"
        aggregates = [self.aggregate() for _ in range(self.one_of(0, 0, 1, 2))]
        keys = [self.one_of(self.number, self.number, self.text, self.test)() for _ in range(self.one_of(0, 1, 2))]
        items = keys + aggregates or [f"{node}.id" for node in self.nodes]
        columns = ", ".join(f"{item} AS c{number}" for number, item in enumerate(items))
        text += f" RETURN {self.one_of('', 'DISTINCT ')}{columns}"
        if "collect" not in text and "avg" not in text and self.pick.random() < 0.5:
            text += " ORDER BY " + ", ".join(f"c{number}{self.one_of('', ' DESC')}" for number in range(len(items)))
            text += self.one_of("", " LIMIT 3", " SKIP 1 LIMIT 4")
        return text


def comparable(query, rows):
    def plain(value):
        if isinstance(value, list):
            return sorted(map(plain, value)) if "collect" in query else value
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return round(float(value), 9) + 0.0 if is_number else value

    rows = [repr([plain(value) for value in row]) for row in rows]
    return rows if "ORDER BY" in query else sorted(rows)


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_random_queries_give_the_rows_that_neo4j_gives(server, seed):
    pick = random.Random(seed)
    graph = random_graph(pick, "graph")
    graph.load(server.url)
    if seed % 2:
        graph.index()
    total = 0
    for _ in range(120):
        query = Query(pick).whole()
        expected = server(query)
        table = graph.walk(query, memory_limit=pick.choice([None, 1]))
        found = zip(*table.to_pydict().values(), strict=True)
        assert comparable(query, found) == comparable(query, expected), query
        total += len(expected)
    assert total > 200
