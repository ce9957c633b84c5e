//! The options of a connection, under the names that libpq, MySQL, SQLAlchemy, JDBC and Prisma give them.
//!
//! No message quotes a value, which might be part of a password that was misread.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio_postgres::config::ChannelBinding;

use super::{Address, Problem, Server, ServerRole, Tls, defaults, problem};
use crate::source::database::relation::Dialect;

const TIMEOUT: Duration = Duration::from_secs(20);
/// Stands for no limit.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(20 * 24 * 3600);
const OPTIONS: &str = "remove it; the options are host, port, user, password, connect_timeout, sslmode, \
    sslrootcert, sslcert and sslkey, and for PostgreSQL hostaddr, options, schema, service, passfile, \
    target_session_attrs and channel_binding";

/// Each setting's folded name, and its other spellings.
const SETTINGS: [(&str, &[&str]); 18] = [
    ("host", &["socket", "unixsocket"]),
    ("hostaddr", &[]),
    ("port", &[]),
    ("user", &["username"]),
    ("password", &["passwd"]),
    ("passfile", &[]),
    ("service", &[]),
    ("dbname", &["database", "db"]),
    ("connecttimeout", &["logintimeout"]),
    ("sslmode", &[]),
    ("sslrootcert", &["sslca", "serversslcert"]),
    ("sslcert", &[]),
    ("sslkey", &[]),
    ("channelbinding", &[]),
    ("options", &[]),
    ("searchpath", &["currentschema", "schema"]),
    ("targetsessionattrs", &["targetservertype"]),
    ("enablecleartextplugin", &["allowcleartextpasswords"]),
];

/// These tune another client, and change neither what is read nor how the connection is guarded.
const HARMLESS: &str = "allowmultiqueries allowpublickeyretrieval applicationname autocommit autoreconnect \
    binaryprefix cacheprepstmts characterencoding charactersetresults charset clientencoding collation \
    connectionlimit connectiontimezone defaultrowfetchsize fallbackapplicationname keepalives keepalivescount \
    keepalivesidle keepalivesinterval krbsrvname loadbalancehosts loc parsetime pgbouncer pooltimeout \
    preparethreshold readonly readtimeout rewritebatchedinserts rewritebatchedstatements servertimezone \
    sockettimeout sslcompression sslnegotiation sslsni statementcachesize stringtype supa tcpkeepalive \
    tcpusertimeout tinyint1isbit usecursorfetch usejdbccomplianttimezoneshift uselegacydatetimecode \
    useserverprepstmts useunicode writetimeout zerodatetimebehavior";

/// These guard a connection in a way that we cannot, unless they have one of these values.
const UNSUPPORTED: [(&str, &[&str]); 9] = [
    ("gssencmode", &["disable", "prefer"]),
    ("requireauth", &[]),
    ("requirepeer", &[]),
    ("sslcertmode", &["allow"]),
    ("sslcrl", &[]),
    ("sslcrldir", &[]),
    ("sslmaxprotocolversion", &["TLSv1.3"]),
    ("sslminprotocolversion", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("sslpassword", &[]),
];

/// Other drivers' switches, and the `sslmode` that each means when it is on and when it is off.
const TLS_SWITCHES: [(&str, Option<&str>, Option<&str>); 8] = [
    ("ssl", Some("require"), Some("disable")),
    ("usessl", Some("require"), Some("disable")),
    ("ssldisabled", Some("disable"), None),
    ("requiressl", Some("require"), None),
    ("verifyservercertificate", Some("verify-ca"), None),
    ("sslverifycert", Some("verify-ca"), None),
    ("sslverifyservercert", Some("verify-full"), None),
    ("sslverifyidentity", Some("verify-full"), None),
];

const TLS_MODES: [(&str, Tls); 11] = [
    ("disable", Tls::Disable),
    ("disabled", Tls::Disable),
    ("allow", Tls::Prefer),
    ("prefer", Tls::Prefer),
    ("preferred", Tls::Prefer),
    ("require", Tls::Require),
    ("required", Tls::Require),
    ("trust", Tls::Require),
    ("verifyca", Tls::VerifyAuthority),
    ("verifyfull", Tls::VerifyHost),
    ("verifyidentity", Tls::VerifyHost),
];
const BINDINGS: [(&str, ChannelBinding); 3] = [
    ("disable", ChannelBinding::Disable),
    ("prefer", ChannelBinding::Prefer),
    ("require", ChannelBinding::Require),
];
const ROLES: [(&str, ServerRole); 9] = [
    ("any", ServerRole::Any),
    ("readwrite", ServerRole::ReadWrite),
    ("readonly", ServerRole::ReadOnly),
    ("primary", ServerRole::Primary),
    ("master", ServerRole::Primary),
    ("standby", ServerRole::Standby),
    ("secondary", ServerRole::Standby),
    ("preferstandby", ServerRole::PreferStandby),
    ("prefersecondary", ServerRole::PreferStandby),
];

pub(super) fn folded(name: &str) -> String {
    name.to_lowercase().replace(['-', '_'], "")
}

fn is_on(value: &str) -> bool {
    !["0", "false", "no", "off"].contains(&value.to_lowercase().as_str())
}

fn meaning<T: Copy>(value: &str, meanings: &[(&str, T)]) -> Option<T> {
    meanings.iter().find(|own| own.0 == folded(value)).map(|own| own.1)
}

/// What gives some options, and where their relative paths start.
pub(super) struct Origin<'a> {
    pub name: &'a str,
    pub folder: &'a Path,
}

/// Each setting that has been given, with what gave it.
pub(super) struct Settings {
    pub dialect: Dialect,
    values: BTreeMap<&'static str, (String, String)>,
}

impl Settings {
    pub fn new(dialect: Dialect) -> Self {
        Self { dialect, values: BTreeMap::new() }
    }

    pub fn get(&self, setting: &str) -> Option<&str> {
        self.values.get(setting).map(|found| found.0.as_str())
    }

    /// Takes from another only what this one leaves open.
    pub fn default_to(&mut self, other: Self) {
        for (setting, value) in other.values {
            self.values.entry(setting).or_insert(value);
        }
    }

    /// Takes the options of a URL.
    pub fn set_options(
        &mut self,
        origin: &Origin<'_>,
        options: Vec<(&str, String)>,
        is_jdbc: bool,
    ) -> Result<(), Problem> {
        let has = |wanted: &str| options.iter().position(|option| folded(option.0) == wanted);
        let password = has("password").or(has("passwd"));
        let has_mode = has("sslmode").is_some();
        let skips_checks = options.iter().any(|option| option.1.ends_with(".NonValidatingFactory"));
        for (position, (name, value)) in options.into_iter().enumerate() {
            let (name, value) = match (folded(name).as_str(), self.dialect) {
                (own, _) if has_mode && TLS_SWITCHES.iter().any(|switch| switch.0 == own) => {
                    continue;
                }
                ("sslfactory", _) if skips_checks => continue,
                ("ssl", Dialect::Postgres) if is_jdbc && !skips_checks && is_on(&value) => {
                    ("sslmode", "verify-full".into())
                }
                ("sslaccept", _) => {
                    ("sslmode", if value == "strict" { "verify-full" } else { "require" }.into())
                }
                ("schema", Dialect::Postgres) => (name, Dialect::Postgres.quote(&value)),
                ("connecttimeout", Dialect::Mysql) if is_jdbc => (name, format!("{value}e-3")),
                _ => (name, value),
            };
            if self.set(origin, name, value)? {
                continue;
            }
            let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
            let cause = match password.is_some_and(|password| password < position) {
                true => {
                    format!("option {} of the URL, after its password, is unknown", position + 1)
                }
                false if is_name => format!("the URL has the unknown option `{name}`"),
                false => format!("option {} of the URL is unknown", position + 1),
            };
            return Err(problem(cause, OPTIONS));
        }
        Ok(())
    }

    /// Returns whether the option is known. An empty value gives nothing.
    pub fn set(&mut self, origin: &Origin<'_>, name: &str, value: String) -> Result<bool, Problem> {
        let own = folded(name);
        if value.is_empty() || HARMLESS.split(' ').any(|harmless| harmless == own) {
            return Ok(true);
        } else if let Some((_, allowed)) = UNSUPPORTED.iter().find(|option| option.0 == own) {
            let cause = format!("{}'s `{name}` is not supported", origin.name);
            return if allowed.contains(&value.as_str()) {
                Ok(true)
            } else {
                Err(problem(cause, OPTIONS))
            };
        } else if let Some(&(_, on, off)) = TLS_SWITCHES.iter().find(|switch| switch.0 == own) {
            // Of several switches, the strictest counts.
            let strictness = |mode: Option<&str>| mode.and_then(|mode| meaning(mode, &TLS_MODES));
            let mode = if strictness(Some(&value)).is_some() {
                Some(value.as_str())
            } else if is_on(&value) {
                on
            } else {
                off
            };
            let mode = mode.filter(|_| strictness(mode) > strictness(self.get("sslmode")));
            return self.set(origin, "sslmode", mode.unwrap_or_default().to_owned());
        }
        let Some(&(setting, _)) =
            SETTINGS.iter().find(|each| each.0 == own || each.1.contains(&own.as_str()))
        else {
            return Ok(false);
        };
        let is_path = ["passfile", "sslrootcert", "sslcert", "sslkey"].contains(&setting)
            && value != "system";
        let value =
            if is_path { origin.folder.join(value).to_string_lossy().into_owned() } else { value };
        self.values.insert(setting, (value, origin.name.to_owned()));
        Ok(true)
    }

    /// Reads a setting, if it is given. `shown` is its usual name.
    fn read<T>(
        &self,
        shown: &str,
        read: impl Fn(&str) -> Option<T>,
        help: &str,
    ) -> Result<Option<T>, Problem> {
        let Some((value, origin)) = self.values.get(folded(shown).as_str()) else {
            return Ok(None);
        };
        read(value).map(Some).ok_or_else(|| match shown {
            "port" | "connect_timeout" => {
                problem(format!("{origin}'s {shown} is not a number"), help)
            }
            _ => problem(format!("{origin} has an unknown {shown}"), help),
        })
    }

    pub fn address(&self) -> Result<Address, Problem> {
        let text = |setting| self.get(setting).unwrap_or_default().to_owned();
        let modes = "use disable, prefer, require, verify-ca or verify-full";
        let tls =
            self.read("sslmode", |mode| meaning(mode, &TLS_MODES), modes)?.unwrap_or(Tls::Prefer);
        let (tls, root_certificate) = match self.get("sslrootcert") {
            Some("system") if tls != Tls::Disable => (Tls::VerifyHost, None),
            // As in both servers' own clients, naming an authority asks for it to be checked.
            Some(file) if tls != Tls::Disable => (tls.max(Tls::VerifyAuthority), Some(file.into())),
            _ => (tls, None),
        };
        let seconds =
            |text: &str| Duration::try_from_secs_f64(text.parse::<f64>().ok()?.max(0.0)).ok();
        let timeout = self.read("connect_timeout", seconds, "give seconds")?.unwrap_or(TIMEOUT);
        let binding = self.read(
            "channel_binding",
            |own| meaning(own, &BINDINGS),
            "use disable, prefer or require",
        )?;
        let roles = "use any, read-write, read-only, primary, standby or prefer-standby";
        let identity = |certificate: &str| {
            (PathBuf::from(certificate), self.get("sslkey").unwrap_or(certificate).into())
        };
        Ok(Address {
            dialect: self.dialect,
            file: PathBuf::new(),
            servers: self.servers()?,
            user: text("user"),
            database: text("dbname"),
            tls,
            root_certificate,
            identity: self.get("sslcert").map(identity),
            timeout: if timeout.is_zero() { LONGEST_TIMEOUT } else { timeout.min(LONGEST_TIMEOUT) },
            allows_cleartext: self.get("enablecleartextplugin").is_some_and(is_on),
            channel_binding: binding.unwrap_or(ChannelBinding::Prefer),
            options: text("options"),
            search_path: self.get("searchpath").map(str::to_owned),
            role: self
                .read("target_session_attrs", |own| meaning(own, &ROLES), roles)?
                .unwrap_or(ServerRole::Any),
        })
    }

    fn servers(&self) -> Result<Vec<Server>, Problem> {
        fn list<T: std::str::FromStr>(text: &str) -> Option<Vec<Option<T>>> {
            text.split(',')
                .map(|own| if own.is_empty() { Some(None) } else { own.parse().ok().map(Some) })
                .collect()
        }
        let escapes = "in a user or a password, write `/` as %2F, `?` as %3F and `@` as %40";
        let ports: Vec<Option<u16>> = self.read("port", list, escapes)?.unwrap_or_default();
        let addresses = self.read("hostaddr", list, "give IP addresses")?.unwrap_or_default();
        let hosts: Vec<Option<String>> = self.get("host").and_then(list).unwrap_or_default();
        let count = hosts.len().max(addresses.len()).max(1);
        if ports.len() > 1 && ports.len() != count {
            return Err(problem(
                "there are not as many ports as hosts",
                "give one port, or one for each host",
            ));
        }
        let mut servers = Vec::new();
        for index in 0..count {
            let usual = if self.dialect == Dialect::Mysql { 3306 } else { 5432 };
            let port = ports.get(index).or(ports.first()).copied().flatten().unwrap_or(usual);
            let address: Option<std::net::IpAddr> = addresses.get(index).copied().flatten();
            let names =
                match hosts.get(index).cloned().flatten().or(address.map(|own| own.to_string())) {
                    Some(name) => vec![name],
                    None => defaults::local_hosts(self.dialect, port),
                };
            for host in names {
                let password = self
                    .get("password")
                    .map(str::to_owned)
                    .or_else(|| defaults::saved_password(self, &host, port));
                servers.push(Server { host, address, port, password });
            }
        }
        Ok(servers)
    }
}
