//! The commands in the README and the manual, run as a reader would run them.

use crate::support::*;

/// Runs a page's shell blocks in a folder that has the examples, and returns what they print.
fn run_blocks(page: &str) -> String {
    let project = Project::empty();
    std::os::unix::fs::symlink(repository().join("mappings"), project.path("mappings")).unwrap();
    let text = std::fs::read_to_string(repository().join(page)).unwrap();
    let blocks: String =
        text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    // `cargo run` is the binary that is under test, and `cargo test` is what is running.
    let script = format!(
        "table2graph() {{ \"$BINARY\" \"$@\" || [ \"$1 $?\" = 'check 3' ]; }}
        cargo() {{ if [ \"$1 $2\" = 'run --' ]; then table2graph \"${{@:3}}\"; else [ \"$*\" = test ]; fi; }}
        {blocks}"
    );
    let mut shell = std::process::Command::new("bash");
    shell
        .args(["-ec", &script])
        .env("BINARY", env!("CARGO_BIN_EXE_table2graph"))
        .current_dir(project.path("."));
    finish(&mut shell).ok()
}

#[test]
fn the_commands_in_the_readme_and_the_guide_run() {
    has(&run_blocks("README.md"), &["19 nodes, 18 edges and 1 reject"]);
    has(
        &run_blocks("docs/guide.md"),
        &["The mapping is valid.", "19 nodes, 18 edges and 1 reject", "| Ada Quill ", "| E-503 "],
    );
}

#[test]
fn the_commands_on_the_other_pages_run() {
    has(&run_blocks("docs/explore.md"), &["Wrote report.html"]);
    has(
        &run_blocks("docs/cypher.md"),
        &["| Aldery, Zoë ", r#"(:Person {name: "Okonedo, Wren"})-[:"#],
    );
    has(&run_blocks("docs/sql.md"), &["| LIVES_IN ", "joins Customer._uri", "| Ada Quill "]);
    has(&run_blocks("docs/sparql.md"), &["above_maximum", "8 rules in", "| 999.0 "]);
    let changed = r#"| {"name":"Ada Quill"} | {"name":"Ada Marsh"} |"#;
    has(
        &run_blocks("docs/versions.md"),
        &["Labels reused: ", "because customers.csv changed", changed],
    );
    has(&run_blocks("docs/same-as.md"), &["Doctor from 10 records", "| June Halloran-Reyes "]);
    has(&run_blocks("docs/merge.md"), &["FacultyMember -> Faculty", "14 nodes, 17 edges"]);
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let project = Project::empty();
    let help = project.run(&["--help"]).ok();
    let completions = project.run(&["completions", "bash"]).ok();
    let listed = help.split_once("Commands:\n").unwrap().1.split("\n\n").next().unwrap();
    let commands: Vec<_> = listed
        .lines()
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect();
    assert!(commands.contains(&"merge"));
    for command in commands {
        has(
            &project.run(&[command, "--help"]).ok(),
            &["Example", &format!("table2graph {command} ")],
        );
        has(&completions, &[&format!("table2graph,{command})")]);
    }
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    let pages = repository().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    for page in pages
        .chain(["README.md", "CONTRIBUTING.md", "CHANGELOG.md"].map(|page| repository().join(page)))
        .filter(|page| page.extension().unwrap() == "md")
    {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{link} in {}", page.display());
            let has_heading = |text: String| {
                text.lines().any(|line| {
                    line.trim_start_matches('#').to_lowercase().replace(' ', "-")
                        == format!("-{anchor}")
                })
            };
            assert!(
                anchor.is_empty() || std::fs::read_to_string(target).is_ok_and(has_heading),
                "{link} in {}",
                page.display()
            );
        }
    }
}

fn page(name: &str) -> String {
    std::fs::read_to_string(repository().join("docs").join(name)).unwrap()
}

#[test]
fn the_files_that_the_architecture_names_exist() {
    let text = page("architecture.md");
    let paths: Vec<_> =
        text.split('`').filter(|name| name.contains('/') && name.ends_with(".rs")).collect();
    assert!(paths.len() > 25);
    for path in paths {
        assert!(repository().join(path).is_file(), "{path}");
    }
}

#[test]
fn the_messages_on_the_troubleshooting_page_are_in_the_source() {
    let mut source = String::new();
    let mut paths: Vec<_> = ["src", "engine", "mappings/src", "planner", "udfs"]
        .map(|folder| repository().join(folder))
        .into();
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            source += &std::fs::read_to_string(path).unwrap();
        }
    }
    let text = page("troubleshooting.md");
    let rows = text.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let (found, missing): (Vec<_>, Vec<_>) = rows.partition(|message| source.contains(message));
    assert!(missing.is_empty() && found.len() > 40, "{missing:?}");
}
