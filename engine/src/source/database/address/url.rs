//! The text of a database's URL, in the forms of libpq, SQLAlchemy and JDBC.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Address, Problem, password_variable, problem};
use crate::source::database::relation::Dialect;

const SCHEMES: [(&str, Dialect); 5] = [
    ("sqlite", Dialect::Sqlite),
    ("postgres", Dialect::Postgres),
    ("postgresql", Dialect::Postgres),
    ("mysql", Dialect::Mysql),
    ("mariadb", Dialect::Mysql),
];
const VARIABLE: &str = "${env:";

pub(crate) fn is_database_url(text: &str) -> bool {
    text.starts_with(VARIABLE) || scheme(text).is_some()
}

/// A scheme may follow `jdbc:`, or name a driver after `+`. Also returns what follows it.
pub(super) fn scheme(url: &str) -> Option<(Dialect, &str)> {
    let (name, rest) = url.strip_prefix("jdbc:").unwrap_or(url).split_once(':')?;
    let (name, driver) = name.split_once('+').unwrap_or((name, ""));
    let (_, dialect) = SCHEMES.into_iter().find(|scheme| scheme.0.eq_ignore_ascii_case(name))?;
    let rest = if dialect == Dialect::Sqlite { rest } else { rest.strip_prefix("//")? };
    driver.chars().all(|c| c.is_ascii_alphanumeric() || c == '_').then_some((dialect, rest))
}

impl Address {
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
                    if ["password", "passwd"].contains(&super::options::folded(name).as_str()) =>
                {
                    url += &format!("{name}={}", hidden(value))
                }
                _ => url += option,
            }
        }
        (url, used)
    }
}

/// What follows a server's scheme, as it is written.
pub(super) struct Parts<'a> {
    pub user: &'a str,
    pub password: Option<&'a str>,
    host: &'a str,
    pub database: &'a str,
    query: &'a str,
}

impl<'a> Parts<'a> {
    /// People leave `@`, `/` and `?` in passwords, so the host follows the last `@` that is not in
    /// the value of an option.
    pub fn of(rest: &'a str) -> Self {
        let starts_options = |&(at, _): &(usize, &str)| {
            let name = rest[at + 1..].split_once('=').map_or("", |option| option.0);
            let place = rest[..at].rsplit('@').next().unwrap_or("");
            let host = place.split('/').next().unwrap_or("");
            let port =
                host.rsplit_once(':').filter(|_| !host.ends_with(']')).map_or("", |split| split.1);
            let port = port.split(',').next().unwrap_or("");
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

    /// The names and the ports of its hosts, each with commas between them.
    pub fn hosts_and_ports(&self) -> [String; 2] {
        let split = |place: &'a str| {
            let (host, port) =
                place.rsplit_once(':').filter(|_| !place.ends_with(']')).unwrap_or((place, ""));
            (host.trim_matches(['[', ']']), port)
        };
        let (hosts, ports): (Vec<_>, Vec<_>) = self.host.split(',').map(split).unzip();
        [hosts.join(","), if ports.concat().is_empty() { String::new() } else { ports.join(",") }]
    }

    pub fn options(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.query.split('&').filter(|option| !option.is_empty())
    }
}

/// Replaces each `${env:NAME}`. As a user or a password, its value is taken as it is.
pub(super) fn with_variables(written: &str) -> Result<String, Problem> {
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
