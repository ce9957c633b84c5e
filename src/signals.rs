//! Ctrl-C and SIGTERM, which always stop a command.
//!
//! Work that has files to remove is asked to stop, and is given a few seconds. Anything else ends at once.

use std::sync::atomic::{AtomicBool, Ordering};

pub const EXIT_CODE: u8 = 130;
const GRACE_SECONDS: u32 = 5;

static IS_WATCHED: AtomicBool = AtomicBool::new(false);
static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

extern "C" fn interrupt(_: libc::c_int) {
    let is_second = IS_INTERRUPTED.swap(true, Ordering::Relaxed);
    if is_second || !IS_WATCHED.load(Ordering::Relaxed) {
        end(0);
    }
    // SAFETY: `alarm` may be called from a handler.
    unsafe { libc::alarm(GRACE_SECONDS) };
}

extern "C" fn end(_: libc::c_int) {
    // SAFETY: `_exit` may be called from a handler. What is left is removed by the next run.
    unsafe { libc::_exit(EXIT_CODE.into()) }
}

/// The default action would not do: a container's first process ignores it, and so may a background job.
pub fn install() {
    let handlers: [(_, extern "C" fn(libc::c_int)); 3] =
        [(libc::SIGINT, interrupt), (libc::SIGTERM, interrupt), (libc::SIGALRM, end)];
    for (signal, handler) in handlers {
        // SAFETY: the handlers only use atomics, and calls that are safe in a handler.
        unsafe { libc::signal(signal, handler as libc::sighandler_t) };
    }
}

/// Runs work that stops by itself once it [is interrupted](is_interrupted).
pub fn watched<T>(work: impl FnOnce() -> T) -> T {
    IS_WATCHED.store(true, Ordering::Relaxed);
    let result = work();
    IS_WATCHED.store(false, Ordering::Relaxed);
    result
}

pub fn is_interrupted() -> bool {
    IS_INTERRUPTED.load(Ordering::Relaxed)
}
