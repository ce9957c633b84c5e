"""Write the invented rows of one shape, in the format that the file's name says.

usage: generate.py KIND SCALE SEED OUT
"""

import sys

import duckdb


def rows_of(kind: str, scale: float, seed: int) -> str:
    def uniform(salt: int) -> str:
        return f"(hash(i, {seed}, {salt}) % 1000003 / 1000003)"

    def skewed(salt: int, count: float) -> str:
        return f"floor(pow({uniform(salt)}, 4) * {int(count)})::BIGINT"

    at = f"TIMESTAMP '2024-01-01' + to_seconds((i * 3 + {uniform(0)} * 3)::BIGINT)"
    if kind == "payments":
        return f"""SELECT i AS id, 'AC' || {skewed(1, 1e6 * scale)} AS payer, 'AC' || {skewed(2, 1e6 * scale)} AS payee,
            {at} AS paid_at, ({uniform(3)} * 900)::DECIMAL(9,2) AS amount FROM range({int(1e7 * scale)}) t(i)"""
    if kind == "clicks":
        return f"""SELECT 'u' || {skewed(1, 2e4 * scale)} AS visitor, '/page/' || {skewed(2, 50)} AS page,
            ({uniform(3)} * 5000)::BIGINT AS ms FROM range({int(3e7 * scale)}) t(i)"""
    return f"""SELECT i AS id, ['push', 'fork', 'star', 'issue'][1 + {skewed(4, 4)}] AS type,
        {{'id': a, 'login': 'user-' || a, 'url': 'https://example.org/users/' || a}} AS actor,
        {{'id': r, 'name': 'team-' || r % 977 || '/tool-' || r}} AS repo, {at} AS created_at,
        {{'size': {skewed(5, 40)}, 'head': md5(i::TEXT),
          'message': repeat('mend the "thing" ', 1 + {skewed(6, 12)})}} AS payload
        FROM (SELECT i, {skewed(1, 3e5 * scale)} AS a, {skewed(2, 2e5 * scale)} AS r
          FROM range({int(2e6 * scale)}) t(i))"""


def main() -> None:
    kind, scale, seed, out = sys.argv[1:]
    options = " (FORMAT json)" if out.endswith(".jsonl") else ""
    duckdb.sql(f"COPY ({rows_of(kind, float(scale), int(seed))}) TO '{out}'{options}")


if __name__ == "__main__":
    main()
