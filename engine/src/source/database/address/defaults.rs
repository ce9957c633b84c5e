//! What `psql` and `mysql` take from the environment and from files, so that one URL means the same to us.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::options::{Origin, Settings};
use super::{Problem, problem};
use crate::common::environment::{ini_sections, variable};
use crate::source::database::relation::Dialect;

/// Each variable, and the option for which it gives the default.
const POSTGRES_VARIABLES: [(&str, &str); 24] = [
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPORT", "port"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGSERVICE", "service"),
    ("PGDATABASE", "dbname"),
    ("PGOPTIONS", "options"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGTARGETSESSIONATTRS", "target_session_attrs"),
    ("PGREQUIRESSL", "requiressl"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGREQUIREAUTH", "require_auth"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
];
const MYSQL_VARIABLES: [(&str, &str); 5] = [
    ("MYSQL_UNIX_PORT", "socket"),
    ("MYSQL_HOST", "host"),
    ("MYSQL_TCP_PORT", "port"),
    ("MYSQL_PWD", "password"),
    ("LIBMYSQL_ENABLE_CLEARTEXT_PLUGIN", "enable-cleartext-plugin"),
];

/// Adds the defaults to what a URL gives.
pub(super) fn fill(mut settings: Settings) -> Result<Settings, Problem> {
    if settings.dialect == Dialect::Mysql {
        settings.default_to(mysql_options()?);
        settings.default_to(from_environment(Dialect::Mysql, &MYSQL_VARIABLES)?);
    } else {
        let environment = from_environment(Dialect::Postgres, &POSTGRES_VARIABLES)?;
        if let Some(name) = settings.get("service").or(environment.get("service")) {
            settings.default_to(service(name)?);
        }
        settings.default_to(environment);
        settings.default_to(postgres_certificates(&settings)?);
    }
    settings.default_to(from_environment(settings.dialect, &[("USER", "user")])?);
    Ok(settings)
}

fn in_home(path: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(path)).filter(|path| path.is_file())
}

fn from_environment(dialect: Dialect, variables: &[(&str, &str)]) -> Result<Settings, Problem> {
    let mut settings = Settings::new(dialect);
    for &(name, option) in variables {
        let unsupported = |_| problem(format!("{name} is set, and is not supported"), "unset it");
        let origin = Origin { name, folder: Path::new("") };
        settings.set(&origin, option, variable(name).unwrap_or_default()).map_err(unsupported)?;
    }
    Ok(settings)
}

/// The options in one section of an INI file, if it has that section. A name alone is a switch.
fn section(file: &Path, name: &str) -> Result<Option<Vec<(String, String)>>, Problem> {
    let unreadable =
        || problem(format!("{} cannot be read as a file of options", file.display()), "correct it");
    let bytes = std::fs::read(file).map_err(|_| unreadable())?;
    let mut sections =
        ini_sections(String::from_utf8_lossy(&bytes).into_owned()).ok_or_else(unreadable)?;
    Ok(sections.remove(name).map(|options| {
        let mut options: Vec<_> = options
            .into_iter()
            .map(|(name, value)| (name, value.unwrap_or("true".into())))
            .collect();
        options.sort();
        options
    }))
}

fn service(name: &str) -> Result<Settings, Problem> {
    let own = variable("PGSERVICEFILE").map(PathBuf::from).or_else(|| in_home(".pg_service.conf"));
    let shared = Path::new(&variable("PGSYSCONFDIR").unwrap_or("/etc/postgresql-common".into()))
        .join("pg_service.conf");
    for file in own.into_iter().chain([shared]).filter(|file| file.is_file()) {
        let Some(options) = section(&file, name)? else { continue };
        let mut settings = Settings::new(Dialect::Postgres);
        let origin = Origin { name: &file.to_string_lossy(), folder: Path::new("") };
        for (option, value) in options {
            if !settings.set(&origin, &option, value)? {
                return Err(problem(
                    format!("{} has the unknown option `{option}`", origin.name),
                    "remove it",
                ));
            }
        }
        return Ok(settings);
    }
    Err(problem(
        format!("there is no service `{name}`"),
        "define it in ~/.pg_service.conf, or in the file that PGSERVICEFILE names",
    ))
}

/// Those in `~/.postgresql`.
fn postgres_certificates(given: &Settings) -> Result<Settings, Problem> {
    let mut settings = Settings::new(Dialect::Postgres);
    let needs_tls =
        given.get("sslmode").is_some_and(|mode| mode.starts_with("verify") || mode == "require");
    let root = needs_tls.then_some(("sslrootcert", "root.crt"));
    for (option, name) in
        [("sslcert", "postgresql.crt"), ("sslkey", "postgresql.key")].into_iter().chain(root)
    {
        let file = in_home(&format!(".postgresql/{name}")).unwrap_or_default();
        settings.set(
            &Origin { name, folder: Path::new("") },
            option,
            file.to_string_lossy().into_owned(),
        )?;
    }
    Ok(settings)
}

/// Those in `~/.my.cnf` that concern a connection.
fn mysql_options() -> Result<Settings, Problem> {
    let mut settings = Settings::new(Dialect::Mysql);
    let Some(file) = in_home(".my.cnf") else { return Ok(settings) };
    let origin = Origin { name: "~/.my.cnf", folder: Path::new("") };
    for name in ["client", "client-server", "client-mariadb", "mysql"] {
        let options = section(&file, name)?.unwrap_or_default();
        // A socket is only for this machine.
        let is_elsewhere =
            options.iter().any(|(option, value)| option == "host" && value != "localhost");
        for (option, value) in options.into_iter().filter(|own| own.0 != "socket" || !is_elsewhere)
        {
            let quoted = ['"', '\'']
                .into_iter()
                .find_map(|quote| Some(value.strip_prefix(quote)?.rsplit_once(quote)?.0));
            let plain = || value.split('#').next().unwrap_or_default().trim();
            settings.set(&origin, &option, quoted.unwrap_or_else(plain).to_owned())?;
        }
    }
    Ok(settings)
}

/// Where to look for a server that nothing names.
pub(super) fn local_hosts(dialect: Dialect, port: u16) -> Vec<String> {
    let socket = match dialect {
        Dialect::Postgres => ["/var/run/postgresql", "/tmp"]
            .into_iter()
            .find(|folder| Path::new(&format!("{folder}/.s.PGSQL.{port}")).exists()),
        Dialect::Mysql if port == 3306 => ["/run/mysqld/mysqld.sock", "/tmp/mysql.sock"]
            .into_iter()
            .find(|path| Path::new(path).exists()),
        _ => None,
    };
    socket.into_iter().chain(["localhost"]).map(String::from).collect()
}

/// The password in the first line of `.pgpass` that fits. As in libpq, a file that others can read has none.
pub(super) fn saved_password(settings: &Settings, host: &str, port: u16) -> Option<String> {
    (settings.dialect == Dialect::Postgres).then_some(())?;
    let file = settings.get("passfile").map(PathBuf::from).or_else(|| in_home(".pgpass"))?;
    if file.metadata().ok()?.permissions().mode() & 0o077 != 0 {
        tracing::warn!(
            "{} is not used, since others can read it; run `chmod 600` on it",
            file.display()
        );
        return None;
    }
    let user = settings.get("user").unwrap_or_default();
    let wanted = [host, &port.to_string(), settings.get("dbname").unwrap_or(user), user];
    let fits = |(field, wanted): (&String, &str)| {
        field == "*" || field == wanted || field == "localhost" && wanted.starts_with('/')
    };
    let text = std::fs::read(file).ok()?;
    let text = String::from_utf8_lossy(&text);
    let mut lines = text.lines().filter(|line| !line.starts_with('#')).map(fields);
    let line =
        lines.find(|fields| fields.len() > wanted.len() && fields.iter().zip(wanted).all(fits))?;
    line.into_iter().nth(wanted.len()).filter(|password| !password.is_empty())
}

/// Splits at each colon that no backslash escapes.
fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field) = (Vec::new(), String::new());
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.push(characters.next().unwrap_or('\\')),
            other => field.push(other),
        }
    }
    fields.push(field);
    fields
}
