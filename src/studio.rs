//! The command that serves the mapping editor until it is stopped.

use std::io::{self, IsTerminal};
use std::time::Duration;

use table2graph_engine::Studio;

use crate::commands::{Failure, print, warn, with_limits};
use crate::{arguments, progress, signals};

const TICK: Duration = Duration::from_millis(100);

pub fn studio(given: arguments::Studio) -> Result<(), Failure> {
    let arguments::Studio { input, out, port, no_browser, limits } = given;
    let editor = progress::show(|callback| {
        let mut studio = with_limits!(Studio::new(input.mappings), limits).out(out);
        for (name, path) in input.sources {
            studio = studio.source(name, path);
        }
        studio.port(port.unwrap_or(0)).on_progress(callback).start()
    })?;
    signals::watched(|| {
        print(&format!("The editor is at {}\nPress Ctrl-C to stop it.\n", editor.url()))?;
        if !no_browser && io::stdout().is_terminal() && editor.open_browser().is_err() {
            warn(&["no browser could be started; open that address yourself".into()]);
        }
        while !signals::is_interrupted() {
            std::thread::sleep(TICK);
        }
        if editor.has_unsaved_changes() {
            warn(&["the editor had changes that were not saved".into()]);
        }
        drop(editor);
        Ok(())
    })
}
