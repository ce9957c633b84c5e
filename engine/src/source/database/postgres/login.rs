//! Logs in to the first PostgreSQL server that answers and has the role that is asked for.

use std::time::Duration;

use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config, SimpleQueryMessage};

use super::session::{Session, failure};
use super::tls;
use crate::source::database::address::{Address, Server, ServerRole, Tls};
use crate::source::database::driver::DriverMessage;

pub(super) fn log_in(address: &Address) -> Result<Session, DriverMessage> {
    let with_role =
        |role| address.first_that_opens(|server| check_role(open(address, server)?, role));
    match address.role {
        ServerRole::PreferStandby => {
            with_role(ServerRole::Standby).or_else(|_| with_role(ServerRole::Any))
        }
        role => with_role(role),
    }
}

fn open(address: &Address, server: &Server) -> Result<Session, DriverMessage> {
    let mut config = Config::new();
    config
        .host(&server.host)
        .port(server.port)
        .application_name("table2graph")
        .channel_binding(address.channel_binding)
        .keepalives_idle(Duration::from_secs(30))
        .keepalives_interval(Duration::from_secs(10))
        .ssl_mode(match address.tls {
            _ if server.is_socket() => SslMode::Disable,
            Tls::Disable => SslMode::Disable,
            Tls::Prefer => SslMode::Prefer,
            _ => SslMode::Require,
        });
    if let Some(known) = server.address {
        config.hostaddr(known);
    }
    if !address.user.is_empty() {
        config.user(&address.user);
    }
    if !address.database.is_empty() {
        config.dbname(&address.database);
    }
    if !address.options.is_empty() {
        config.options(&address.options);
    }
    if let Some(password) = &server.password {
        config.password(password);
    }
    let connector = tls::connector(address)?;
    let attempt = |config: &Config| {
        Session::open(config, connector.clone(), address.timeout)?
            .ok_or_else(|| address.timed_out())
    };
    match attempt(&config) {
        // As libpq does, for a server that offers TLS but admits this user only without it.
        Err(cause) if address.tls == Tls::Prefer && cause.contains("pg_hba.conf") => {
            attempt(config.ssl_mode(SslMode::Disable)).map_err(|_| cause)
        }
        outcome => outcome,
    }
}

fn check_role(mut session: Session, role: ServerRole) -> Result<Session, DriverMessage> {
    let (test, cause) = match role {
        ServerRole::Any | ServerRole::PreferStandby => return Ok(session),
        ServerRole::ReadWrite => {
            ("current_setting('transaction_read_only') = 'off'", "it is read-only")
        }
        ServerRole::ReadOnly => {
            ("current_setting('transaction_read_only') = 'on'", "it is not read-only")
        }
        ServerRole::Primary => ("NOT pg_is_in_recovery()", "it is a standby"),
        ServerRole::Standby => ("pg_is_in_recovery()", "it is not a standby"),
    };
    let ask = async |client: &Client| client.simple_query(&format!("SELECT WHERE {test}")).await;
    match session
        .run(ask)
        .map_err(failure)?
        .iter()
        .any(|message| matches!(message, SimpleQueryMessage::Row(_)))
    {
        true => Ok(session),
        false => Err(format!("{cause}, which target_session_attrs rules out")),
    }
}
