"""Build the graph of providers.xml with hand-written Spark SQL, on two local cores.

usage: peer_spark.py PROVIDERS.csv OUT_DIR

The file is scanned once and cached, with the repeated columns packed into arrays. An identifier is
two 64-bit hashes.
"""

import json
import sys
from pathlib import Path

import pyarrow.dataset
from peer_duckdb import NAMES, SITES
from pyspark.sql import SparkSession

STEP = 2**50  # orders components by mapping first, then by row
KEYS = {
    "Provider": "npi",
    "Address": "street, zip",
    "Phone": "number",
    "Name": "last_name, first_name",
    "Taxonomy": "code",
    "License": "number, state",
    "Identifier": "code, kind",
}


def packed(name: str, cases: list[dict[str, str]]) -> str:
    """An array with one struct for each case whose first field is not null."""
    structs = [
        f"named_struct('step', {step * STEP}L, " + ", ".join(f"'{field}', {sql}" for field, sql in case.items()) + ")"
        for step, case in enumerate(cases)
    ]
    return f"filter(array({', '.join(structs)}), item -> item.{next(iter(cases[0]))} IS NOT NULL) AS {name}"


def columns() -> list[str]:
    def place(site: str) -> dict[str, str]:
        return {"street": f"`Provider First Line {site}`", "zip": f"`Provider {site} Postal Code`"}

    def numbered(count: int, **fields: str) -> list[dict[str, str]]:
        return [{field: sql.format(i) for field, sql in fields.items()} for i in range(1, count + 1)]

    addresses = [
        place(site)
        | {
            "city": f"`Provider {site} City Name`",
            "state": f"`Provider {site} State Name`",
            "suite": f"`Provider Second Line {site}`",
        }
        for site in SITES.values()
    ]
    phones = [
        {"number": f"`Provider {site} {line} Number`", "uses": f"'{line}'"} | place(site)
        for site in SITES.values()
        for line in ("Telephone", "Fax")
    ]
    names = [{"last_name": f"`{a}`", "first_name": f"`{b}`", "role": f"'{role}'"} for role, (a, b) in NAMES.items()]
    is_primary = "`Healthcare Provider Primary Taxonomy Switch_{}` = 'Y'"
    other = "`Other Provider Identifier"
    return [
        "monotonically_increasing_id() AS row",
        "NPI AS npi",
        "`Entity Type Code` AS entity_type",
        "`Provider Organization Name (Legal Business Name)` AS organization",
        "`Provider Credential Text` AS credential",
        "`Provider Gender Code` AS gender",
        "to_date(`Provider Enumeration Date`, 'MM/dd/yyyy') AS enumerated",
        "to_date(`Last Update Date`, 'MM/dd/yyyy') AS updated",
        packed("addresses", addresses),
        packed("phones", phones),
        packed("names", names),
        packed("taxonomies", numbered(15, code="`Healthcare Provider Taxonomy Code_{}`", is_primary=is_primary)),
        packed(
            "licenses",
            numbered(15, number="`Provider License Number_{}`", state="`Provider License Number State Code_{}`"),
        ),
        packed("ids", numbered(50, code=other + "_{}`", kind=other + " Type Code_{}`", state=other + " State_{}`")),
    ]


def first(*names: str) -> list[str]:
    return [f"min_by({name}, IF({name} IS NULL, NULL, row + step)) AS {name}" for name in names]


def query(label: str, ends: list[str], rows: str, merges: list[str]) -> str:
    key = ", ".join(KEYS[each] for each in ends or [label])
    named = [("uri", label, key), *((name, end, KEYS[end]) for name, end in zip(("from", "to"), ends, strict=False))]
    uris = [f"xxhash64('{of}', {by}) AS {name}_hi, xxhash64({by}, '{of}', 1) AS {name}_lo" for name, of, by in named]
    return f"SELECT {', '.join(uris + ([] if ends else [key]) + merges)} FROM ({rows}) GROUP BY {key}"


def queries() -> dict[str, str]:
    def each(array: str, where: str = "true") -> str:
        return f"SELECT * FROM (SELECT row, npi, inline({array}) FROM p) WHERE {where}"

    details = first("entity_type", "organization", "credential", "gender", "enumerated", "updated")
    graph: dict[str, tuple[list[str], str, list[str]]] = {
        "Provider": ([], "SELECT *, 0 AS step FROM p", details),
        "Address": ([], each("addresses"), first("city", "state")),
        "Phone": ([], each("phones"), []),
        "Name": ([], each("names"), []),
        "Taxonomy": ([], each("taxonomies"), []),
        "License": ([], each("licenses"), []),
        "Identifier": ([], each("ids"), ["array_sort(collect_set(state)) AS states"]),
        "MAILS_TO": (["Provider", "Address"], each("addresses", "step = 0"), first("suite")),
        "PRACTICES_AT": (["Provider", "Address"], each("addresses", "step > 0"), first("suite")),
        "HAS_PHONE": (["Provider", "Phone"], each("phones"), ["array_sort(collect_set(uses)) AS uses"]),
        "LISTED_AT": (["Phone", "Address"], each("phones"), ["count(*) AS listings"]),
        "HAS_NAME": (["Provider", "Name"], each("names"), first("role")),
        "HAS_TAXONOMY": (["Provider", "Taxonomy"], each("taxonomies"), first("is_primary")),
        "HAS_LICENSE": (["Provider", "License"], each("licenses"), []),
        "HAS_IDENTIFIER": (["Provider", "Identifier"], each("ids"), []),
    }
    return {label: query(label, *parts) for label, parts in graph.items()}


def main() -> None:
    out = Path(sys.argv[2])
    settings: dict[str, bool | float | int | str | None] = {
        "spark.driver.memory": "8g",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    spark = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    spark.read.csv(sys.argv[1], header=True, escape='"').selectExpr(*columns()).cache().createTempView("p")
    counts = {}
    for label, sql in queries().items():
        spark.sql(sql).write.parquet(str(out / label))
        counts[label] = pyarrow.dataset.dataset(out / label).count_rows()
    print(json.dumps(counts, sort_keys=True))


if __name__ == "__main__":
    main()
