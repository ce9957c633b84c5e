//! Connecting as `psql` and `mysql` do, and drafting databases of which only a part can be read.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use crate::support::*;

const ITEMS: &str = "CREATE TABLE item (id int PRIMARY KEY);\nINSERT INTO item VALUES (1)";

/// Drafts a URL with the project as the home folder, and with no other variables than these.
fn infer(home: &Project, url: &str, environment: &[(&str, &str)]) -> Finished {
    finish(
        home.command(&["infer", url])
            .env_clear()
            .env("HOME", home.path(""))
            .envs(environment.iter().copied()),
    )
}

fn place(database: &Database) -> &str {
    database.url.split_once('@').unwrap().1
}

#[test]
fn the_timeout_covers_a_server_that_accepts_and_never_answers() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for scheme in ["postgres", "mysql"] {
        let url = format!("{scheme}://ada@{}/shop?connect_timeout=1", silent.local_addr().unwrap());
        has(
            &infer(&Project::empty(), &url, &[]).stderr,
            &["timed out after 1 s", "connect_timeout"],
        );
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn postgres_takes_its_password_file_its_services_and_other_drivers_urls() {
    let database = Database::new(
        Kind::Postgres,
        "login_files",
        &format!("CREATE SCHEMA sales; SET search_path = sales; {ITEMS}"),
    );
    let (place, password) = (place(&database), database.password());
    let port = place.split([':', '/']).nth(1).unwrap();
    let home = Project::empty()
        .file(
            ".pgpass",
            format!("# mine\n*:1:*:*:wrong\n127.0.0.1:{port}:login\\_files:postgres:{password}\n"),
        )
        .file(
            ".pg_service.conf",
            format!("[shop]\nhost=127.0.0.1\nport={port}\ndbname=login_files\nuser=postgres\n"),
        );
    let plain = format!("postgres://postgres@{place}");
    has(&infer(&home, &plain, &[]).stderr, &["cannot open"]);
    std::fs::set_permissions(home.path(".pgpass"), PermissionsExt::from_mode(0o600)).unwrap();
    has(&infer(&home, &plain, &[]).ok(), &[r#"table="sales.item""#]);
    has(&infer(&home, "postgres://", &[("PGSERVICE", "shop")]).ok(), &["sales.item"]);
    for url in [
        format!(
            "postgresql+psycopg2://postgres@{place}?options=-c%20search_path%3Dsales&keepalives=1"
        ),
        format!("jdbc:postgresql://{place}?user=postgres&password={password}&currentSchema=sales"),
        format!("postgresql://postgres@{place}?schema=sales&pgbouncer=true"),
    ] {
        let draft = infer(&home, &url, &[]).ok();
        assert!(draft.contains(r#"table="item""#) && !draft.contains(password), "{draft}");
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn mariadb_takes_its_option_file_a_plugin_and_a_client_certificate() {
    let database = Database::new(
        Kind::Mysql,
        "login_plugins",
        &format!(
            "{ITEMS};\nINSTALL SONAME 'auth_ed25519';\n\
        CREATE OR REPLACE USER eddy IDENTIFIED VIA ed25519 USING PASSWORD('curve#secret');\n\
        CREATE OR REPLACE USER carded IDENTIFIED BY 'card-secret' REQUIRE X509;\nGRANT SELECT ON login_plugins.* TO eddy, carded"
        ),
    );
    let home = Project::empty().file(
        ".my.cnf",
        "[client]\nuser = eddy\npassword = \"curve#secret\"\n[mysql]\nno-auto-rehash\n",
    );
    let place = place(&database);
    has(
        &infer(&home, &format!("jdbc:mariadb://{place}?useSSL=false&serverTimezone=UTC"), &[]).ok(),
        &["item"],
    );
    let url = format!("mysql+pymysql://carded:card-secret@{place}");
    has(&infer(&home, &url, &[]).stderr, &["Access denied"]);
    let card = servers_file("server.pem");
    has(&infer(&home, &format!("{url}?ssl_cert={card}&ssl_key={card}"), &[]).ok(), &["item"]);
}

fn servers_file(name: &str) -> String {
    PathBuf::from(variable("TABLE2GRAPH_DATABASE_CA")).with_file_name(name).display().to_string()
}

/// The ports of the primary and the standby.
fn pair() -> (String, String) {
    let ports = variable("TABLE2GRAPH_POSTGRES_PAIR");
    ports.split_once(',').map(|(primary, standby)| (primary.into(), standby.into())).unwrap()
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn the_certificates_of_postgresqls_manual_are_accepted_and_still_checked() {
    let (primary, standby) = pair();
    let draft = |user: &str, host: &str, port: &str, mode: &str, root: &str, more: &str| {
        let root = servers_file(root);
        let url = format!(
            "postgres://{user}@{host}:{port}/postgres?hostaddr=127.0.0.1&sslmode={mode}&sslrootcert={root}{more}"
        );
        infer(&Project::empty(), &url, &[])
    };
    for (port, root, other) in
        [(&primary, "self.crt", "root.crt"), (&standby, "root.crt", "self.crt")]
    {
        has(&draft("postgres", "db.test", port, "verify-full", root, "").ok(), &["kept"]);
        has(&draft("postgres", "other.test", port, "verify-ca", root, "").ok(), &["kept"]);
        has(
            &draft("postgres", "other.test", port, "verify-full", root, "").stderr,
            &["invalid peer certificate"],
        );
        for wrong in [other, "forged.crt"] {
            has(
                &draft("postgres", "db.test", port, "verify-ca", wrong, "").stderr,
                &["invalid peer certificate"],
            );
        }
        has(
            &draft("carol", "db.test", port, "verify-ca", root, "").stderr,
            &["client certificate"],
        );
        let identity =
            format!("&sslcert={}&sslkey={}", servers_file("carol.crt"), servers_file("carol.key"));
        has(&draft("carol", "db.test", port, "verify-ca", root, &identity).ok(), &["kept"]);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn of_several_hosts_the_right_one_is_read_and_a_standby_leaves_out_unlogged_tables() {
    let (primary, standby) = pair();
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let draft = |first: &str, second: &str, role: &str| {
        let hosts = format!("{closed},127.0.0.1:{first},127.0.0.1:{second}");
        infer(
            &Project::empty(),
            &format!("postgres://postgres@{hosts}/postgres?target_session_attrs={role}"),
            &[],
        )
    };
    has(&draft(&standby, &primary, "read-write").ok(), &[r#"table="cache""#]);
    has(
        &draft(&primary, &standby, "prefer-standby").ok(),
        &[r#"table="kept""#, "`cache` is left out", "unlogged"],
    );
    has(&draft(&primary, &primary, "standby").stderr, &["refused", "it is not a standby"]);
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_servers_limit_on_statements_does_not_cut_a_copy_short() {
    for (kind, limit, query) in [
        (
            Kind::Postgres,
            "ALTER DATABASE login_slow SET statement_timeout = 500",
            "SELECT 1 AS id FROM pg_sleep(0.7)",
        ),
        (
            Kind::Mysql,
            "CREATE OR REPLACE USER hasty IDENTIFIED BY 'tests-only-secret' WITH MAX_STATEMENT_TIME 0.5;\nGRANT SELECT ON login_slow.* TO hasty",
            "SELECT 1 + sleep(0.7) AS id",
        ),
    ] {
        let source =
            Database::new(kind, "login_slow", limit).source(query).replace("//tester:", "//hasty:");
        let project = Project::new(&[&source, &node("t", "id")]);
        project.build_with(project.builder()).unwrap().is(r#"["t","1"] {"id":1}"#);
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_wide_table_with_no_key_is_read_in_the_order_of_its_values() {
    let columns: Vec<_> = (0..900).map(|column| format!("c{column} text")).collect();
    let sql = format!(
        "CREATE TABLE wide ({}); INSERT INTO wide (c0, c899) VALUES ('b', 'x'), (NULL, 'y'), ('B', 'z')",
        columns.join(", ")
    );
    let source = Database::new(Kind::Postgres, "login_wide", &sql).source("wide");
    let project = Project::new(&[&source, &node("t", "row_id() AS id").with("*")]);
    assert_eq!(project.counts(), (3, 0));
    assert_eq!(csv_of(&project.graph(), "SELECT c899 FROM t ORDER BY id"), "c899\nz\nx\ny\n");
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn keys_that_are_arrays_or_periods_give_a_draft_that_builds() {
    let routes = "CREATE TABLE route (stops int[] PRIMARY KEY, name text); INSERT INTO route VALUES ('{1,2}', 'x')";
    let database = Database::new(Kind::Postgres, "login_keys", routes);
    assert_eq!(database.drafted("node").rows("SELECT stops FROM route"), "\"{1,2}\"\n");
    database.execute("CREATE TABLE trip (id int PRIMARY KEY, route int[] REFERENCES route); INSERT INTO trip VALUES (1, '{1,2}')");
    assert_eq!(database.drafted("node").counts(), (2, 1));
    if database
        .postgres()
        .query_one("SELECT current_setting('server_version_num')::int >= 180000", &[])
        .unwrap()
        .get(0)
    {
        database.execute(
            "CREATE TABLE fare (zone int4range, valid daterange, PRIMARY KEY (zone, valid WITHOUT OVERLAPS));
            CREATE TABLE ticket (id int PRIMARY KEY, zone int4range, valid daterange, FOREIGN KEY (zone, PERIOD valid) REFERENCES fare);
            INSERT INTO fare VALUES ('[1,2)', '[2026-01-01,2027-01-01)');
            INSERT INTO ticket VALUES (1, '[1,2)', '[2026-03-01,2026-04-01)')",
        );
        let project = database.drafted("node");
        has(&std::fs::read_to_string(project.path("m.xml")).unwrap(), &["periods cover its own"]);
        assert_eq!(project.counts(), (4, 1));
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn mariadb_drafts_what_the_user_may_read() {
    let database = Database::new(
        Kind::Mysql,
        "login_rights",
        &format!(
            "{ITEMS};\nCREATE TABLE audit (id int);\nCREATE TABLE staff (id int PRIMARY KEY, salary int);\n\
        CREATE OR REPLACE USER app IDENTIFIED BY 'app-secret';\nGRANT SELECT ON item TO app;\n\
        GRANT INSERT ON audit TO app;\nGRANT SELECT (id), INSERT ON staff TO app"
        ),
    );
    let draft =
        infer(&Project::empty(), &format!("mysql://app:app-secret@{}", place(&database)), &[]).ok();
    has(&draft, &[r#"table="item""#, r#"table="staff""#, "`audit` is left out", "denied"]);
    assert!(!draft.contains("salary"), "{draft}");
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn schemas_and_tables_can_be_chosen() {
    for kind in [Kind::Postgres, Kind::Mysql] {
        let database = Database::new(
            kind,
            "login_choice",
            &format!(
                "{ITEMS};\nCREATE VIEW seen AS SELECT id FROM item;\nCREATE SCHEMA IF NOT EXISTS depot;\n\
            CREATE TABLE IF NOT EXISTS depot.bin (id int PRIMARY KEY);\nCREATE TABLE IF NOT EXISTS depot.bin_log (id int PRIMARY KEY)"
            ),
        );
        let run = |options: &str| {
            Project::empty().run(
                &["infer", &database.url].into_iter().chain(options.split(' ')).collect::<Vec<_>>(),
            )
        };
        let tables = |options| {
            let draft = run(options).ok();
            draft
                .split(r#" table=""#)
                .skip(1)
                .map(|rest| rest.split('"').next().unwrap())
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(tables("--schema depot"), "depot.bin depot.bin_log");
        assert_eq!(tables("--schema depot --exclude-table *_log"), "depot.bin");
        assert_eq!(tables("--table seen --table depot.bin"), "depot.bin seen");
        has(&run("--table itme").stderr, &["no table matches `itme`", "item"]);
        has(&run("--schema depto").stderr, &["no schema matches `depto`", "depot"]);
    }
}
