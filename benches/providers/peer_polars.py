#!/usr/bin/env python3
"""Build the graph of providers.xml with hand-written Polars.

usage: peer_polars.py PROVIDERS.csv OUT_DIR [in-memory|streaming]

The file is scanned once. An identifier is two 64-bit hashes, Polars' fastest way to 128 bits.
"""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import polars as pl

SITES = {"MAILS_TO": "Business Mailing Address", "PRACTICES_AT": "Business Practice Location Address"}
NAMES = {
    "legal": ("Provider Last Name (Legal Name)", "Provider First Name"),
    "other": ("Provider Other Last Name", "Provider Other First Name"),
    "official": ("Authorized Official Last Name", "Authorized Official First Name"),
}
UNUSED = "^.*(Issuer|Group_|Middle|Prefix|Suffix|Country|activation|Parent|Is |EIN|Replacement|Title).*$"
KEYS = {
    "Provider": ["npi"],
    "Address": ["street", "zip"],
    "Phone": ["number"],
    "Taxonomy": ["code"],
    "Name": ["last_name", "first_name"],
    "License": ["number", "state"],
    "Identifier": ["code", "kind"],
}


def uri(name: str, label: str, key: list[str]) -> list[pl.Expr]:
    seed = sum(label.encode())
    return [pl.struct(key).hash(seed + n).alias(f"{name}_{half}") for n, half in enumerate(("hi", "lo"))]


def first(*columns: str) -> list[pl.Expr]:
    return [pl.col(column).first(ignore_nulls=True) for column in columns]


def distinct(column: str) -> list[pl.Expr]:
    return [pl.col(column).unique().sort()]


def merged(rows: pl.LazyFrame, key: list[str], merges: list[pl.Expr]) -> pl.LazyFrame:
    return rows.group_by(key).agg(merges) if merges else rows.select(key).unique()


def nodes(label: str, rows: pl.LazyFrame, merges: Iterable[pl.Expr] = ()) -> tuple[str, pl.LazyFrame]:
    return label, merged(rows, KEYS[label], list(merges)).with_columns(uri("uri", label, KEYS[label]))


def edges(
    label: str, start: str, end: str, rows: pl.LazyFrame, merges: Iterable[pl.Expr] = ()
) -> tuple[str, pl.LazyFrame]:
    key = KEYS[start] + KEYS[end]
    ids = uri("uri", label, key) + uri("from", start, KEYS[start]) + uri("to", end, KEYS[end])
    return label, merged(rows, key, list(merges)).with_columns(ids).drop(key)


def components(source: pl.LazyFrame) -> dict[str, pl.LazyFrame]:
    def stack(cases: list[dict[str, str | pl.Expr]]) -> pl.LazyFrame:
        return pl.concat([source.select(npi="NPI", **case).drop_nulls(next(iter(case))) for case in cases])

    def place(site: str) -> dict[str, str | pl.Expr]:
        return {"street": f"Provider First Line {site}", "zip": f"Provider {site} Postal Code"}

    return {
        "providers": source.select(
            npi="NPI",
            entity_type="Entity Type Code",
            credential="Provider Credential Text",
            organization="Provider Organization Name (Legal Business Name)",
            gender="Provider Gender Code",
            enumerated=pl.col("Provider Enumeration Date").str.to_date("%m/%d/%Y"),
            updated=pl.col("Last Update Date").str.to_date("%m/%d/%Y"),
        ),
        **{
            edge: stack(
                [
                    place(site)
                    | {
                        "city": f"Provider {site} City Name",
                        "state": f"Provider {site} State Name",
                        "suite": f"Provider Second Line {site}",
                    }
                ]
            )
            for edge, site in SITES.items()
        },
        "phones": stack(
            [
                {"number": f"Provider {site} {line} Number", "uses": pl.lit(line), **place(site)}
                for site in SITES.values()
                for line in ("Telephone", "Fax")
            ]
        ),
        "names": stack(
            [{"last_name": last, "first_name": given, "role": pl.lit(role)} for role, (last, given) in NAMES.items()]
        ),
        "taxonomies": stack(
            [
                {
                    "code": f"Healthcare Provider Taxonomy Code_{i}",
                    "is_primary": pl.col(f"Healthcare Provider Primary Taxonomy Switch_{i}") == "Y",
                }
                for i in range(1, 16)
            ]
        ),
        "licenses": stack(
            [
                {"number": f"Provider License Number_{i}", "state": f"Provider License Number State Code_{i}"}
                for i in range(1, 16)
            ]
        ),
        "identifiers": stack(
            [
                {
                    "code": f"Other Provider Identifier_{i}",
                    "kind": f"Other Provider Identifier Type Code_{i}",
                    "states": f"Other Provider Identifier State_{i}",
                }
                for i in range(1, 51)
            ]
        ),
    }


def main() -> None:
    out = Path(sys.argv[2])
    out.mkdir(parents=True, exist_ok=True)
    engine: Literal["in-memory", "streaming"] = "in-memory" if sys.argv[3:] == ["in-memory"] else "streaming"
    source = pl.scan_csv(sys.argv[1], infer_schema=False, null_values="").select(pl.exclude(UNUSED))
    part = components(source.collect(engine=engine).lazy())
    details = first("entity_type", "organization", "credential", "gender", "enumerated", "updated")
    graph = [
        nodes("Provider", part["providers"], details),
        nodes("Address", pl.concat([part[edge] for edge in SITES]), first("city", "state")),
        nodes("Phone", part["phones"]),
        nodes("Name", part["names"]),
        nodes("Taxonomy", part["taxonomies"]),
        nodes("License", part["licenses"]),
        nodes("Identifier", part["identifiers"], distinct("states")),
        *[edges(edge, "Provider", "Address", part[edge], first("suite")) for edge in SITES],
        edges("HAS_PHONE", "Provider", "Phone", part["phones"], distinct("uses")),
        edges("LISTED_AT", "Phone", "Address", part["phones"], [pl.len().alias("listings")]),
        edges("HAS_NAME", "Provider", "Name", part["names"], first("role")),
        edges("HAS_TAXONOMY", "Provider", "Taxonomy", part["taxonomies"], first("is_primary")),
        edges("HAS_LICENSE", "Provider", "License", part["licenses"]),
        edges("HAS_IDENTIFIER", "Provider", "Identifier", part["identifiers"]),
    ]
    counts = {}
    for label, frame in graph:
        table = frame.collect(engine=engine)
        table.write_parquet(out / f"{label}.parquet", compression="snappy")
        counts[label] = table.height
    print(json.dumps(counts, sort_keys=True))


if __name__ == "__main__":
    main()
