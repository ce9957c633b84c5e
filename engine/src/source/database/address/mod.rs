//! A database's URL in; where and how to connect out. Nothing here shows a password.

mod defaults;
mod options;
mod url;

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use table2graph_mappings::password_start;
use tokio_postgres::config::ChannelBinding;

use super::relation::Dialect;
use options::{Origin, Settings};
use url::{Parts, scheme, with_variables};

pub(crate) use url::is_database_url;

const FORMS: &str =
    "write sqlite:FILE, postgres://USER@HOST:PORT/DATABASE or mysql://USER@HOST:PORT/DATABASE";

/// A cause and a remedy.
type Problem = (String, String);

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub dialect: Dialect,
    /// SQLite's file.
    pub file: PathBuf,
    /// In the order in which to try them.
    pub(super) servers: Vec<Server>,
    pub(super) user: String,
    pub(super) database: String,
    pub(super) tls: Tls,
    pub(super) root_certificate: Option<PathBuf>,
    /// The client's certificate, and its key.
    pub(super) identity: Option<(PathBuf, PathBuf)>,
    /// For the whole of each log-in.
    pub(super) timeout: Duration,
    /// MySQL's: whether a log-in plugin, such as PAM, may ask for the password as it is.
    pub(super) allows_cleartext: bool,
    /// PostgreSQL's: whether the login must prove that the TLS connection ends at the server.
    pub(super) channel_binding: ChannelBinding,
    /// PostgreSQL's settings for the session, such as `-c work_mem=1GB`.
    pub(super) options: String,
    pub(super) search_path: Option<String>,
    pub(super) role: ServerRole,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Server {
    /// A name or an address, or else the path of a socket.
    pub host: String,
    /// Where that name is, if it is not to be looked up.
    pub address: Option<IpAddr>,
    pub port: u16,
    pub password: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tls {
    Disable,
    Prefer,
    Require,
    VerifyAuthority,
    VerifyHost,
}

/// Which of several PostgreSQL servers will do: libpq's `target_session_attrs`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ServerRole {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

fn problem(cause: impl Into<String>, help: impl Into<String>) -> Problem {
    (cause.into(), help.into())
}

impl Address {
    /// Relative paths start at `folder`.
    pub fn parse(written: &str, folder: &Path) -> Result<Self, Problem> {
        let url = with_variables(written.trim())?;
        let (dialect, rest) =
            scheme(&url).ok_or_else(|| problem("this is not the URL of a database", FORMS))?;
        if dialect == Dialect::Sqlite {
            return Self::of_sqlite(rest, folder);
        }
        let parts = Parts::of(rest);
        let decoded = |value: &str| percent_decode_str(value).decode_utf8_lossy().into_owned();
        let [hosts, ports] = parts.hosts_and_ports();
        let in_place = [
            ("user", parts.user),
            ("password", parts.password.unwrap_or("")),
            ("host", &hosts),
            ("port", &ports),
            ("dbname", parts.database),
        ];
        let mut given = Settings::new(dialect);
        let origin = Origin { name: "the URL", folder };
        for (name, value) in in_place {
            given.set(&origin, name, decoded(value))?;
        }
        let options =
            parts.options().map(|option| option.split_once('=').unwrap_or((option, "true")));
        let options: Vec<_> = options.map(|(name, value)| (name, decoded(value))).collect();
        given.set_options(&origin, options, url.starts_with("jdbc:"))?;
        // Messages show these, so another driver's way to add a password must not end up in them.
        if ["host", "user", "dbname"]
            .iter()
            .any(|part| given.get(part).and_then(password_start).is_some())
        {
            return Err(problem("the URL has an option that does not follow `?` or `&`", FORMS));
        }
        let address = defaults::fill(given)?.address()?;
        if dialect == Dialect::Mysql && address.database.is_empty() {
            return Err(problem("the URL names no database", FORMS));
        }
        Ok(address)
    }

    fn of_sqlite(rest: &str, folder: &Path) -> Result<Self, Problem> {
        let file = folder.join(rest.strip_prefix("//").unwrap_or(rest));
        // To SQLAlchemy, three slashes start a relative path.
        let relative = rest.strip_prefix("///").map(|path| folder.join(path));
        let file = relative.filter(|own| !file.exists() && own.exists()).unwrap_or(file);
        if password_start(rest).is_some() && !file.exists() {
            return Err(problem("a SQLite file takes no password", "write sqlite:FILE"));
        }
        Ok(Self { file, ..Settings::new(Dialect::Sqlite).address()? })
    }

    pub fn into_password(self) -> Option<String> {
        self.servers.into_iter().find_map(|server| server.password)
    }

    /// A driver's message, without the password.
    pub(super) fn hide(&self, message: &str) -> String {
        let passwords = self.servers.iter().filter_map(|server| server.password.as_deref());
        passwords.fold(message.to_owned(), |message, password| message.replace(password, "***"))
    }

    /// Tries each server in turn. With several, the failure has what each said.
    pub(super) fn first_that_opens<T>(
        &self,
        mut open: impl FnMut(&Server) -> Result<T, String>,
    ) -> Result<T, String> {
        let mut failures = Vec::new();
        for server in &self.servers {
            match open(server) {
                Err(failure) if self.servers.len() > 1 => {
                    failures.push(format!("{server}: {failure}"))
                }
                outcome => return outcome,
            }
        }
        Err(failures.join("; "))
    }

    pub(super) fn timed_out(&self) -> String {
        format!(
            "the log-in timed out after {} s; connect_timeout in the URL sets that",
            self.timeout.as_secs_f64()
        )
    }

    /// What to try when it cannot be opened.
    pub(super) fn remedy(&self) -> String {
        match self.dialect {
            Dialect::Sqlite => "check the path; a relative one starts at the mapping file".into(),
            other => format!(
                "check the host, port, user and sslmode, and the password, which can be in {}",
                password_variable(other)
            ),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers = self.servers.iter().map(Server::to_string).collect::<Vec<_>>().join(",");
        match self.dialect {
            Dialect::Sqlite => self.file.display().fmt(f),
            Dialect::Postgres => write!(f, "postgres://{servers}/{}", self.database),
            Dialect::Mysql => write!(f, "mysql://{servers}/{}", self.database),
        }
    }
}

impl Server {
    pub fn is_socket(&self) -> bool {
        self.host.starts_with('/')
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// The variable that the database's own client reads.
fn password_variable(dialect: Dialect) -> &'static str {
    if dialect == Dialect::Mysql { "MYSQL_PWD" } else { "PGPASSWORD" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_may_hold_any_sign_and_is_never_shown() {
        for password in ["se@cret", "se/cret", "se?cret", "s:e?c=ret", "se#cret'\"", "se cret&x"] {
            let url = format!("postgres://ada:{password}@db.example:6/shop?sslmode=require");
            let address = Address::parse(&url, Path::new("")).unwrap();
            assert_eq!(address.servers[0].password.as_deref(), Some(password));
            assert_eq!((address.user.as_str(), address.tls), ("ada", Tls::Require));
            assert_eq!(address.to_string(), "postgres://db.example:6/shop");
            let drafted = "postgres://ada:${env:PGPASSWORD}@db.example:6/shop?sslmode=require";
            assert_eq!(Address::without_password(&url), (drafted.into(), Some("PGPASSWORD")));
            assert_eq!(Address::without_password(drafted), (drafted.into(), None));
        }
    }

    #[test]
    fn options_can_give_the_login() {
        let url = "mysql://[::1]/shop?user=ada&password=a@b%21&ssl-mode=VERIFY_IDENTITY";
        let address = Address::parse(url, Path::new("")).unwrap();
        assert_eq!((address.servers[0].host.as_str(), address.servers[0].port), ("::1", 3306));
        assert_eq!(
            (address.servers[0].password.as_deref(), address.tls),
            (Some("a@b!"), Tls::VerifyHost)
        );
        assert_eq!(Address::without_password(url).0, url.replace("a@b%21", "${env:MYSQL_PWD}"));
    }

    #[test]
    fn other_drivers_urls_mean_what_they_mean_to_those_drivers() {
        for (url, shown, tls) in [
            (
                "postgresql+psycopg2://ada@a:1,b:2/shop?keepalives=1",
                "postgres://a:1,b:2/shop",
                Tls::Prefer,
            ),
            (
                "postgresql:///shop?host=a,b&port=7&sslmode=disable",
                "postgres://a:7,b:7/shop",
                Tls::Disable,
            ),
            (
                "jdbc:postgresql://a:1/shop?user=ada&ssl=true",
                "postgres://a:1/shop",
                Tls::VerifyHost,
            ),
            (
                "jdbc:postgresql://a:1/shop?sslmode=require&ssl=true",
                "postgres://a:1/shop",
                Tls::Require,
            ),
            (
                "postgres://a:1/shop?ssl=true&pgbouncer=true&schema=sales",
                "postgres://a:1/shop",
                Tls::Require,
            ),
            (
                "jdbc:mysql://a:1/shop?useSSL=false&serverTimezone=UTC",
                "mysql://a:1/shop",
                Tls::Disable,
            ),
            (
                "mysql+pymysql://a:1/shop?charset=utf8mb4&ssl_verify_identity=true",
                "mysql://a:1/shop",
                Tls::VerifyHost,
            ),
        ] {
            let address = Address::parse(url, Path::new("")).unwrap();
            assert_eq!((address.to_string().as_str(), address.tls), (shown, tls), "{url}");
        }
        let timeout = |url| Address::parse(url, Path::new("")).unwrap().timeout.as_millis();
        assert_eq!(timeout("jdbc:mysql://a/shop?connectTimeout=1500"), 1500);
        assert_eq!(timeout("jdbc:postgresql://a/shop?connectTimeout=2"), 2000);
    }

    #[test]
    fn a_refused_option_is_named_unless_it_may_be_part_of_a_password() {
        let cause = |url| Address::parse(url, Path::new("")).err().unwrap().0;
        assert_eq!(
            cause("postgres://a/shop?sslmdoe=require"),
            "the URL has the unknown option `sslmdoe`"
        );
        assert_eq!(
            cause("postgres://a/shop?gssencmode=require"),
            "the URL's `gssencmode` is not supported"
        );
        assert_eq!(
            cause("postgres://a/shop?password=se&cret=x"),
            "option 2 of the URL, after its password, is unknown"
        );
    }
}
