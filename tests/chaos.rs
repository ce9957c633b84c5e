//! Executors are killed, paused and resumed at random points of a build, which still gives the local graph.

use std::process::Stdio;
use std::time::{Duration, Instant};

use rand::prelude::*;

use crate::support::*;

const EXECUTOR_TIMEOUT_SECONDS: u32 = 3;
const EXECUTORS: usize = 2;

/// A scan, a query with shuffles, merges in which a repeated row would show, and an endpoint check.
fn project() -> Project {
    let rows: String =
        (0..6000).map(|row| format!("{},{},{}\n", row % 5000, row * 7 % 5100, row % 13)).collect();
    let query = "SELECT friend, count(*) AS fans FROM t GROUP BY friend";
    Project::over(
        format!("id,friend,n\n{rows}"),
        "",
        &[("n", "int")],
        &[
            &format!(r#"<Source name="q"><Query>{query}</Query></Source><Merge rule="sum"/>"#),
            &node("P", "id").with("n"),
            &node("Idol", "friend").of("q").with("fans"),
            &edge("KNOWS", ("P", "id"), ("P", "friend")).with("n").when("n < 3"),
        ],
    )
}

fn signal(executor: &Server, signal: i32) {
    // SAFETY: this only signals a child that has not been waited for.
    assert_eq!(unsafe { libc::kill(executor.process.id() as i32, signal) }, 0);
}

/// Does one thing to one executor, and says what.
fn disturb(cluster: &mut Cluster, random: &mut StdRng) -> String {
    let victim = random.random_range(0..cluster.executors.len());
    if random.random_ratio(1, 3) {
        cluster.executors.remove(victim).kill();
        cluster.add_executor(&[]);
        return "killed".into();
    }
    // About half of the pauses outlast the timeout.
    let pause = f64::from(EXECUTOR_TIMEOUT_SECONDS) * random.random_range(0.2..2.2);
    signal(&cluster.executors[victim], libc::SIGSTOP);
    std::thread::sleep(Duration::from_secs_f64(pause));
    signal(&cluster.executors[victim], libc::SIGCONT);
    // One that the scheduler gave up may have stopped itself.
    if pause > f64::from(EXECUTOR_TIMEOUT_SECONDS) / 2.0 {
        cluster.add_executor(&[]);
    }
    format!("paused for {pause:.1} s")
}

#[test]
fn a_build_gives_the_local_graph_whatever_happens_to_executors() {
    let project = project();
    let expected = project.build_with(project.builder()).unwrap();
    let start = |cluster: &Cluster| {
        let arguments = ["build", "m.xml", "--out", "graph", "--overwrite", "--cluster"];
        let mut command = project.command(&arguments);
        command.arg(cluster.url()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
    };
    let calm = Cluster::start(EXECUTORS, 60, &[]);
    let began = Instant::now();
    assert!(start(&calm).wait().unwrap().success());
    let undisturbed = began.elapsed();
    drop(calm);

    for seed in seeds(2) {
        let random = &mut StdRng::seed_from_u64(seed);
        let mut cluster = Cluster::start(EXECUTORS, EXECUTOR_TIMEOUT_SECONDS, &[]);
        let mut build = start(&cluster);
        let mut events = Vec::new();
        let count = random.random_range(1..=2);
        for _ in 0..count {
            std::thread::sleep(
                undisturbed.mul_f64(random.random_range(0.05..0.9) / f64::from(count)),
            );
            if build.try_wait().unwrap().is_none() {
                events.push(disturb(&mut cluster, random));
            }
        }
        let output = build.wait_with_output().unwrap();
        let round = format!("seed {seed}: {events:?}");
        assert!(output.status.success(), "{round}\n{}", String::from_utf8_lossy(&output.stderr));
        assert!(project.built() == expected, "{round} gave another graph");
        println!("{round}");
    }
}
