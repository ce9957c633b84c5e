//! What every call shares: its options, letting go of the interpreter, interrupts and errors.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::path::PathBuf;

use pyo3::prelude::*;
use table2graph_engine::{Error, Progress, Result};

pyo3::import_exception!(table2graph._errors, MappingError);
pyo3::import_exception!(table2graph._errors, UsageError);
pyo3::import_exception!(table2graph._errors, DataError);
pyo3::import_exception!(table2graph._errors, StorageError);
pyo3::import_exception!(table2graph._errors, MemoryLimitError);
pyo3::import_exception!(table2graph._errors, ClusterError);
pyo3::import_exception!(table2graph._errors, InternalError);

pub type ProgressCallback<'a> = &'a dyn Fn(&Progress) -> ControlFlow<()>;

/// The attributes of the package's `Options`.
#[derive(FromPyObject)]
pub struct Options {
    pub threads: Option<usize>,
    memory_limit: Option<String>,
    pub spill_dir: Option<PathBuf>,
    pub cluster: Option<String>,
    tls: Option<(PathBuf, PathBuf, PathBuf)>,
    progress: Option<Py<PyAny>>,
}

/// Sets the limits that were given, on a builder that has a method for each.
macro_rules! limited {
    ($builder:expr, $options:expr) => {
        table2graph::limited!(
            $builder,
            $options.threads,
            $options.memory_bytes()?,
            $options.spill_dir.clone()
        )
    };
}
pub(crate) use limited;

impl Options {
    pub fn tls(&self) -> Option<table2graph_engine::Tls> {
        self.tls.as_ref().map(|(certificate, key, authority)| {
            table2graph_engine::Tls::new(certificate, key, authority)
        })
    }

    pub fn memory_bytes(&self) -> Result<Option<usize>> {
        let bytes = |text: &String| {
            table2graph::bytes(text).map_err(|help| {
                Error::Usage(format!("`{text}` is not a memory limit\n  help: {help}"))
            })
        };
        self.memory_limit.as_ref().map(bytes).transpose()
    }

    /// Runs `work` without the interpreter's lock. Its callback runs signal handlers and the user's
    /// `progress`, and an exception from either stops the work and is raised again here.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(ProgressCallback<'_>) -> Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            let raised = RefCell::new(None);
            let tell = |py: Python<'_>, progress: &Progress| {
                py.check_signals()?;
                let mut callbacks = self.progress.iter();
                callbacks.try_for_each(|tell| {
                    tell.call1(py, (&progress.step, progress.fraction)).map(drop)
                })
            };
            let result = work(&|progress| {
                let mut raised = raised.borrow_mut();
                if raised.is_none() {
                    *raised = Python::attach(|py| tell(py, progress).err());
                }
                if raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            raised.into_inner().map_or_else(|| result.map_err(exception), Err)
        })
    }
}

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Mapping(_) => MappingError::new_err(message),
        Error::Usage(_) => UsageError::new_err(message),
        Error::Data(_) => DataError::new_err(message),
        Error::Storage { .. } => StorageError::new_err(message),
        Error::Memory(_) => MemoryLimitError::new_err(message),
        Error::Cluster(_) => ClusterError::new_err(message),
        _ => InternalError::new_err(message),
    }
}

/// The choice that a word names.
pub fn choice<T: Copy>(what: &str, word: &str, choices: &[(&str, T)]) -> PyResult<T> {
    choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1).ok_or_else(|| {
        let help = table2graph_mappings::did_you_mean(
            word,
            choices.iter().map(|choice| choice.0),
            "use one of",
        );
        UsageError::new_err(format!("`{word}` is not {what}\n  help: {help}"))
    })
}

pub fn json(text: serde_json::Result<String>) -> PyResult<String> {
    text.map_err(|error| InternalError::new_err(error.to_string()))
}
