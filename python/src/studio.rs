//! The mapping editor.

use std::path::PathBuf;

use pyo3::prelude::*;
use table2graph_engine::{self as engine, Studio};

use crate::call::{Options, limited};

/// A running editor, until it is closed.
#[pyclass]
pub struct Editor(Option<engine::Editor>);

#[pymethods]
impl Editor {
    #[new]
    fn start(
        py: Python<'_>,
        inputs: (Vec<PathBuf>, Vec<(String, PathBuf)>),
        out: PathBuf,
        port: u16,
        options: Options,
    ) -> PyResult<Self> {
        let (paths, sources) = inputs;
        options.run(py, |callback| {
            let mut studio = limited!(Studio::new(paths), options).out(out).port(port);
            for (name, path) in sources {
                studio = studio.source(name, path);
            }
            studio.on_progress(callback).start().map(|editor| Self(Some(editor)))
        })
    }

    fn url(&self) -> Option<String> {
        self.0.as_ref().map(engine::Editor::url)
    }

    /// Returns whether a browser could be started.
    fn open_browser(&self) -> bool {
        self.0.as_ref().is_some_and(|editor| editor.open_browser().is_ok())
    }

    fn close(&mut self, py: Python<'_>) {
        let editor = self.0.take();
        py.detach(|| drop(editor));
    }
}
