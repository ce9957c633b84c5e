//! The `table2graph` command. Results go to standard output; progress and warnings to standard error.

mod arguments;
mod commands;
mod progress;
mod servers;
mod summary;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::Parser;
use table2graph_engine::Error;
use tracing_subscriber::EnvFilter;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The scheduler would complain of each stage that tasks report one operator's metrics, not all.
const SERVER_LOG: &str = "warn,ballista_scheduler::display=off";

fn main() -> ExitCode {
    let command = arguments::Arguments::parse().command;
    let is_server =
        matches!(command, arguments::Command::Scheduler(_) | arguments::Command::Executor(_));
    let filter = EnvFilter::try_from_env("TABLE2GRAPH_LOG").unwrap_or_else(|_| {
        EnvFilter::new(if is_server { SERVER_LOG } else { "table2graph=warn" })
    });
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();
    // SAFETY: ignoring a signal runs no code. A write past a file size limit then fails like any other.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };

    let Err(error) = commands::run(command) else { return ExitCode::SUCCESS };
    let (prefix, code) = match &error {
        // The reader, such as `head`, has all that it wants.
        commands::Failure::Output(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
            return ExitCode::SUCCESS;
        }
        commands::Failure::Engine(Error::Storage { cause, .. })
            if cause.kind() == io::ErrorKind::BrokenPipe =>
        {
            return ExitCode::SUCCESS;
        }
        commands::Failure::Engine(Error::Mapping(_)) => ("", 2),
        commands::Failure::Engine(Error::Usage(_)) => ("error: ", 2),
        commands::Failure::Engine(Error::Interrupted) => ("", 130),
        _ => ("error: ", 1),
    };
    let _ = writeln!(io::stderr(), "{prefix}{error}");
    ExitCode::from(code)
}
