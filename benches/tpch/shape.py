"""The graph of tpch.xml, for the peers."""

from typing import NamedTuple


class Node(NamedTuple):
    table: str
    key: list[str]
    left_out: list[str]


class Edge(NamedTuple):
    table: str
    ends: list[tuple[str, list[str]]]
    own_key: list[str] = []

    @property
    def key(self) -> list[str]:
        return list(dict.fromkeys(self.ends[0][1] + self.ends[1][1] + self.own_key))

    @property
    def checked_ends(self) -> list[tuple[str, list[str]]]:
        """The ends that lie in other tables."""
        return [(label, key) for label, key in self.ends if NODES[label].table != self.table]


NODES = {
    "Region": Node("region", ["r_regionkey"], []),
    "Nation": Node("nation", ["n_nationkey"], ["n_regionkey"]),
    "Supplier": Node("supplier", ["s_suppkey"], ["s_nationkey"]),
    "Customer": Node("customer", ["c_custkey"], ["c_nationkey"]),
    "Part": Node("part", ["p_partkey"], []),
    "Offer": Node("partsupp", ["ps_partkey", "ps_suppkey"], []),
    "Order": Node("orders", ["o_orderkey"], ["o_custkey"]),
}
OFFER = ("Offer", ["ps_partkey", "ps_suppkey"])
# Only an edge with a key of its own has properties: all its table's other columns.
EDGES = {
    "IN_REGION": Edge("nation", [("Nation", ["n_nationkey"]), ("Region", ["n_regionkey"])]),
    "BASED_IN": Edge("supplier", [("Supplier", ["s_suppkey"]), ("Nation", ["s_nationkey"])]),
    "LIVES_IN": Edge("customer", [("Customer", ["c_custkey"]), ("Nation", ["c_nationkey"])]),
    "OFFERS": Edge("partsupp", [("Supplier", ["ps_suppkey"]), OFFER]),
    "OF_PART": Edge("partsupp", [OFFER, ("Part", ["ps_partkey"])]),
    "PLACED": Edge("orders", [("Customer", ["o_custkey"]), ("Order", ["o_orderkey"])]),
    "CONTAINS": Edge("lineitem", [("Order", ["l_orderkey"]), ("Offer", ["l_partkey", "l_suppkey"])], ["l_linenumber"]),
}
