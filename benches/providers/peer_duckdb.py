#!/usr/bin/env python3
"""Build the graph of providers.xml with hand-written DuckDB SQL.

usage: peer_duckdb.py PROVIDERS.csv OUT_DIR [MEMORY_LIMIT]

The file is scanned once. An identifier is two 64-bit hashes, DuckDB's fastest way to 128 bits.
"""

import json
import os
import sys
from pathlib import Path

import duckdb

SITES = {"m": "Business Mailing Address", "p": "Business Practice Location Address"}
NAMES = {
    "legal": ("Provider Last Name (Legal Name)", "Provider First Name"),
    "other": ("Provider Other Last Name", "Provider Other First Name"),
    "official": ("Authorized Official Last Name", "Authorized Official First Name"),
}
STEP = 10**12  # orders components by mapping first, then by row


def uri(name: str, label: str, *key: str) -> str:
    parts = ", ".join(key)
    return f"hash('{label}', {parts}) AS {name}_hi, hash({parts}, '{label}', 1) AS {name}_lo"


def ends(label: str, start: tuple[str, ...], end: tuple[str, ...]) -> str:
    return ", ".join([uri("from", *start), uri("to", *end), uri("uri", label, *start[1:], *end[1:])])


def union(selects: list[str]) -> str:
    return "(" + " UNION ALL ".join(selects) + ")"


def first(column: str) -> str:
    return f"arg_min({column}, ord) AS {column}"


def scan(path: str) -> str:
    columns = [
        "NPI AS npi",
        '"Entity Type Code" AS entity_type',
        '"Provider Gender Code" AS gender',
        '"Provider Organization Name (Legal Business Name)" AS organization',
        '"Provider Credential Text" AS credential',
        """strptime("Provider Enumeration Date", '%m/%d/%Y')::DATE AS enumerated""",
        """strptime("Last Update Date", '%m/%d/%Y')::DATE AS updated""",
    ]
    for s, site in SITES.items():
        columns += [f'"Provider First Line {site}" AS {s}_street', f'"Provider Second Line {site}" AS {s}_suite']
        columns += [
            f'"Provider {site} {column}" AS {s}_{name}'
            for name, column in [
                ("zip", "Postal Code"),
                ("city", "City Name"),
                ("state", "State Name"),
                ("Telephone", "Telephone Number"),
                ("Fax", "Fax Number"),
            ]
        ]
    for role, (last, given) in NAMES.items():
        columns += [f'"{last}" AS {role}_last', f'"{given}" AS {role}_first']
    for i in range(1, 16):
        columns += [
            f'"Healthcare Provider Taxonomy Code_{i}" AS tax{i}',
            f'"Healthcare Provider Primary Taxonomy Switch_{i}" AS primary{i}',
            f'"Provider License Number_{i}" AS lic{i}',
            f'"Provider License Number State Code_{i}" AS lic_state{i}',
        ]
    for i in range(1, 51):
        columns += [
            f'"Other Provider Identifier{part}_{i}" AS {name}{i}'
            for name, part in [("id", ""), ("kind", " Type Code"), ("id_state", " State")]
        ]
    return f"SELECT {', '.join(columns)} FROM read_csv('{path}', all_varchar=true, header=true, delim=',')"


def queries() -> dict[str, str]:
    provider = ("Provider", "npi")
    addresses = union(
        [
            f"SELECT {n * STEP} + rowid AS ord, {s}_street street, {s}_zip zip, {s}_city city, "
            f"{s}_state state FROM p WHERE {s}_street IS NOT NULL"
            for n, s in enumerate(SITES)
        ]
    )
    phones = union(
        [
            f"SELECT npi, {s}_{line} number, '{line}' uses, {s}_street street, {s}_zip zip FROM p "
            f"WHERE {s}_{line} IS NOT NULL"
            for s in SITES
            for line in ("Telephone", "Fax")
        ]
    )
    names = union(
        [
            f"SELECT {n * STEP} + rowid AS ord, npi, {r}_last last_name, {r}_first first_name, "
            f"'{r}' AS role FROM p WHERE {r}_last IS NOT NULL"
            for n, r in enumerate(NAMES)
        ]
    )
    taxonomies = union(
        [
            f"SELECT {i * STEP} + rowid AS ord, npi, tax{i} code, primary{i} = 'Y' is_primary "
            f"FROM p WHERE tax{i} IS NOT NULL"
            for i in range(1, 16)
        ]
    )
    licenses = union(
        [f"SELECT npi, lic{i} number, lic_state{i} state FROM p WHERE lic{i} IS NOT NULL" for i in range(1, 16)]
    )
    identifiers = union(
        [
            f"SELECT npi, id{i} code, kind{i} kind, id_state{i} state FROM p WHERE id{i} IS NOT NULL"
            for i in range(1, 51)
        ]
    )
    details = ", ".join(map(first, "entity_type organization credential gender enumerated updated".split()))
    sited = {
        edge: f"SELECT {ends(edge, provider, ('Address', f'{s}_street', f'{s}_zip'))}, arg_min({s}_suite, rowid) "
        f"suite FROM p WHERE {s}_street IS NOT NULL GROUP BY npi, {s}_street, {s}_zip"
        for s, edge in zip(SITES, ("MAILS_TO", "PRACTICES_AT"), strict=True)
    }
    return sited | {
        "Provider": f"SELECT {uri('uri', *provider)}, npi, {details} FROM (SELECT rowid ord, * FROM p) GROUP BY npi",
        "Address": f"SELECT {uri('uri', 'Address', 'street', 'zip')}, street, zip, {first('city')}, "
        f"{first('state')} FROM {addresses} GROUP BY street, zip",
        "Phone": f"SELECT {uri('uri', 'Phone', 'number')}, number FROM {phones} GROUP BY number",
        "Name": f"SELECT {uri('uri', 'Name', 'last_name', 'first_name')}, last_name, first_name FROM {names} "
        "GROUP BY last_name, first_name",
        "Taxonomy": f"SELECT {uri('uri', 'Taxonomy', 'code')}, code FROM {taxonomies} GROUP BY code",
        "License": f"SELECT {uri('uri', 'License', 'number', 'state')}, number, state FROM {licenses} "
        "GROUP BY number, state",
        "Identifier": f"SELECT {uri('uri', 'Identifier', 'code', 'kind')}, code, kind, "
        f"list_sort(list_distinct(list(state))) states FROM {identifiers} GROUP BY code, kind",
        "HAS_PHONE": f"SELECT {ends('HAS_PHONE', provider, ('Phone', 'number'))}, "
        f"list_sort(list_distinct(list(uses))) uses FROM {phones} GROUP BY npi, number",
        "LISTED_AT": f"SELECT {ends('LISTED_AT', ('Phone', 'number'), ('Address', 'street', 'zip'))}, "
        f"count(*) listings FROM {phones} GROUP BY number, street, zip",
        "HAS_NAME": f"SELECT {ends('HAS_NAME', provider, ('Name', 'last_name', 'first_name'))}, {first('role')} "
        f"FROM {names} GROUP BY npi, last_name, first_name",
        "HAS_TAXONOMY": f"SELECT {ends('HAS_TAXONOMY', provider, ('Taxonomy', 'code'))}, {first('is_primary')} "
        f"FROM {taxonomies} GROUP BY npi, code",
        "HAS_LICENSE": f"SELECT {ends('HAS_LICENSE', provider, ('License', 'number', 'state'))} FROM {licenses} "
        "GROUP BY npi, number, state",
        "HAS_IDENTIFIER": f"SELECT {ends('HAS_IDENTIFIER', provider, ('Identifier', 'code', 'kind'))} "
        f"FROM {identifiers} GROUP BY npi, code, kind",
    }


def main() -> None:
    out = Path(sys.argv[2])
    out.mkdir(parents=True, exist_ok=True)
    db = duckdb.connect(config={"threads": os.cpu_count() or 1, "temp_directory": str(out / "spill")})
    db.execute("SET enable_progress_bar = false")
    if len(sys.argv) > 3:
        db.execute(f"SET memory_limit = '{sys.argv[3]}'")
    db.execute(f"CREATE TABLE p AS {scan(sys.argv[1])}")
    db.execute("SET preserve_insertion_order = false")
    counts = {
        label: db.execute(f"COPY ({sql}) TO '{out}/{label}.parquet' (COMPRESSION snappy)").fetchall()[0][0]
        for label, sql in queries().items()
    }
    print(json.dumps(counts, sort_keys=True))


if __name__ == "__main__":
    main()
