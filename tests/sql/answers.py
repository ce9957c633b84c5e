"""Answer each line of standard input, a query, with a JSON line: DuckDB's rows as text, or its error.

usage: answers.py TABLE...

Each table is read from TABLE.csv.
"""

import json
import sys

import duckdb

database = duckdb.connect(config={"threads": 1})
for table in sys.argv[1:]:
    columns = "a::BIGINT AS a, b::BIGINT AS b, s::VARCHAR AS s"
    database.execute(f"CREATE TABLE {table} AS SELECT {columns} FROM '{table}.csv'")

for query in sys.stdin:
    try:
        rows = database.execute(query).fetchall()
        answer = [",".join("" if value is None else str(value) for value in row) for row in rows]
    except duckdb.Error as error:
        answer = str(error)
    print(json.dumps(answer), flush=True)
