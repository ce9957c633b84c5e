//! An export or a report replaces only what an earlier one wrote.

use std::fs;
use std::process::Stdio;

use crate::examples::example;
use crate::support::*;

fn shop() -> Project {
    let project = example("shop");
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    project
}

fn export(project: &Project, format: &str, out: &str) -> Finished {
    project.run(&["export", "graph", "--format", format, "--out", out, "--overwrite"])
}

#[test]
fn a_users_file_in_an_exports_folder_stops_the_export() {
    let project = shop();
    let shortlist = project.run(&["sql", "graph", "FROM Customer", "--format", "csv"]).ok();
    for (index, (format, name, content)) in [
        ("csv", "shortlist.csv", shortlist.as_str()),
        ("csv", "import.sh", "echo mine"),
        ("ladybug", "scores.parquet", "mine"),
        ("neo4j", "nodes/mine.csv", "_uri:ID\n"),
        ("neptune", "edges/notes.csv", "~id\n"),
    ]
    .into_iter()
    .enumerate()
    {
        let out = format!("out{index}");
        export(&project, format, &out).ok();
        export(&project, format, &out).ok();
        let own = project.path(&out).join(name);
        fs::create_dir_all(own.parent().unwrap()).unwrap();
        fs::write(&own, content).unwrap();
        let before = project.files_in(&out);
        let refused = export(&project, format, &out);
        assert_eq!(refused.code, Some(2), "{name}");
        has(&refused.stderr, &["not an export's", name]);
        assert_eq!(
            (project.files_in(&out), fs::read_to_string(own).unwrap()),
            (before, content.into())
        );
    }
}

#[test]
fn a_copy_of_an_export_is_still_known_as_one() {
    let project = shop();
    for format in ["csv", "neo4j", "neptune", "ladybug"] {
        export(&project, format, format).ok();
        for name in project.files_in(format) {
            let path = project.path(format).join(name);
            let bytes = fs::read(&path).unwrap();
            fs::remove_file(&path).unwrap();
            fs::write(&path, bytes).unwrap();
        }
        export(&project, format, format).ok();
    }
}

#[test]
fn a_file_of_another_kind_is_replaced_only_with_overwrite() {
    let project = shop();
    for command in
        ["report", "export --format jsonl", "export --format graphml", "export --format ntriples"]
    {
        let run = |rest: &str| {
            project.run(&format!("{command} graph {rest}").split(' ').collect::<Vec<_>>())
        };
        for own in ["m.xml", "orders.csv"] {
            let before = fs::read(project.path(own)).unwrap();
            let refused = run(&format!("--out {own}"));
            assert_eq!((refused.code, fs::read(project.path(own)).unwrap()), (Some(2), before));
            has(&refused.stderr, &[own, "--overwrite"]);
        }
        fs::write(project.path("out"), "mine").unwrap();
        run("--out out --overwrite").ok();
        assert_ne!(fs::read(project.path("out")).unwrap(), b"mine");
        run("--out out").ok();
    }
}

#[test]
fn a_killed_export_leaves_the_earlier_one_and_the_next_clears_up() {
    let rows: String = (0..100_000).map(|id| format!("{id}\n")).collect();
    let project =
        Project::over(format!("id\n{rows}"), "", &[], &[&node("N", "id")]).file("out/.keep", "");
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    for (format, out) in [("csv", "out/folder"), ("ntriples", "out/file.nt")] {
        export(&project, format, out).ok();
        let sizes = || -> Vec<_> {
            let size = |name: &String| {
                project.path("out").join(name).metadata().map_or(0, |file| file.len())
            };
            project.files_in("out").into_iter().map(|name| (size(&name), name)).collect()
        };
        let earlier = sizes();
        let mut command =
            project.command(&["export", "graph", "--format", format, "--out", out, "--overwrite"]);
        let mut killed = command.stdout(Stdio::null()).spawn().unwrap();
        while sizes() == earlier && killed.try_wait().unwrap().is_none() {}
        killed.kill().unwrap();
        killed.wait().unwrap();
        let left = sizes();
        assert!(earlier.iter().all(|file| left.contains(file)), "{left:?}");
        export(&project, format, out).ok();
        assert_eq!(sizes(), earlier);
    }
}
