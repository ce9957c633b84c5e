from decimal import Decimal

import pytest

import table2graph as t2g

WARD = "PREFIX : <http://example.org/ward#> "


def test_a_query_gives_typed_columns_a_bool_or_whole_terms(example):
    data = example("observations") / "observations.ttl"
    query = WARD + "SELECT ?p (COUNT(*) AS ?n) (MIN(?r) AS ?r0) { [] :property ?p ; :result/:value/:reading ?r }"
    query += "GROUP BY ?p"
    assert t2g.sparql(data, query).to_pylist() == [
        {"p": "http://example.org/ward#systolic", "n": 4, "r0": Decimal("88.5")}
    ]
    [row] = t2g.sparql([data], query, format="json")["results"]["bindings"]
    assert row["n"] == {"type": "literal", "value": "4", "datatype": "http://www.w3.org/2001/XMLSchema#integer"}
    assert t2g.sparql(data, WARD + "ASK { ?s :accuracy 2.5 }") is True
    with pytest.raises(t2g.UsageError, match="GRAPH is not supported"):
        t2g.sparql(data, "ASK { GRAPH ?g {} }")


def test_rules_run_over_kept_triples_and_graphs(example, friends, folder):
    ward = example("observations")
    kept = t2g.triples(ward / "observations.ttl", "kept")
    assert kept.stats()["rdf"]["subjects"] == 16
    assert t2g.check(kept, ward / "rules", "out")["above_maximum"] == 2
    assert "is shared by" in t2g.explain_rules(ward / "rules")

    lonely = "PREFIX : <http://example.org/graph/> SELECT ?name { ?p :name ?name FILTER NOT EXISTS { ?p :KNOWS [] } }"
    assert t2g.check(t2g.build(friends()), {"lonely.v2": lonely}, "out") == {"lonely.v2": 1}
    assert (folder / "out/lonely.v2.csv").read_text() == "name\nCy\n"
