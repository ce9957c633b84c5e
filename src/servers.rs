//! The commands that serve until they are stopped.

use std::io::{self, Write};

use table2graph_engine::{Executor, Notice, Result, Scheduler};

use crate::{arguments, signals};

pub fn scheduler(given: arguments::Scheduler) -> Result<()> {
    let mut scheduler = Scheduler::default();
    scheduler.bind = given.bind.unwrap_or(scheduler.bind);
    scheduler.port = given.port.unwrap_or(scheduler.port);
    scheduler.host = given.host;
    scheduler.tls = given.tls.given();
    scheduler.executor_timeout_seconds =
        given.executor_timeout.unwrap_or(scheduler.executor_timeout_seconds);
    signals::watched(|| scheduler.serve(&|notice| tell("scheduler", notice)))
}

pub fn executor(given: arguments::Executor) -> Result<()> {
    let mut executor = Executor::new(given.scheduler);
    executor.bind = given.bind.unwrap_or(executor.bind);
    executor.host = given.host;
    executor.tls = given.tls.given();
    executor.port = given.port.unwrap_or(executor.port);
    executor.task_port = given.task_port.unwrap_or(executor.task_port);
    executor.cores = given.cores.unwrap_or(executor.cores);
    executor.memory_bytes = given.memory_limit.unwrap_or(executor.memory_bytes);
    executor.work_folder = given.work_dir.unwrap_or(executor.work_folder);
    signals::watched(|| executor.serve(&|notice| tell("executor", notice)))
}

fn tell(role: &str, notice: Notice) {
    let _ = match notice {
        Notice::Ready(address) => writeln!(io::stdout(), "The {role} is ready at {address}"),
        Notice::Warning(text) => writeln!(io::stderr(), "warning: {text}"),
        _ => Ok(()),
    };
}
