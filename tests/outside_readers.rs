//! Other tools read our Parquet files, and find the values that went in.

use crate::examples::example;
use crate::support::*;

/// Each column is there with few, growing and all-distinct values, and with no, some and all nulls.
const MAKE: &str = "
import duckdb
types = ['VARCHAR', 'TINYINT', 'INTEGER', 'BIGINT', 'UINTEGER', 'UBIGINT', 'FLOAT', 'DOUBLE', 'DECIMAL(9,2)', 'DECIMAL(18,3)', 'DECIMAL(30,4)']
values = [f'({{n}} % 100)::{each}' if each == 'TINYINT' else f'abs({{n}})::{each}' if each[0] == 'U' else f'{{n}}::{each}' for each in types]
values += [\"DATE '2000-01-01' + {n}::INT\", \"TIMESTAMP '2000-01-01' + to_microseconds({n})\", '{n} > 0', '[{n}]', \"repeat('é', {n} % 9)\"]
numbers = ['(i % 5 - 2)', 'if(i % 3 = 0, NULL, i - 20000)', 'if(i < 9000, NULL, if(i < 20000, i % 300, i))']
columns = [f'{value.format(n=n)} AS c{a}_{b}' for a, value in enumerate(values) for b, n in enumerate(numbers)]
duckdb.sql(f\"COPY (SELECT i, {', '.join(columns)} FROM range(70000) r(i)) TO 't.parquet'\")";

const COMPARE: &str = "
import duckdb, polars
written = \"SELECT * EXCLUDE _uri FROM 'graph/nodes/N/*.parquet'\"
print(duckdb.sql(f\"SELECT count(*) FROM ({written} INTERSECT ALL FROM 't.parquet')\").fetchall()[0][0])
written = polars.read_parquet('graph/nodes/N/*.parquet').sort('i')
print(written['_uri'].n_unique(), written.drop('_uri').equals(polars.read_parquet('t.parquet')))";

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn duckdb_and_polars_read_back_every_encoding() {
    let project =
        Project::new(&[&r#"<Source name="t" path="t.parquet"/>"#, &node("N", "i").with("*")]);
    let run = |script| finish(python().current_dir(project.path("")).args(["-c", script]));
    run(MAKE).ok();
    project.run(&["build", "m.xml", "--out", "graph", "--threads", "1"]).ok();
    assert_eq!(run(COMPARE).ok(), "70000\n70000 True\n");
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn duckdb_joins_the_stored_files() {
    let mut python = python();
    let project = example("shop");
    project.build();
    let query = "SELECT c.id, c.emails, c.joined::TEXT, octet_length(c._uri), sum(l.quantity * p.price)::TEXT FROM 'nodes/Customer/*.parquet' c \
        JOIN 'edges/PLACED/*/*.parquet' o ON o._from = c._uri JOIN 'edges/CONTAINS/*/*.parquet' l ON l._from = o._to \
        JOIN 'nodes/Product/*.parquet' p ON p._uri = l._to GROUP BY ALL ORDER BY 1 LIMIT 1";
    python.current_dir(project.path("graph")).args([
        "-c",
        "import sys, duckdb; print(duckdb.sql(sys.argv[1]).fetchall())",
        query,
    ]);
    assert_eq!(
        finish(&mut python).ok(),
        "[('007', ['ada.qm@example.org', 'ada@example.org'], '2021-02-03', 16, '68.90')]\n"
    );
}
