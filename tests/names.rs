//! Labels and column names that mean something to SQL, to file systems or to the stored graph.

use crate::support::*;

const AWKWARD: [&str; 12] = [
    "Order",
    "order",
    "from",
    "a/b",
    "a_b",
    "..",
    "../../up",
    "weight(kg)",
    "a.b",
    "Größe",
    "_uri",
    "say \"hi\" [*]",
];

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

#[test]
fn awkward_labels_stay_apart_and_inside_the_graph() {
    let mappings: String = AWKWARD
        .iter()
        .enumerate()
        .map(|(index, label)| node(label, "id").with(&format!("{index} AS n")).to_string())
        .collect();
    let project =
        Project::over("id\n1\n", "", &[], &[&mappings, &edge("/", ("..", "id"), ("a/b", "'1'"))]);
    assert_eq!(project.build().stats["edges"], 1);
    for (index, label) in AWKWARD.iter().enumerate() {
        assert_eq!(
            csv_of(&project.graph(), &format!("SELECT n FROM {}", quoted(label))),
            format!("n\n{index}\n")
        );
    }
    let files = project.files_in(".");
    let folders: std::collections::BTreeSet<_> = files
        .iter()
        .filter_map(|file| file.strip_prefix("graph/nodes/")?.split_once('/'))
        .map(|path| path.0.to_lowercase())
        .collect();
    assert_eq!(folders.len(), AWKWARD.len());
    // A file for each label, the manifest, the mapping and the table.
    assert_eq!(files.len(), AWKWARD.len() + 4);
}

#[test]
fn awkward_columns_are_properties_of_the_same_name() {
    let names: Vec<_> =
        AWKWARD.into_iter().filter(|name| *name != "_uri").chain(["mark", "t", "@id"]).collect();
    let header = names.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(",");
    let csv = format!(
        "{header}\n{}\n",
        (0..names.len()).map(|index| index.to_string()).collect::<Vec<_>>().join(",")
    );
    let project = Project::over(
        &csv,
        "",
        &[],
        &[&node("N", "from").with("*"), &edge("E", ("N", "from"), ("N", "'2'")).with(&header)],
    );
    project.build();
    let expected: Vec<_> =
        csv::Reader::from_reader(csv.as_bytes()).into_records().map(Result::unwrap).collect();
    for label in ["N", "E"] {
        let found = csv_of(&project.graph(), &format!("SELECT {header} FROM {label}"));
        assert_eq!(
            csv::Reader::from_reader(found.as_bytes())
                .into_records()
                .map(Result::unwrap)
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn keywords_dots_and_letters_need_no_quotes() {
    Project::over(
        "Order,from,a.b,Größe\n1,2,3,4\n",
        "",
        &[],
        &[&node("N", "Order").with("from, a.b, Größe").when("from = 2")],
    )
    .build()
    .is(r#"["N","1"] {"Order":"1","from":"2","a.b":"3","Größe":"4"}"#);
}

#[test]
fn other_names_without_quotes_are_refused_with_their_spelling() {
    let diagnostics = Project::over(
        "id,weight(kg),a/b,Last Name\n",
        "",
        &[],
        &[&node("N", "id").with("weight(kg), a/b AS x, Last Name")],
    )
    .diagnostics();
    has(&diagnostics, &["write \"weight(kg)\"", "write \"a/b\"", "write \"Last Name\""]);
}

#[test]
fn reserved_names_are_refused_by_name_and_can_be_renamed() {
    let project = |properties| {
        Project::over("id,_uri,_FROM\n1,u,f\n", "", &[], &[&node("N", "id").with(properties)])
    };
    has(&project("_uri, _FROM").diagnostics(), &["`_uri` is reserved", "`_FROM` is reserved"]);
    has(&project("*").diagnostics(), &["`_uri` is reserved", "EXCLUDE"]);
    project("* EXCLUDE (_uri, _from), _uri AS uri").build().is(r#"["N","1"] {"id":"1","uri":"u"}"#);
    has(
        &Project::over("id\n", "", &[], &[&node("rejects", "id")]).diagnostics(),
        &["`rejects` cannot be a label"],
    );
}

#[test]
fn a_column_matches_exactly_else_loosely_if_that_leaves_one() {
    let project = |properties| {
        Project::over(
            "ID, Name ,ab,AB\n1,x,lower,upper\n",
            "",
            &[],
            &[&node("N", "id").with(properties)],
        )
    };
    project("NAME, ab, AB")
        .build()
        .is(r#"["N","1"] {"id":"1","NAME":"x","ab":"lower","AB":"upper"}"#);
    has(&project("Ab").diagnostics(), &["`Ab` matches several columns", "`ab`, `AB`"]);
}
