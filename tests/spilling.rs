//! Memory limits and skew. That tiny graphs survive spilling is checked by every `Project::build`.

use std::os::unix::process::CommandExt;
use std::process::Stdio;

use crate::support::*;

const RULES: [&str; 9] = ["first", "last", "min", "max", "sum", "count", "list", "set", "fail"];

/// Every merge rule, a checked edge and a query, over rows of which half have one key.
fn skewed() -> Project {
    let id = |row: u32| if row.is_multiple_of(2) { 0 } else { row % 9001 };
    let rows: String = (0..40_000)
        .map(|row| {
            format!("{},{},{},text {}\n", id(row), row * 31 % 9500, row * 17 % 1000, row % 5003)
        })
        .collect();
    let rules: String = RULES
        .iter()
        .map(|rule| format!(r#"<Merge label="N" property="{rule}_of" rule="{rule}"/>"#))
        .collect();
    let value = |rule: &str| match rule {
        "fail" => "id || 'x'",
        "sum" | "min" => "n",
        _ => "text",
    };
    let properties = RULES.map(|rule| format!("{} AS {rule}_of", value(rule))).join(", ");
    let query = r#"<Source name="q"><Query>SELECT text, count(*) AS uses FROM t GROUP BY text</Query></Source>"#;
    let mappings = [
        node("N", "id").with(&properties),
        edge("E", ("N", "id"), ("N", "other")).with("text"),
        node("Text", "text").with("uses").of("q"),
    ];
    Project::over(
        format!("id,other,n,text\n{rows}"),
        "",
        &[("n", "int"), ("text", "string")],
        &[&rules, &query, &mappings[0], &mappings[1], &mappings[2]],
    )
}

fn limited(project: &Project, limit: &str) -> std::process::Command {
    project.command(&[
        "build",
        "m.xml",
        "--out",
        "graph",
        "--overwrite",
        "--memory-limit",
        limit,
        "--spill-dir",
        "spill",
    ])
}

#[test]
fn each_merge_rule_gives_the_same_graph_when_it_spills() {
    let project = skewed();
    let unspilled = project.build_with(project.builder()).unwrap();
    assert!(unspilled.stats["rejects"].as_u64() > Some(0));
    // Under the smaller limit, the endpoint check and the merge spill as well as the staging.
    for (limit, least_spills) in [("6MB", 1), ("200kB", 20)] {
        let done =
            finish(limited(&project, limit).env("TABLE2GRAPH_LOG", "table2graph_engine=debug"));
        assert!(done.stderr.matches("spilled").count() >= least_spills, "{}", done.stderr);
        done.ok();
        assert!(project.built() == unspilled, "{limit}");
        assert!(project.files_in("spill").is_empty());
    }
}

#[test]
fn a_killed_build_leaves_no_spill_file() {
    let project = skewed();
    let mut build = limited(&project, "200kB")
        .env("TABLE2GRAPH_LOG", "table2graph_engine=debug")
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = std::io::BufRead::lines(std::io::BufReader::new(build.stderr.as_mut().unwrap()));
    assert!(lines.map(Result::unwrap).any(|line| line.contains("spilled")));
    build.kill().unwrap();
    build.wait().unwrap();
    assert!(project.path("spill").is_dir() && project.files_in("spill").is_empty());
}

#[test]
fn a_full_spill_disk_is_a_clear_error() {
    let project = skewed();
    let mut command = limited(&project, "200kB");
    // SAFETY: `setrlimit` is safe to call between fork and exec.
    unsafe {
        command.pre_exec(|| {
            libc::setrlimit(
                libc::RLIMIT_FSIZE,
                &libc::rlimit { rlim_cur: 50_000, rlim_max: 50_000 },
            );
            Ok(())
        })
    };
    let failed = finish(&mut command);
    assert_eq!((failed.code, project.path("graph").exists()), (Some(1), false));
    has(&failed.stderr, &["cannot spill to spill", "free some space"]);
}

#[test]
fn three_hundred_labels_and_two_thousand_columns_build() {
    let row =
        |cell: &dyn Fn(usize) -> String| (1..=2000).map(cell).collect::<Vec<_>>().join(",") + "\n";
    let csv = row(&|column| format!("c{column}"))
        + &row(&|column| format!("a{column}"))
        + &row(&|column| if column == 1 { "a1".into() } else { format!("b{column}") });
    let labels = format!(
        r#"<ForEach><Range name="i" from="1" to="300"/>{}</ForEach>"#,
        node("L${i}", "c${i}")
    );
    let project = Project::over(csv, "", &[], &[&labels, &node("Wide", "c1").with("*")]);
    let built = project.build_with(project.builder()).unwrap();
    assert_eq!(built.stats["nodes"], 600);
    assert_eq!(built.reported("Wide", "disagreements").as_object().unwrap().len(), 1999);
    assert_eq!(csv_of(&project.graph(), "SELECT c1, c2000 FROM Wide"), "c1,c2000\na1,a2000\n");
}
