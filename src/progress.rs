//! A progress bar on a terminal, and a clean stop on Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressStyle};
use table2graph_engine::Progress;

const STEPS: u64 = 1000;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

extern "C" fn interrupt(signal: libc::c_int) {
    INTERRUPTED.store(true, Ordering::Relaxed);
    // SAFETY: `signal` may be called from a handler. A second Ctrl-C then ends the process at once.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Runs `work` with a watcher that draws the bar. Nothing is drawn unless standard error is a terminal.
pub fn show<T>(work: impl FnOnce(&dyn Fn(&Progress) -> ControlFlow<()>) -> T) -> T {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the handler only sets a flag and a signal's action.
        unsafe { libc::signal(signal, interrupt as *const () as libc::sighandler_t) };
    }
    let style = ProgressStyle::with_template("{elapsed:>3} {bar:30} {percent:>3}% {wide_msg}");
    let bar =
        ProgressBar::new(STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let result = work(&|progress| {
        if progress.step.is_empty() && !bar.message().is_empty() {
            bar.finish_and_clear();
        }
        bar.set_position((progress.fraction * STEPS as f64) as u64);
        bar.set_message(progress.step.clone());
        if INTERRUPTED.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    bar.finish_and_clear();
    result
}
