//! The `table2graph` command, as a library only so that the Python package can hold it too. Programs
//! use `table2graph-engine`.
//!
//! Results go to standard output; progress and warnings to standard error.

mod arguments;
mod commands;
mod merge;
mod progress;
mod queries;
mod rdf;
mod servers;
mod signals;
mod studio;
mod summary;
mod versions;

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};

use table2graph_engine::Error;
use tracing_subscriber::EnvFilter;

#[doc(hidden)]
pub use arguments::bytes;

/// Sets the limits that were given, on a builder that has a method for each.
#[doc(hidden)]
#[macro_export]
macro_rules! limited {
    ($builder:expr, $threads:expr, $memory_bytes:expr, $spill_folder:expr) => {{
        let mut builder = $builder;
        if let Some(threads) = $threads {
            builder = builder.threads(threads);
        }
        if let Some(bytes) = $memory_bytes {
            builder = builder.memory_limit(bytes);
        }
        if let Some(folder) = $spill_folder {
            builder = builder.spill_folder(folder);
        }
        builder
    }};
}

/// The scheduler would complain of each stage that tasks report one operator's metrics, not all.
const SERVER_LOG: &str = "warn,ballista_scheduler::display=off";

/// Runs a command line, as the whole of a process, and returns its exit code.
#[doc(hidden)]
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    signals::install();
    let given: Vec<OsString> = arguments.into_iter().collect();
    let command = arguments::parse(&given).command;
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

    let Err(error) = commands::run(command, &given) else { return 0 };
    let (prefix, code) = match &error {
        commands::Failure::Exit(code) => return *code,
        // The reader, such as `head`, has all that it wants.
        commands::Failure::Output(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
            return 0;
        }
        commands::Failure::Engine(Error::Storage { cause, .. })
            if cause.kind() == io::ErrorKind::BrokenPipe =>
        {
            return 0;
        }
        commands::Failure::Engine(Error::Mapping(_)) => ("", 2),
        commands::Failure::Engine(Error::Usage(_)) => ("error: ", 2),
        commands::Failure::Engine(Error::Interrupted) => ("", signals::EXIT_CODE),
        _ => ("error: ", 1),
    };
    let _ = writeln!(
        io::stderr(),
        "{prefix}{}",
        arguments::without_passwords(error.to_string(), &given)
    );
    code
}
