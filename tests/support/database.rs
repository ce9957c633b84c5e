//! A new database on one of the servers that `tests/servers/databases.py` starts.

use std::path::Path;
use std::process::Command;

use mysql::prelude::Queryable;

use super::outside::variable;
use super::{Project, finish};

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Kind {
    Postgres,
    Mysql,
}

pub struct Database {
    pub kind: Kind,
    /// With the password.
    pub url: String,
}

impl Database {
    pub fn new(kind: Kind, name: &str, sql: &str) -> Self {
        let (server, first) = match kind {
            Kind::Postgres => ("TABLE2GRAPH_POSTGRES", "postgres"),
            Kind::Mysql => ("TABLE2GRAPH_MYSQL", "mysql"),
        };
        let server = variable(server);
        let first = Self { kind, url: format!("{server}/{first}") };
        first.execute(&format!("DROP DATABASE IF EXISTS {name}"));
        first.execute(&format!("CREATE DATABASE {name}"));
        let database = Self { kind, url: format!("{server}/{name}") };
        database.execute(sql);
        database
    }

    #[track_caller]
    pub fn execute(&self, sql: &str) {
        match self.kind {
            _ if sql.is_empty() => {}
            Kind::Postgres => self.postgres().batch_execute(sql).unwrap(),
            Kind::Mysql => {
                let mut connection = self.mysql();
                sql.split(";\n").for_each(|statement| connection.query_drop(statement).unwrap());
            }
        }
    }

    pub fn postgres(&self) -> postgres::Client {
        postgres::Client::connect(&self.url, postgres::NoTls).unwrap()
    }

    pub fn mysql(&self) -> mysql::Conn {
        mysql::Conn::new(format!("{}?prefer_socket=false", self.url).as_str()).unwrap()
    }

    /// Runs a script with the server's own client.
    pub fn load(&self, script: &Path) {
        let mut client = Command::new(if self.kind == Kind::Postgres { "psql" } else { "mariadb" });
        match (self.kind, mysql::Opts::from_url(&self.url)) {
            (Kind::Mysql, Ok(at)) => client.args([
                "--no-defaults".to_owned(),
                format!("-h{}", at.get_ip_or_hostname()),
                format!("-P{}", at.get_tcp_port()),
                format!("-u{}", at.get_user().unwrap()),
                format!("-p{}", self.password()),
            ]),
            _ => client.args(["-Xq", &self.url]),
        };
        finish(client.stdin(std::fs::File::open(script).unwrap())).ok();
    }

    pub fn password(&self) -> &str {
        self.url.split_once('@').unwrap().0.rsplit(':').next().unwrap()
    }

    pub fn password_variable(&self) -> &'static str {
        if self.kind == Kind::Postgres { "PGPASSWORD" } else { "MYSQL_PWD" }
    }

    /// The source `t`, which reads a table or else a query.
    pub fn source(&self, rows: &str) -> String {
        match rows.starts_with("SELECT") {
            true => {
                format!(r#"<Source name="t" url="{}"><Query>{rows}</Query></Source>"#, self.url)
            }
            false => format!(r#"<Source name="t" url="{}" table='{rows}'/>"#, self.url),
        }
    }

    /// A project with a draft of this database. The password is put back, so that it builds in this process.
    pub fn drafted(&self, model: &str) -> Project {
        let project = Project::empty();
        let draft = project.infer(&self.url, model);
        assert!(!draft.contains(self.password()));
        project.file(
            "m.xml",
            draft.replace(&format!("${{env:{}}}", self.password_variable()), self.password()),
        )
    }
}
