//! What some tests need from outside the repository. Without it they are ignored: see `build.rs`.

use std::path::PathBuf;
use std::process::Command;

pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("this test needs {name}; see CONTRIBUTING.md"))
}

/// A folder of the public data.
pub fn public_data(name: &str) -> PathBuf {
    std::path::absolute(PathBuf::from(variable("TABLE2GRAPH_DATA")).join(name)).unwrap()
}

/// A Python that has the packages of `tests/requirements.txt`.
pub fn python() -> Command {
    Command::new(variable("TABLE2GRAPH_PYTHON"))
}
