//! What some tests need from outside the repository. Without it, they say so and pass.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

pub(super) fn variable(name: &str) -> Option<PathBuf> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty());
    if value.is_none() {
        // Writing to the stream itself gets past the test runner's capture.
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        std::io::stderr()
            .write_all(format!("skipped {test}: {name} is not set\n").as_bytes())
            .unwrap();
    }
    value.map(PathBuf::from)
}

/// A folder of the public data.
pub fn public_data(name: &str) -> Option<PathBuf> {
    variable("TABLE2GRAPH_DATA").map(|folder| std::path::absolute(folder.join(name)).unwrap())
}

/// A Python that has the packages of `tests/requirements.txt`.
pub fn python() -> Option<Command> {
    variable("TABLE2GRAPH_PYTHON").map(Command::new)
}
