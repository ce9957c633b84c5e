//! Passwords stay out of messages and written mappings, and PostgreSQL's safeguards are kept.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;

use table2graph_engine::Mapping;

use crate::support::*;

const PASSWORD: &str = "marmalade";

/// A server on loopback that has no TLS and asks for the password in clear. It passes on the answers.
fn server_without_tls() -> (u16, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (heard, answers) = mpsc::channel();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let mut message = [0; 4096];
            if client.read(&mut message).is_ok_and(|length| length == 8) {
                let _ = client.write_all(b"N").and_then(|()| client.read(&mut message));
            }
            let _ = client.write_all(b"R\0\0\0\x08\0\0\0\x03");
            let length = client.read(&mut message).unwrap_or(0);
            let _ = heard.send(String::from_utf8_lossy(&message[..length]).into_owned());
        }
    });
    (port, answers)
}

#[test]
fn no_message_shows_a_password_in_any_form() {
    let project = Project::over("id\n", "", &[], &[&node("N", "id")]);
    let (port, _) = server_without_tls();
    for connection in [
        format!("postgres://ada:{PASSWORD}@127.0.0.1:{port}/shop"),
        format!("postgresql+psycopg2://ada:{PASSWORD}@127.0.0.1:{port}/shop"),
        format!("jdbc:postgresql://127.0.0.1:{port}/shop?user=ada&password={PASSWORD}"),
        format!("postgres://127.0.0.1:{port}/shop;password={PASSWORD}"),
        format!("host=127.0.0.1 port={port} user=ada password={PASSWORD}"),
        format!("Server=127.0.0.1;Uid=ada;Pwd={PASSWORD}"),
        format!("ada:{PASSWORD}@tcp(127.0.0.1:{port})/shop"),
    ] {
        let named = format!("t={connection}");
        for arguments in [
            &["infer", &connection][..],
            &["build", &connection, "--out", "graph"],
            &["validate", "m.xml", "--source", &connection],
            &["validate", "m.xml", "--source", &named],
            &["stats", &connection],
            &["stats", "graph", &connection],
        ] {
            let failed = project.run(arguments);
            assert_ne!(failed.code, Some(0), "{arguments:?}");
            assert!(
                !(failed.stdout + &failed.stderr).contains(PASSWORD),
                "{arguments:?}: {}",
                failed.stderr
            );
        }
    }
}

#[test]
fn a_saved_mapping_names_a_variable_for_each_password() {
    let source = |name: &str, password: &str| {
        format!(
            r#"<Source name="{name}" url="postgres://{name}:{password}@127.0.0.1:1/shop" table="t"/>"#
        )
    };
    let project = Project::new(&[&source("t", PASSWORD), &source("u", "quince"), &node("N", "id")]);
    Mapping::load(project.path("m.xml")).unwrap().save(project.path("saved.xml")).unwrap();
    let saved = std::fs::read_to_string(project.path("saved.xml")).unwrap();
    has(&saved, &["t:${env:PGPASSWORD}@", "u:${env:PGPASSWORD_2}@"]);
    assert!(!saved.contains(PASSWORD) && !saved.contains("quince"));
}

#[test]
fn no_password_is_sent_where_tls_or_channel_binding_is_required() {
    for (options, variable, is_sent) in [
        ("", ("PGSSLMODE", "prefer"), true),
        ("", ("PGSSLMODE", "require"), false),
        ("", ("PGCHANNELBINDING", "require"), false),
        ("", ("PGREQUIREAUTH", "scram-sha-256"), false),
        ("?channel_binding=require", ("PGSSLMODE", "prefer"), false),
    ] {
        let (port, answers) = server_without_tls();
        let project = Project::empty();
        let mut command =
            project.command(&["infer", &format!("postgres://ada@127.0.0.1:{port}/shop{options}")]);
        assert_ne!(finish(command.envs([("PGPASSWORD", PASSWORD), variable])).code, Some(0));
        assert_eq!(
            answers.try_iter().any(|answer| answer.contains(PASSWORD)),
            is_sent,
            "{options} {variable:?}"
        );
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn row_level_security_gives_a_warning_and_pgoptions_choose_the_schema() {
    let sql = format!(
        "DROP ROLE IF EXISTS northern; CREATE ROLE northern LOGIN PASSWORD '{PASSWORD}';
        CREATE TABLE member AS SELECT g AS id, g <= 10 AS is_north FROM generate_series(1, 100) g;
        ALTER TABLE member ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON member USING (is_north);
        CREATE SCHEMA other; CREATE TABLE other.member AS SELECT 1 AS id;
        GRANT SELECT ON member TO northern"
    );
    let owner = Database::new(Kind::Postgres, "policies", &sql);
    let place = owner.url.split_once('@').unwrap().1;
    let reader =
        Database { kind: owner.kind, url: format!("postgres://northern:{PASSWORD}@{place}") };
    for rows in ["member", "SELECT id FROM member"] {
        for (database, nodes, warnings) in [(&owner, 100, 0), (&reader, 10, 1)] {
            let built = Project::new(&[&database.source(rows), &node("N", "id")]).build();
            assert_eq!((built.lines.len(), built.warnings().len()), (nodes, warnings));
            built.warnings().iter().for_each(|text| has(text, &["row-level security", "`t`"]));
        }
    }
    let project = Project::new(&[&owner.source("SELECT id FROM member"), &node("N", "id")]);
    let mut build = project.command(&["build", "m.xml", "--out", "graph"]);
    finish(build.env("PGOPTIONS", "-c search_path=other")).ok();
    assert_eq!(project.graph().stats().nodes, 1);
}

#[test]
fn a_saved_mapping_has_a_variable_for_each_query_that_may_be_secret() {
    let source = |(name, query)| {
        format!(r#"<Source name="{name}" path="https://example.org/{name}.csv?{query}"/>"#)
    };
    let sources = [("a", "sig=one"), ("b", "format=csv"), ("c", "key=two")].map(source).concat();
    let mapping = table2graph_engine::Mapping::new(
        "m.xml",
        format!(r#"<Mappings version="1">{sources}</Mappings>"#),
    );
    let kept = [
        "a.csv?${env:TABLE2GRAPH_URL_QUERY}",
        "b.csv?format=csv",
        "c.csv?${env:TABLE2GRAPH_URL_QUERY_2}",
    ];
    has(mapping.without_passwords().text(), &kept);
}
