//! SQLite, PostgreSQL and MariaDB as sources.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::support::*;

const SERVERS: [Kind; 2] = [Kind::Postgres, Kind::Mysql];
const SQLITE: &str = r#"<Source name="t" url="sqlite:t.db" table="t"/>"#;

fn all(source: &str) -> Project {
    Project::new(&[&source, &node("N", "id").with("*")])
}

#[test]
fn sqlite_columns_get_the_type_that_holds_all_their_values() {
    let project = all(SQLITE).sqlite(
        "t.db",
        r#"CREATE TABLE t (id INTEGER PRIMARY KEY, mixed INT, big NUMERIC, price DECIMAL(6,2), loose DECIMAL(6,2),
            ok BOOLEAN, at DATETIME, day DATE, bytes BLOB, "a ""b" TEXT);
        INSERT INTO t VALUES (1, 'n/a', 9007199254740993, 3, 0.125, 1, '2020-01-02 03:04:05', '2020-02-30', x'00ff', ''),
            (2, 7, 0.5, 1.1, 2, 0, NULL, '2020-02-29', NULL, '007');"#,
    );
    let built = project.build();
    built.is(r#"
        ["N","1"] {"id":1,"mixed":"n/a","big":"9007199254740993","price":3.00,"loose":0.125,"ok":true,"at":"2020-01-02T03:04:05","day":"2020-02-30","bytes":"00ff","a \"b":""}
        ["N","2"] {"id":2,"mixed":"7","big":"0.5","price":1.10,"loose":2.0,"ok":false,"day":"2020-02-29","a \"b":"007"}"#);
    assert_eq!(
        built.warnings()[0],
        "column `mixed` of source `t` is read as string, since it holds values of several types"
    );
    assert_eq!(
        (built.stats["properties"].as_u64(), built.stats["conciseness"].as_u64()),
        (Some(18), Some(2))
    );
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn postgres_types_keep_their_values() {
    let sql = r#"CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN cents AS numeric(7,2);
        CREATE TABLE t (id bigint PRIMARY KEY, exact numeric(50,10), free numeric, own cents, cash money, f4 real, f8 float8,
            ok bool, at timestamptz, local timestamp, day date, clock time, span interval, u uuid, m mood, ns int[], ms mood[],
            ds numeric[], j jsonb, bytes bytea, ip inet, p point, "Odd ""name" char(4));
        INSERT INTO t VALUES (-9223372036854775808, 1234567890123456789012345678901234567890.0123456789, 0.000001, 1.5, 12.34,
            0.1, 0.30000000000000004, true, '2020-01-02 03:04:05.678901+02', '0001-01-01', '9999-12-31', '23:59:59.5',
            '1 month 2 days', 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', 'glad', '{1,NULL,3}', '{}', '{1.25,2}', '{"a": [1]}',
            '\x00ff', '10.0.0.1', '(1,2)', 'é');
        INSERT INTO t (id, f4, f8) VALUES (2, 'NaN', '-Infinity');
        CREATE TABLE odd (id int, n numeric(5,2), day date, clock time, grid int[]);
        INSERT INTO odd VALUES (1, 'NaN', 'infinity', '24:00', '{{1,2},{3,4}}'), (2, 1.5, '0044-03-15 BC', '01:02', '{5}');"#;
    let database = Database::new(Kind::Postgres, "types", sql);
    all(&database.source("t")).build().is(r#"
        ["N","-9223372036854775808"] {"id":-9223372036854775808,"exact":1234567890123456789012345678901234567890.0123456789,"free":0.000001,"own":1.50,"cash":12.34,"f4":0.1,"f8":0.30000000000000004,"ok":true,"at":"2020-01-02T01:04:05.678901Z","local":"0001-01-01T00:00:00","day":"9999-12-31","clock":"23:59:59.5","span":"P1M2D","u":"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11","m":"glad","ns":[1,null,3],"ms":[],"ds":[1.25,2.00],"j":"{\"a\": [1]}","bytes":"00ff","ip":"10.0.0.1","p":"(1,2)","Odd \"name":"é"}
        ["N","2"] {"id":2,"f4":"NaN","f8":"-Infinity"}"#);
    let odd = all(&database.source("odd")).build();
    odd.is(r#"
        ["N","1"] {"id":1,"n":"NaN","day":"infinity","clock":"24:00:00","grid":"{{1,2},{3,4}}"}
        ["N","2"] {"id":2,"n":"1.50","day":"0044-03-15 BC","clock":"01:02:00","grid":"{5}"}"#);
    assert_eq!(odd.warnings().len(), 4);
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn mysql_types_keep_their_values() {
    let sql = "SET sql_mode = '', time_zone = '+02:00';
        CREATE TABLE t (id bigint unsigned PRIMARY KEY, small tinyint, exact decimal(65,30), cents decimal(4,2) unsigned, f4 float, f8 double,
            ok bool, many bool, bits bit(64), flag bit(1), at timestamp(6) NULL, local datetime, zero date NOT NULL, clock time, span time, y year,
            m enum('sad', 'glad'), s set('a', 'b'), j json, u uuid, bytes varbinary(4), old text CHARACTER SET latin1, `Odd ``name` varchar(4));
        INSERT INTO t VALUES (18446744073709551615, -128, -12345678901234567890123456789012345.000000000000000000000000000001, 99.99, 16777216, 0.30000000000000004,
            true, 5, 18446744073709551615, 1, '2020-01-02 03:04:05.678901', '1000-01-01', '0000-00-00', '23:59:59', '-838:59:59', 2006,
            'glad', 'a,b', '{\"a\": [1]}', 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', x'00ff', 'é', '😀');
        INSERT INTO t (id, f4, zero) VALUES (2, 1.2345678, '2020-02-29')";
    let database = Database::new(Kind::Mysql, "types", sql);
    for rows in ["t", "SELECT * FROM t;"] {
        let built = all(&database.source(rows)).build();
        built.is(r#"
            ["N","18446744073709551615"] {"id":18446744073709551615,"small":-128,"exact":-12345678901234567890123456789012345.000000000000000000000000000001,"cents":99.99,"f4":16777216.0,"f8":0.30000000000000004,"ok":true,"many":5,"bits":18446744073709551615,"flag":true,"at":"2020-01-02T01:04:05.678901Z","local":"1000-01-01T00:00:00","zero":"0000-00-00","clock":"23:59:59","span":"-838:59:59","y":2006,"m":"glad","s":"a,b","j":"{\"a\": [1]}","u":"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11","bytes":"00ff","old":"é","Odd `name":"😀"}
            ["N","2"] {"id":2,"f4":1.2345678,"zero":"2020-02-29"}"#);
        has(built.warnings()[0], &["column `zero`", "zero dates"]);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn rows_come_by_primary_key_or_else_by_their_values() {
    let sql = "CREATE TABLE keyed (v varchar(9), id int PRIMARY KEY);
        INSERT INTO keyed VALUES ('b', 2), ('a', 10), ('c', 1);
        CREATE TABLE loose (n int, v varchar(9));
        INSERT INTO loose VALUES (NULL, 'last'), (10, 'a'), (2, 'z'), (10, 'B'), (2, 'z');
        CREATE VIEW seen AS SELECT v FROM keyed";
    let check = |source: &dyn Fn(&str) -> String| {
        for (rows, values) in [
            ("keyed", r#"["c","b","a"]"#),
            ("loose", r#"["z","z","B","a","last"]"#),
            ("seen", r#"["a","b","c"]"#),
            ("SELECT id, v, id FROM keyed WHERE id > 1 ORDER BY v -- comment", r#"["b","a"]"#),
        ] {
            Project::new(&[
                &source(rows),
                &r#"<Merge rule="list"/>"#,
                &node("N", "1 AS id").with("v"),
            ])
            .sqlite("t.db", sql)
            .build()
            .is(&format!(r#"["N","1"] {{"id":1,"v":{values}}}"#));
        }
    };
    check(&|rows| Database { kind: Kind::Mysql, url: "sqlite:t.db".into() }.source(rows));
    for database in SERVERS.into_iter().map(|kind| Database::new(kind, "ordering", sql)) {
        check(&|rows| database.source(rows));
    }
}

#[test]
fn a_row_that_uses_no_column_still_counts_and_a_reject_names_its_row() {
    let sql = "CREATE TABLE t (id INTEGER PRIMARY KEY, other); INSERT INTO t VALUES (5, 7), (7, 9)";
    assert_eq!(
        Project::new(&[&SQLITE, &node("N", "")]).sqlite("t.db", sql).build().stats["nodes"],
        2
    );
    let built = Project::new(&[&SQLITE, &node("N", "id"), &edge("E", ("N", "id"), ("N", "other"))])
        .sqlite("t.db", sql)
        .build();
    assert_eq!(built.rejects, "t,,2,E,dangling edge: no `N` has the to key 9,9\n");
}

#[test]
fn mistakes_name_the_table_the_query_and_the_variable() {
    let diagnostics =
        |source: &str| all(source).sqlite("t.db", "CREATE TABLE people (id)").diagnostics();
    has(
        &diagnostics(r#"<Source name="t" url="sqlite:t.db" table="peeple"/>"#),
        &["t.db has no table `peeple`", "did you mean `people`?"],
    );
    has(
        &diagnostics(r#"<Source name="t" url="sqlite:u.db" table="people"/>"#),
        &["there is no file u.db"],
    );
    has(
        &diagnostics(r#"<Source name="t" url="${env:NO_SUCH_URL}" table="people"/>"#),
        &["`NO_SUCH_URL` is not set"],
    );
    has(&diagnostics(r#"<Source name="t" url="sqlite:t.db"/>"#), &["exactly one origin"]);
    for query in [
        "SELECT nothing FROM people",
        "DELETE FROM people RETURNING id",
        "SELECT 1; DROP TABLE people",
    ] {
        has(
            &diagnostics(&format!(
                r#"<Source name="t" url="sqlite:t.db"><Query>{query}</Query></Source>"#
            )),
            &["the database refuses the query"],
        );
    }
    for url in ["postgres://u:hid'den@h:x/d", "host=h password=hidden", "oracle://u:hidden@h/d"] {
        let message = diagnostics(&format!(r#"<Source name="t" url="{url}" table="people"/>"#));
        assert!(!message.contains("hid") && !message.contains("den"), "{message}");
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn postgres_schemas_partitions_and_heirs_give_each_row_once() {
    let sql = r#"CREATE SCHEMA "Other One";
        CREATE TABLE sale (id int, year int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
        CREATE TABLE sale_1 PARTITION OF sale FOR VALUES IN (1); CREATE TABLE sale_2 PARTITION OF sale FOR VALUES IN (2);
        CREATE TABLE "Other One".sale (id int PRIMARY KEY, own int, year int, FOREIGN KEY (own, year) REFERENCES sale);
        CREATE TABLE town (id int PRIMARY KEY); CREATE TABLE capital (since int) INHERITS (town);
        INSERT INTO sale VALUES (1, 1), (1, 2); INSERT INTO "Other One".sale VALUES (9, 1, 2);
        INSERT INTO town VALUES (1); INSERT INTO capital VALUES (2, 1814);"#;
    let database = Database::new(Kind::Postgres, "families", sql);
    let stats = database.drafted("full").build().stats;
    assert_eq!(
        stats["node_labels"],
        serde_json::json!({"Other One_sale": 1, "sale": 2, "town": 1, "capital": 1})
    );
    assert_eq!(stats["edge_labels"], serde_json::json!({"sale_own_year_fkey": 1}));
    for name in ["Other One.sale", r#""Other One"."sale""#] {
        all(&database.source(name)).build().is(r#"["N","9"] {"id":9,"own":1,"year":2}"#);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn only_the_columns_in_use_are_read() {
    let sql = "\
        CREATE TABLE keyed (id int PRIMARY KEY, secret date); INSERT INTO keyed VALUES (1, '2020-01-01');
        DROP ROLE IF EXISTS narrow; CREATE ROLE narrow LOGIN PASSWORD 'p@ss/w:rd'; GRANT SELECT (id) ON keyed TO narrow";
    let database = Database::new(Kind::Postgres, "narrow", sql);
    let url =
        format!("postgres://narrow:${{env:SECRET}}@{}", database.url.split_once('@').unwrap().1);
    let project = all(&Database { url, ..database }.source("keyed"));
    finish(project.command(&["build", "m.xml", "--out", "graph"]).env("SECRET", "p@ss/w:rd")).ok();
    project.built().is(r#"["N","1"] {"id":1}"#);
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_password_reaches_no_draft_plan_graph_or_message() {
    for database in SERVERS
        .into_iter()
        .map(|kind| Database::new(kind, "secrets", "CREATE TABLE t (id int PRIMARY KEY)"))
    {
        let project = Project::empty();
        let password = database.password();
        let mut seen = project.infer(&database.url, "full");
        for arguments in
            [&["build", "m.xml", "--out", "graph"][..], &["explain", "m.xml", "--physical"]]
        {
            let done = finish(
                project
                    .command(arguments)
                    .env(database.password_variable(), password)
                    .env("TABLE2GRAPH_LOG", "debug"),
            );
            seen += &done.stderr.clone();
            seen += &done.ok();
        }
        seen += &std::fs::read_to_string(project.path("graph/manifest.json")).unwrap();
        assert_eq!(project.files_in("graph").len(), 2);
        let refused =
            project.run(&["infer", &database.url.replace(password, &format!("{password}?"))]);
        assert_eq!(refused.code, Some(1));
        has(&refused.stderr, &["cannot open", database.password_variable()]);
        assert!(
            !(seen + &refused.stderr + &all(&database.source("missing")).diagnostics())
                .contains(password)
        );
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn tls_checks_as_much_as_is_asked() {
    for database in SERVERS.into_iter().map(|kind| Database::new(kind, "tls", "")) {
        let authority = std::env::var("TABLE2GRAPH_DATABASE_CA").unwrap();
        let kind = database.kind;
        let query = match kind {
            Kind::Postgres => "SELECT ssl::int AS id FROM pg_stat_ssl WHERE pid = pg_backend_pid()",
            Kind::Mysql => {
                "SELECT variable_value != '' AS id FROM information_schema.session_status WHERE variable_name = 'ssl_cipher'"
            }
        };
        let encrypted = |host: &str, options: &str| {
            let url = format!("{}?{options}", database.url.replace("127.0.0.1", host));
            let project = Project::new(&[
                &Database { kind, url }.source(query),
                &node("N", "CAST(id AS int) AS id"),
            ]);
            project
                .build_with(project.builder())
                .map(|built| built.lines[0].contains(r#""id":1"#))
                .map_err(|error| error.to_string())
        };
        let signed = |mode: &str| format!("sslmode={mode}&amp;sslrootcert={authority}");
        assert_eq!(encrypted("127.0.0.1", "sslmode=disable"), Ok(false));
        assert_eq!(encrypted("127.0.0.1", "sslmode=prefer"), Ok(true));
        assert_eq!(encrypted("127.0.0.1", &signed("verify-full")), Ok(true));
        assert_eq!(encrypted("localhost", &signed("verify-ca")), Ok(true));
        has(&encrypted("localhost", &signed("verify-full")).unwrap_err(), &["certificate"]);
        has(&encrypted("127.0.0.1", "sslmode=verify-ca").unwrap_err(), &["certificate"]);
    }
}

/// The URL of a relay to the database. Once `bytes` have come back, it calls `then`, which says whether to go on.
fn relayed(
    database: &Database,
    bytes: u64,
    then: impl FnOnce() -> bool + Send + 'static,
) -> Database {
    let server = database.url.split(['@', '/']).nth(3).unwrap().to_owned();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = database.url.replace(&server, &listener.local_addr().unwrap().to_string())
        + "?sslmode=disable";
    std::thread::spawn(move || {
        let client = listener.accept().unwrap().0;
        let server = TcpStream::connect(server).unwrap();
        let mut requests = client.try_clone().unwrap();
        let mut to_server = server.try_clone().unwrap();
        std::thread::spawn(move || std::io::copy(&mut requests, &mut to_server));
        let pass = |bytes: u64| {
            let mut answers = (&server).take(bytes);
            let mut buffer = [0; 4096];
            while answers
                .read(&mut buffer)
                .is_ok_and(|count| count > 0 && (&client).write_all(&buffer[..count]).is_ok())
            {
            }
        };
        pass(bytes);
        pass(if then() { u64::MAX } else { 0 });
        [&client, &server].map(|socket| socket.shutdown(Shutdown::Both).is_ok())
    });
    Database { kind: database.kind, url }
}

fn large(kind: Kind, name: &str) -> Database {
    let numbers =
        if kind == Kind::Postgres { "generate_series(1, 40000) seq" } else { "seq_1_to_40000" };
    let sql = format!(
        "CREATE TABLE t (id int PRIMARY KEY, v text);\nINSERT INTO t SELECT seq, repeat('x', 100) FROM {numbers};\nCREATE TABLE later (id int PRIMARY KEY);\nINSERT INTO later VALUES (1)"
    );
    Database::new(kind, name, &sql)
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_connection_lost_midway_is_an_error() {
    for database in SERVERS.into_iter().map(|kind| large(kind, "lost")) {
        let project = all(&relayed(&database, 2_000_000, || false).source("t"));
        let failed = project.run(&["build", "m.xml", "--out", "graph"]);
        assert_eq!((failed.code, project.path("graph").exists()), (Some(1), false));
        has(&failed.stderr, &["cannot read table `t` from", "check the connection"]);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn all_tables_come_from_one_snapshot() {
    for database in SERVERS.into_iter().map(|kind| large(kind, "snapshot")) {
        let writer = Database { kind: database.kind, url: database.url.clone() };
        let relay = relayed(&database, 2_000_000, move || {
            writer.execute("INSERT INTO later VALUES (2)");
            true
        });
        let later = relay.source("later").replace(r#"name="t""#, r#"name="later""#);
        let project = Project::new(&[
            &relay.source("t"),
            &later,
            &node("N", "id").with("v"),
            &node("Later", "id").of("later"),
        ]);
        assert_eq!(project.counts(), (40_001, 0));
        assert_eq!(all(&database.source("later")).counts(), (2, 0));
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_wide_table_of_text_with_no_key_can_be_ordered() {
    let list = |item: &dyn Fn(usize) -> String| (0..150).map(item).collect::<Vec<_>>().join(", ");
    let sql = format!(
        "CREATE TABLE t ({});\nINSERT INTO t (c149) VALUES ('b'), ('a')",
        list(&|at| format!("c{at} text"))
    );
    for database in SERVERS.into_iter().map(|kind| Database::new(kind, "wide", &sql)) {
        let project = Project::new(&[&database.source("t"), &node("N", "1 AS id").with("c149")]);
        project.build_with(project.builder()).unwrap().is(r#"["N","1"] {"id":1,"c149":"a"}"#);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn postgres_s_binary_values_equal_their_text() {
    let digits = "(floor(random() * 2e9 - 1e9)::numeric * 10::numeric ^ (i % 19 - 12))";
    let table = format!(
        "SELECT setseed(0.5);
        CREATE TABLE t AS SELECT i, {digits}::numeric(38,13) AS a, {digits}::numeric(20,0) AS b,
            {digits}::numeric(19,3) AS c, {digits} AS d, (i - 9000)::int2 AS e, random() * 1e-5 AS f,
            DATE '1999-12-31' + (i - 9000) * 40 AS g,
            TIMESTAMP '2000-01-01' + (i - 9000) * INTERVAL '9 days 1.234567 seconds' AS h
        FROM generate_series(1, 18000) i"
    );
    let database = Database::new(Kind::Postgres, "binary_values", &table);
    let types = [
        "decimal(38,13)",
        "decimal(20,0)",
        "decimal(19,3)",
        "decimal(38,20)",
        "int",
        "float",
        "date",
        "timestamp",
    ];
    let columns = || ('a'..).zip(types);
    let texts: String =
        columns().map(|(name, _)| format!(", {name}, {name}::text AS {name}2")).collect();
    let declared: String =
        columns().map(|(name, own)| format!(r#"<Column name="{name}2" type="{own}"/>"#)).collect();
    let source = database
        .source(&format!("SELECT i{texts} FROM t"))
        .replace("</Source>", &format!("{declared}</Source>"));
    let same: Vec<_> = columns().map(|(name, _)| format!("{name} = {name}2")).collect();
    let project = Project::new(&[&source, &node("N", "i").when(&same.join(" AND "))]);
    assert_eq!(project.counts(), (18_000, 0));
}
