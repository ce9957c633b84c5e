//! A graph appears whole or not at all.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::*;

const REBUILD: [&str; 7] =
    ["build", "m.xml", "--out", "graph", "--overwrite", "--source", "t=big.csv"];
const BIG_ROWS: u64 = 20_000;

fn project() -> Project {
    let labels = format!(
        r#"<ForEach><Range name="i" from="1" to="4"/>{}</ForEach>"#,
        node("N${i}", "id").with("v")
    );
    let big: String = (0..BIG_ROWS).map(|row| format!("{row},value {row}\n")).collect();
    Project::over("id,v\n1,a\n", "", &[], &[&labels]).file("big.csv", format!("id,v\n{big}"))
}

/// Reads every file of the graph, and returns how many nodes it has.
fn nodes(project: &Project) -> u64 {
    let mut lines = Vec::new();
    project.graph().export(table2graph_engine::ExportFormat::Jsonl).write(&mut lines).unwrap();
    let count = lines.iter().filter(|&&byte| byte == b'\n').count() as u64;
    assert_eq!(count, project.graph().stats().nodes);
    count
}

#[track_caller]
fn assert_only_listed_files(project: &Project) {
    let manifest: Value =
        serde_json::from_slice(&std::fs::read(project.path("graph/manifest.json")).unwrap())
            .unwrap();
    let files = manifest["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|label| label["files"].as_array().unwrap());
    let mut listed: Vec<_> =
        files.map(|file| file["path"].as_str().unwrap()).chain(["manifest.json"]).collect();
    listed.sort();
    assert_eq!(project.files_in("graph"), listed);
    assert_eq!(project.path("graph").read_dir().unwrap().count(), 2);
}

/// Starts a rebuild, and sends it `signal` once the folder holds `new_files` more files.
fn signal_at(project: &Project, new_files: usize, signal: i32) -> Option<i32> {
    let before = project.files_in("graph");
    let mut child =
        project.command(&REBUILD).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let deadline = Instant::now() + Duration::from_secs(120);
    while child.try_wait().unwrap().is_none() {
        assert!(Instant::now() < deadline);
        if project.files_in("graph").iter().filter(|file| !before.contains(file)).count()
            >= new_files
        {
            // SAFETY: this only signals the child, which has not been waited for.
            unsafe { libc::kill(child.id() as i32, signal) };
            break;
        }
        std::thread::yield_now();
    }
    child.wait().unwrap().code()
}

#[test]
fn a_killed_build_leaves_a_whole_graph_and_the_next_cleans_up() {
    let project = project();
    let mut left_files = false;
    for new_files in 0..=5 {
        project.run(&REBUILD[..5]).ok();
        assert_only_listed_files(&project);
        signal_at(&project, new_files, libc::SIGKILL);
        assert!([4, 4 * BIG_ROWS].contains(&nodes(&project)));
        left_files |= project.files_in("graph").len() > 5;
    }
    assert!(left_files, "no build was killed while writing");
    project.run(&REBUILD).ok();
    assert_eq!(nodes(&project), 4 * BIG_ROWS);
    assert_only_listed_files(&project);
}

#[test]
fn a_build_killed_while_publishing_is_cleaned_up_with_or_without_a_previous_graph() {
    let debris = |project: Project| {
        project
            .file("graph/nodes/Old/part-0123456789abcdef-0.parquet", "moved")
            .file("graph/.building-0123456789abcdef/manifest.json", "{")
    };
    let project = debris(project());
    assert_eq!(project.run(&["stats", "graph"]).code, Some(2));
    project.run(&REBUILD[..4]).ok();
    assert_only_listed_files(&project);
    let project = debris(project);
    assert_eq!(nodes(&project), 4);
    project.run(&REBUILD[..5]).ok();
    assert_only_listed_files(&project);
}

#[test]
fn an_interrupted_build_leaves_nothing() {
    let project = project();
    project.run(&REBUILD[..5]).ok();
    let code = signal_at(&project, 1, libc::SIGINT);
    assert_eq!(
        (code, nodes(&project)),
        if code == Some(0) { (code, 4 * BIG_ROWS) } else { (Some(130), 4) }
    );
    assert_only_listed_files(&project);
}

#[test]
fn a_build_that_cannot_write_leaves_the_previous_graph() {
    let project = project();
    project.run(&REBUILD[..5]).ok();
    // A limit on file size fails a write as a full disk does: at the start, within a file, or at the manifest.
    for (limit_bytes, arguments) in
        [(0, &REBUILD[..]), (100_000, &REBUILD[..]), (1500, &REBUILD[..5])]
    {
        let mut command = project.command(arguments);
        // SAFETY: `setrlimit` is safe to call between fork and exec.
        unsafe {
            command.pre_exec(move || {
                libc::setrlimit(
                    libc::RLIMIT_FSIZE,
                    &libc::rlimit { rlim_cur: limit_bytes, rlim_max: limit_bytes },
                );
                Ok(())
            })
        };
        let failed = finish(&mut command);
        assert_eq!(failed.code, Some(1), "{}", failed.stderr);
        has(&failed.stderr, &["cannot write", "free some space"]);
        assert_eq!(nodes(&project), 4);
        assert_only_listed_files(&project);
    }
}

#[test]
fn overwrite_replaces_only_a_graph() {
    let project = project()
        .file("notes/a.txt", "mine")
        .file("site/manifest.json", "{}")
        .file("data/nodes/x.parquet", "mine");
    for out in ["notes", "site", "data", "t.csv", "."] {
        let before = project.files_in(".");
        assert_eq!(
            project.run(&["build", "m.xml", "--overwrite", "--out", out]).code,
            Some(2),
            "{out}"
        );
        assert_eq!(project.files_in("."), before);
    }
    project.run(&REBUILD[..4]).ok();
    let refused = project.run(&REBUILD[..4]);
    assert_eq!(refused.code, Some(2));
    has(&refused.stderr, &["already holds a graph", "--overwrite"]);

    let project = project.file("graph/nodes/N1/mine.parquet", "mine");
    project.run(&REBUILD[..5]).ok();
    assert!(project.path("graph/nodes/N1/mine.parquet").exists());
}

#[test]
fn two_builds_cannot_write_one_folder() {
    let project = project();
    project.run(&REBUILD[..5]).ok();
    let other_build = std::fs::File::open(project.path("graph")).unwrap();
    other_build.lock().unwrap();
    has(&project.run(&REBUILD).stderr, &["another build is writing it"]);
}

#[test]
fn a_damaged_or_newer_graph_is_refused() {
    let project = project();
    project.run(&REBUILD[..5]).ok();
    let manifest = std::fs::read_to_string(project.path("graph/manifest.json")).unwrap();
    let part = format!("graph/{}", project.files_in("graph")[1]);
    let project = project.file(&part, "short");
    has(
        &project.run(&["sql", "graph", "SELECT * FROM N1"]).stderr,
        &["has 5 bytes where the manifest says"],
    );
    let project = project.file(
        "graph/manifest.json",
        manifest.replace("\"format_version\": 1", "\"format_version\": 2"),
    );
    has(&project.run(&["stats", "graph"]).stderr, &["format version 2", "later Table2Graph"]);
    let project = project.file("graph/manifest.json", manifest.replace("nodes/N1", "../elsewhere"));
    has(&project.run(&["stats", "graph"]).stderr, &["lies outside the graph"]);
}
