//! A progress bar on a terminal, and a clean stop on Ctrl-C.

use std::ops::ControlFlow;

use indicatif::{ProgressBar, ProgressStyle};
use table2graph_engine::Progress;

use crate::signals;

const STEPS: u64 = 1000;

/// Runs `work` with a callback that draws the bar. Nothing is drawn unless standard error is a terminal.
pub fn show<T>(work: impl FnOnce(&dyn Fn(&Progress) -> ControlFlow<()>) -> T) -> T {
    let style = ProgressStyle::with_template("{elapsed:>3} {bar:30} {percent:>3}% {wide_msg}");
    let bar =
        ProgressBar::new(STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let callback = |progress: &Progress| {
        if progress.step.is_empty() && !bar.message().is_empty() {
            bar.finish_and_clear();
        }
        bar.set_position((progress.fraction * STEPS as f64) as u64);
        bar.set_message(progress.step.clone());
        if signals::is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let result = signals::watched(|| work(&callback));
    bar.finish_and_clear();
    result
}
