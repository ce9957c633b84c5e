//! A database's URL in; where and how to connect out. Nothing here shows a password.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use table2graph_mappings::password_start;
use tokio_postgres::config::ChannelBinding;

use super::relation::Dialect;

const SCHEMES: [(&str, Dialect); 5] = [
    ("sqlite:", Dialect::Sqlite),
    ("postgres://", Dialect::Postgres),
    ("postgresql://", Dialect::Postgres),
    ("mysql://", Dialect::Mysql),
    ("mariadb://", Dialect::Mysql),
];
const VARIABLE: &str = "${env:";
const FORMS: &str =
    "write sqlite:FILE, postgres://USER@HOST:PORT/DATABASE or mysql://USER@HOST:PORT/DATABASE";
const OPTIONS: &str = "the options are sslmode, sslrootcert, host, port, user, password and \
    connect_timeout, and for PostgreSQL channel_binding and options";

/// The variables that `psql` reads, and the option for which each gives the default.
const POSTGRES_VARIABLES: [(&str, &str); 9] = [
    ("PGHOST", "host"),
    ("PGPORT", "port"),
    ("PGUSER", "user"),
    ("PGDATABASE", "dbname"),
    ("PGOPTIONS", "options"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGCHANNELBINDING", "channel_binding"),
];

/// Those that choose a server or guard a connection in a way that we cannot, and their harmless values.
const UNSUPPORTED_VARIABLES: [(&str, &[&str]); 8] = [
    ("PGSERVICE", &[]),
    ("PGHOSTADDR", &[]),
    ("PGREQUIREAUTH", &[]),
    ("PGREQUIREPEER", &[]),
    ("PGSSLCRL", &[]),
    ("PGREQUIRESSL", &["0"]),
    ("PGGSSENCMODE", &["disable", "prefer"]),
    ("PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
];

/// A cause and a remedy.
type Problem = (String, String);

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub dialect: Dialect,
    /// SQLite's file.
    pub file: PathBuf,
    /// A name or an address, or else the path of a socket.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) user: String,
    pub(super) password: Option<String>,
    pub(super) database: String,
    pub(super) tls: Tls,
    pub(super) root_certificate: Option<PathBuf>,
    pub(super) timeout_seconds: u64,
    /// PostgreSQL's: whether the login must prove that the TLS connection ends at the server.
    pub(super) channel_binding: ChannelBinding,
    /// PostgreSQL's settings for the session, such as `-c search_path=sales`.
    pub(super) options: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tls {
    Disable,
    Prefer,
    Require,
    VerifyAuthority,
    VerifyHost,
}

pub(crate) fn is_database_url(text: &str) -> bool {
    text.starts_with(VARIABLE) || scheme(text).is_some()
}

fn scheme(url: &str) -> Option<(Dialect, &str)> {
    SCHEMES.iter().find_map(|&(scheme, dialect)| {
        let (start, rest) = url.split_at_checked(scheme.len())?;
        start.eq_ignore_ascii_case(scheme).then_some((dialect, rest))
    })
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
        let mut address = Self {
            dialect,
            file: PathBuf::new(),
            host: "localhost".into(),
            port: if dialect == Dialect::Mysql { 3306 } else { 5432 },
            user: std::env::var("USER").unwrap_or_default(),
            password: None,
            database: String::new(),
            tls: Tls::Prefer,
            root_certificate: None,
            timeout_seconds: 20,
            channel_binding: ChannelBinding::Prefer,
            options: String::new(),
        };
        if dialect == Dialect::Sqlite {
            address.file = folder.join(rest.strip_prefix("//").unwrap_or(rest));
            return match password_start(rest).filter(|_| !address.file.exists()) {
                Some(_) => Err(problem("a SQLite file takes no password", "write sqlite:FILE")),
                None => Ok(address),
            };
        } else if dialect == Dialect::Postgres {
            address.take_environment()?;
        }
        let parts = Parts::of(rest);
        let (host, port) = match parts.host.rsplit_once(':').filter(|_| !parts.host.ends_with(']'))
        {
            Some((host, port)) => (host, port),
            None => (parts.host, ""),
        };
        let in_place = [
            ("user", parts.user),
            ("password", parts.password.unwrap_or("")),
            ("host", host.trim_matches(['[', ']'])),
            ("port", port),
            ("dbname", parts.database),
        ];
        let options = parts.options().map(|option| option.split_once('=').unwrap_or(("", "?")));
        for (name, value) in in_place.into_iter().chain(options).filter(|set| !set.1.is_empty()) {
            let value = percent_decode_str(value).decode_utf8_lossy().into();
            address.set("the URL", name, value, folder)?;
        }
        // Messages show these, so another driver's way to add a password must not end up in them.
        if [&address.host, &address.user, &address.database]
            .iter()
            .any(|part| password_start(part).is_some())
        {
            return Err(problem("the URL has an option that does not follow `?` or `&`", FORMS));
        }
        if address.password.is_none() {
            address.password = std::env::var(password_variable(dialect)).ok();
        }
        // As in both servers' own clients, naming an authority asks for it to be checked.
        if address.root_certificate.is_some() && address.tls != Tls::Disable {
            address.tls = address.tls.max(Tls::VerifyAuthority);
        }
        if dialect == Dialect::Mysql && address.database.is_empty() {
            return Err(problem("the URL names no database", FORMS));
        }
        Ok(address)
    }

    /// Takes the defaults that `psql` would, so that one URL means the same to both.
    fn take_environment(&mut self) -> Result<(), Problem> {
        let value = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        for (name, harmless) in UNSUPPORTED_VARIABLES {
            if value(name).is_some_and(|value| !harmless.contains(&value.as_str())) {
                let help = format!("unset it, and say what is meant in the URL; {OPTIONS}");
                return Err(problem(format!("{name} is set, and is not supported"), help));
            }
        }
        for (name, option) in POSTGRES_VARIABLES {
            if let Some(value) = value(name) {
                self.set(name, option, value, Path::new(""))?;
            }
        }
        Ok(())
    }

    pub fn into_password(self) -> Option<String> {
        self.password
    }

    /// No message quotes a value, which might be part of a password that was misread.
    fn set(
        &mut self,
        origin: &str,
        name: &str,
        value: String,
        folder: &Path,
    ) -> Result<(), Problem> {
        let not_a_number = |_| {
            let help = "in a user or a password, write `/` as %2F, `?` as %3F and `@` as %40";
            problem(format!("{origin}'s {name} is not a number"), help)
        };
        match name.to_lowercase().replace(['-', '_'], "").as_str() {
            "user" => self.user = value,
            "password" => self.password = Some(value),
            "host" | "socket" => self.host = value,
            "dbname" => self.database = value,
            "port" => self.port = value.parse().map_err(not_a_number)?,
            "connecttimeout" => self.timeout_seconds = value.parse().map_err(not_a_number)?,
            "sslrootcert" if value == "system" => {
                (self.tls, self.root_certificate) = (Tls::VerifyHost, None)
            }
            "sslrootcert" | "sslca" => self.root_certificate = Some(folder.join(value)),
            "sslmode" => {
                self.tls = match value.to_lowercase().replace('_', "-").as_str() {
                    "disable" | "disabled" => Tls::Disable,
                    "allow" | "prefer" | "preferred" => Tls::Prefer,
                    "require" | "required" => Tls::Require,
                    "verify-ca" => Tls::VerifyAuthority,
                    "verify-full" | "verify-identity" => Tls::VerifyHost,
                    _ => {
                        let help = "use disable, prefer, require, verify-ca or verify-full";
                        return Err(problem(format!("{origin} has an unknown sslmode"), help));
                    }
                }
            }
            "options" if self.dialect == Dialect::Postgres => self.options = value,
            "channelbinding" if self.dialect == Dialect::Postgres => {
                self.channel_binding = match value.as_str() {
                    "disable" => ChannelBinding::Disable,
                    "prefer" => ChannelBinding::Prefer,
                    "require" => ChannelBinding::Require,
                    _ => {
                        let help = "use disable, prefer or require";
                        return Err(problem(
                            format!("{origin} has an unknown channel_binding"),
                            help,
                        ));
                    }
                }
            }
            // These mean nothing to a reader, and hosted databases put them in their URLs.
            "applicationname" | "charset" => {}
            _ => return Err(problem("the URL has an unknown option", OPTIONS)),
        }
        Ok(())
    }

    /// A URL as a draft may hold it: with a variable in place of its password, whose name is given.
    pub fn without_password(written: &str) -> (String, Option<&'static str>) {
        let written = written.trim();
        let Some((dialect, rest)) = scheme(written).filter(|found| found.0 != Dialect::Sqlite)
        else {
            return (written.to_owned(), None);
        };
        let parts = Parts::of(rest);
        let variable = password_variable(dialect);
        let mut used = None;
        let mut hidden = |password: &str| match password.strip_prefix(VARIABLE) {
            Some(name) if name.find('}') == Some(name.len().wrapping_sub(1)) => password.to_owned(),
            _ => format!("{VARIABLE}{}}}", used.insert(variable)),
        };
        let mut url = written[..written.len() - rest.len()].to_owned() + parts.user;
        url.extend(parts.password.map(|password| format!(":{}", hidden(password))));
        url.extend((!parts.user.is_empty() || parts.password.is_some()).then_some('@'));
        url += &format!("{}/{}", parts.host, parts.database);
        for (position, option) in parts.options().enumerate() {
            url.push(if position == 0 { '?' } else { '&' });
            match option.split_once('=') {
                Some((name, value))
                    if name.replace(['-', '_'], "").eq_ignore_ascii_case("password") =>
                {
                    url += &format!("{name}={}", hidden(value))
                }
                _ => url += option,
            }
        }
        (url, used)
    }

    /// A driver's message, without the password.
    pub(super) fn hide(&self, message: &str) -> String {
        match self.password.as_deref().filter(|password| !password.is_empty()) {
            Some(password) => message.replace(password, "***"),
            None => message.to_owned(),
        }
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
        let Self { host, port, database, .. } = self;
        let shown = match self.dialect {
            Dialect::Sqlite => self.file.display().to_string(),
            Dialect::Postgres => format!("postgres://{host}:{port}/{database}"),
            Dialect::Mysql => format!("mysql://{host}:{port}/{database}"),
        };
        f.write_str(&shown)
    }
}

/// The variable that the database's own client reads.
fn password_variable(dialect: Dialect) -> &'static str {
    if dialect == Dialect::Mysql { "MYSQL_PWD" } else { "PGPASSWORD" }
}

/// What follows a server's scheme, as it is written.
struct Parts<'a> {
    user: &'a str,
    password: Option<&'a str>,
    host: &'a str,
    database: &'a str,
    query: &'a str,
}

impl<'a> Parts<'a> {
    /// People leave `@`, `/` and `?` in passwords, so the host follows the last `@` that is not in
    /// the value of an option.
    fn of(rest: &'a str) -> Self {
        let starts_options = |&(at, _): &(usize, &str)| {
            let name = rest[at + 1..].split_once('=').map_or("", |option| option.0);
            let place = rest[..at].rsplit('@').next().unwrap_or("");
            let host = place.split('/').next().unwrap_or("");
            let port =
                host.rsplit_once(':').filter(|_| !host.ends_with(']')).map_or("", |split| split.1);
            let is_name = |c: char| c.is_ascii_alphabetic() || "-_".contains(c);
            !name.is_empty()
                && name.chars().all(is_name)
                && (port.ends_with('}') || port.bytes().all(|digit| digit.is_ascii_digit()))
        };
        let options = rest.match_indices('?').find(starts_options).map_or(rest.len(), |at| at.0);
        let (login, place) = rest[..options].rsplit_once('@').unwrap_or(("", &rest[..options]));
        let (host, database) = place.split_once('/').unwrap_or((place, ""));
        let colon = login.match_indices(':').find(|at| !login[..=at.0].ends_with(VARIABLE));
        let (user, password) =
            colon.map_or((login, None), |(at, _)| (&login[..at], Some(&login[at + 1..])));
        Self { user, password, host, database, query: rest.get(options + 1..).unwrap_or("") }
    }

    fn options(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.query.split('&').filter(|option| !option.is_empty())
    }
}

/// Replaces each `${env:NAME}`. As a user or a password, its value is taken as it is.
fn with_variables(written: &str) -> Result<String, Problem> {
    let mut url = String::new();
    let mut rest = written;
    while let Some((before, after)) = rest.split_once(VARIABLE) {
        let (name, after) = after
            .split_once('}')
            .ok_or_else(|| problem("`${env:` is never closed", "write ${env:NAME}"))?;
        // A server may ask for no password, and says so itself if it needs one.
        let is_password =
            [Dialect::Postgres, Dialect::Mysql].map(password_variable).contains(&name);
        let value = std::env::var(name)
            .or_else(|unset| is_password.then(String::new).ok_or(unset))
            .map_err(|_| {
                problem(
                    format!("the environment variable `{name}` is not set"),
                    "set it, and run again",
                )
            })?;
        url += before;
        let is_login = scheme(&url).is_some_and(|found| found.0 != Dialect::Sqlite)
            && (url.ends_with(':') && after.contains('@')
                || after.starts_with(':') && after.contains('@')
                || url.to_lowercase().ends_with("password="));
        match is_login {
            true => url.extend(utf8_percent_encode(&value, NON_ALPHANUMERIC)),
            false => url += &value,
        }
        rest = after;
    }
    Ok(url + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_may_hold_any_sign_and_is_never_shown() {
        for password in ["se@cret", "se/cret", "se?cret", "s:e?c=ret", "se#cret'\"", "se cret&x"] {
            let url = format!("postgres://ada:{password}@db.example:6/shop?sslmode=require");
            let address = Address::parse(&url, Path::new("")).unwrap();
            assert_eq!(address.password.as_deref(), Some(password));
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
        assert_eq!((address.host.as_str(), address.port), ("::1", 3306));
        assert_eq!((address.password.as_deref(), address.tls), (Some("a@b!"), Tls::VerifyHost));
        assert_eq!(Address::without_password(url).0, url.replace("a@b%21", "${env:MYSQL_PWD}"));
    }
}
