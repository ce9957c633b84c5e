//! Exports, read back by the tools that they are for, or by the rules in their manuals.

use serde_json::json;

use crate::support::*;

const FORMATS: [&str; 6] = ["ladybug", "graphml", "ntriples", "neo4j", "neptune", "csv"];

fn script(project: &Project, name: &str, arguments: &[&str]) -> String {
    let mut python = python();
    python
        .current_dir(project.path("."))
        .arg("-B")
        .arg(repository().join("tests/exports").join(name));
    finish(python.args(arguments)).ok()
}

fn export(project: &Project, format: &str, options: &[&str]) -> Finished {
    project.run(&[&["export", "graph", "--format", format, "--out", format], options].concat())
}

/// Builds the graph of `awkward.py`, exports it, and has `read_back.py` compare every value.
fn reads_back(format: &str, warnings: &[&str]) -> Project {
    let project = Project::empty();
    script(&project, "awkward.py", &[]);
    project.run(&["build", "m.xml", "--out", "graph"]).ok();
    let exported = export(&project, format, &[]);
    assert_eq!(exported.stderr.lines().count(), warnings.len(), "{}", exported.stderr);
    has(&exported.stderr, warnings);
    exported.ok();
    assert_eq!(script(&project, "read_back.py", &[format]), "7 nodes and 6 edges are equal\n");
    project
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn ladybug_loads_every_value() {
    reads_back(
        "ladybug",
        &[
            "Ladybug cannot sum them: 3 in",
            "ISO 8601 text: 1 in `Person.clock`",
            "structs and maps",
            "`person` to `person_2`",
        ],
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn networkx_and_igraph_load_every_value() {
    let warnings = [
        "decimals are written as text, with all their digits: 3 in `KNOWS.weight`, `Person.price`",
        "lists are",
        "structs",
        "binary",
        "dates",
        "too large",
        "different types",
        "`␀`",
        "names that",
    ];
    reads_back("graphml", &warnings);
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn oxigraph_loads_every_value() {
    reads_back("ntriples", &["lists are", "structs"]);
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn decimals_become_floats_by_the_option_that_the_warning_names() {
    let csv = "id,price,long\n1.5,0.10,0.12345678901234567891\n2,19.99,1\n";
    let columns = [("id", "decimal(2,1)"), ("price", "decimal(4,2)"), ("long", "decimal(22,20)")];
    let project = Project::over(
        csv,
        "",
        &columns,
        &[&node("A", "id").with("price, long, [price] AS prices")],
    );
    project.counts();
    for format in ["neo4j", "neptune", "graphml", "ladybug"] {
        has(&export(&project, format, &[]).stderr, &["`A.price`", "use --decimals float"]);
        let warnings = export(&project, format, &["--decimals", "float", "--overwrite"]).stderr;
        has(
            &warnings,
            &[
                "more digits than a float holds, and are rounded: 1 in `A.long`\n",
                ": 2 in `A.id`\n",
            ],
        );
    }
    let read = |file: &str| std::fs::read_to_string(project.path(file)).unwrap();
    has(
        &read("neo4j/nodes/A.csv"),
        &["id:string,price:double,long:double,prices:double[]\n", ",\"2.0\",19.99,1.0,\"19.99\"\n"],
    );
    has(&read("neptune/nodes/A.csv"), &["price:Double(single)", ",0.1,0.12345678901234568,"]);
    assert_eq!(script(&project, "read_back.py", &["sum"]), format!("{} 19.99\n", 0.1 + 19.99));
}

#[test]
fn the_report_of_neo4js_importer_does_not_keep_an_export_from_being_replaced() {
    let project = small("1,1,x\n", "drop");
    export(&project, "neo4j", &[]).ok();
    project.write("neo4j/import.report", "");
    export(&project, "neo4j", &["--overwrite"]).ok();
    export(&project, "csv", &[]).ok();
    project.write("csv/import.report", "mine");
    has(&export(&project, "csv", &["--overwrite"]).stderr, &["such as import.report"]);
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn neptune_files_follow_its_manual() {
    let warnings = [
        "decimals",
        "lists are",
        "structs",
        "binary",
        "too large",
        "ISO 8601",
        "instants in UTC",
        "extra labels",
        "allowEmptyStrings to true: 3 in `KNOWS.from`, `Person.empty`, `person.id`",
        "names that",
    ];
    reads_back("neptune", &warnings);
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn plain_csv_keeps_null_and_empty_text_apart() {
    reads_back("csv", &["lists are", "structs"]);
}

#[test]
#[cfg_attr(not(all(has_data, has_python)), ignore = "needs public data and Python")]
fn ladybug_answers_the_three_queries_as_sql_over_the_dump_does() {
    let data = public_data("stackexchange");
    let project =
        Project::empty().file("m.xml", include_str!("../stackexchange/stackexchange.xml"));
    std::os::unix::fs::symlink(&data, project.path("dump")).unwrap();
    script(&project, "queries.py", &["invent"]);
    project.run(&["build", "m.xml", "--source", "PostLinks=links.xml", "--out", "graph"]).ok();
    export(&project, "ladybug", &[]).ok();
    assert_eq!(script(&project, "queries.py", &["compare"]), "3 answers are equal\n");
}

fn small(csv: &str, policy: &str) -> Project {
    let mappings = [
        node("A", "id").with("v"),
        node("B", "v"),
        edge("E", ("A", "id"), ("A", "next")).dangling(policy),
    ];
    let project = Project::over(
        format!("id,next,v\n{csv}"),
        "",
        &[],
        &[&mappings[0], &mappings[1], &mappings[2]],
    );
    project.build_with(project.builder()).unwrap();
    project
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn any_number_of_threads_writes_the_same_bytes() {
    let project = small(
        &(0..20_000).map(|id| format!("{id},{},v{}\n", id / 2, id % 3)).collect::<String>(),
        "drop",
    );
    for format in FORMATS.into_iter().chain(["jsonl"]) {
        let contents = |threads: &str| {
            export(&project, format, &["--threads", threads, "--overwrite"]).ok();
            let files = project
                .files_in(format)
                .into_iter()
                .map(|file| format!("{format}/{file}"))
                .chain([format.into()]);
            files.filter_map(|file| std::fs::read(project.path(&file)).ok()).collect::<Vec<_>>()
        };
        let one = contents("1");
        assert!(one.concat().len() > 500_000 && one == contents("5"), "{format}");
    }
    let counts = script(&project, "read_back.py", &["count"]);
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&counts).unwrap(),
        json!([20_003, 20_000, 3])
    );
}

#[test]
fn labels_choose_a_part_with_the_ends_that_a_format_needs() {
    let project = small("1,1,x\n", "drop");
    export(&project, "csv", &["--label", "E", "--label", "B"]).ok();
    assert_eq!(project.files_in("csv"), ["B.csv", "E.csv"]);
    has(&export(&project, "neptune", &["--label", "E"]).stderr, &["ends are exported too: `A`"]);
    assert_eq!(project.files_in("neptune"), ["edges/E.csv", "nodes/A.csv"]);
    let unknown = export(&project, "graphml", &["--label", "Z"]);
    assert_eq!((unknown.code, project.path("graphml").exists()), (Some(2), false));
}

#[test]
fn kept_dangling_edges_are_refused_where_both_ends_are_needed() {
    let project = small("1,2,x\n", "keep");
    for format in FORMATS {
        let done = export(&project, format, &[]);
        let is_refused = !["ntriples", "csv"].contains(&format);
        assert_eq!(
            (done.code, project.path(format).exists()),
            (Some(is_refused.into()), !is_refused),
            "{format}"
        );
        assert_eq!(done.stderr.contains("dangling ones were kept in `E`"), is_refused);
    }
    export(&project, "neo4j", &["--label", "A"]).ok();
}

#[test]
fn an_export_appears_whole_and_replaces_only_an_export() {
    let project = small("1,1,x\n", "drop").file("mine/t.csv", "id\n");
    has(
        &project
            .run(&["export", "graph", "--format", "csv", "--out", "mine", "--overwrite"])
            .stderr,
        &["not an export's"],
    );
    has(
        &project
            .run(&["export", "graph", "--format", "ladybug", "--out", "graph", "--overwrite"])
            .stderr,
        &["not an export's"],
    );
    has(
        &project.run(&["export", "graph", "--format", "csv", "--out", "-"]).stderr,
        &["several files"],
    );
    export(&project, "csv", &[]).ok();
    has(&export(&project, "csv", &[]).stderr, &["--overwrite"]);
    export(&project, "csv", &["--overwrite", "--label", "A"]).ok();
    assert_eq!(project.files_in("csv"), ["A.csv"]);

    // Only the middle of the edges' file is damaged, so the export fails after it has begun.
    let edges = project.path("graph").join(&project.files_in("graph")[0]);
    let mut bytes = std::fs::read(&edges).unwrap();
    bytes[4..20].fill(0xff);
    std::fs::write(edges, bytes).unwrap();
    let before = project.files_in(".");
    for format in FORMATS {
        assert_eq!(export(&project, format, &["--overwrite"]).code, Some(1), "{format}");
        assert_eq!(project.files_in("."), before);
    }
}

#[test]
fn formulas_are_disarmed_on_request_and_the_base_iri_is_checked() {
    let project = small("=1+1,,-2\n", "drop");
    let line = |options: &[&str]| {
        let warnings =
            export(&project, "csv", &[options, &["--overwrite", "--label", "A"]].concat()).stderr;
        (
            std::fs::read_to_string(project.path("csv/A.csv")).unwrap()[43..].to_owned(),
            warnings.contains("2 in `A.id`, `A.v`"),
        )
    };
    assert_eq!(
        [line(&[]), line(&["--formula-safe"])],
        [("=1+1,-2\n".into(), false), ("'=1+1,'-2\n".into(), true)]
    );
    let triples = |base: &str| {
        project.run(&["export", "graph", "--format", "ntriples", "--out", "-", "--base-iri", base])
    };
    has(&triples("https://example.com/g").ok(), &["<https://example.com/g/v> \"-2\" .\n"]);
    assert_eq!(["g/", "http://a/> <b"].map(|base| triples(base).code), [Some(2); 2]);
}
