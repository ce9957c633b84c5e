//! Delimited text that is not RFC 4180: stray quotes, escapes, comments, short rows and odd delimiters.

use crate::support::*;

const QUERY: &str = "SELECT name, rank FROM t ORDER BY CAST(id AS int)";

fn project(name: &str, text: impl AsRef<[u8]>, attributes: &str) -> Project {
    let source = format!(r#"<Source name="t" path="{name}" {attributes}/>"#);
    Project::new(&[&source, &node("t", "id").with("name, rank")]).file(name, text)
}

/// A mapping with no attributes reads the rows and names one that confirms it. A draft states that one.
#[track_caller]
fn is_found(name: &str, text: &str, attribute: &str, expected: &str) {
    let found = project(name, text, "");
    assert_eq!(found.rows(QUERY), expected);
    has(&found.built().warnings().concat(), &[attribute]);
    let stated = project(name, text, attribute);
    assert_eq!(stated.rows(QUERY), expected);
    assert_eq!(stated.built().warnings(), [""; 0]);
    assert_eq!(found.drafted_rows(name, QUERY), expected);
    assert_eq!(found.built().warnings(), [""; 0]);
}

#[test]
fn a_dump_with_no_quoting_keeps_its_rows_and_its_quotes() {
    let text = "id\tname\trank\n1\t\"Half\t5\n2\tPlain\t6\n3\t\"Other\t7\n4\t12\" disc\t8\n";
    is_found(
        "t.tsv",
        text,
        r#"quote="none""#,
        "\"\"\"Half\",5\nPlain,6\n\"\"\"Other\",7\n\"12\"\" disc\",8\n",
    );
}

#[test]
fn a_stray_quote_beyond_the_sample_swallows_no_row() {
    let row =
        |id| format!("{id}\t{}name\t{id}\n", if [9000, 9003].contains(&id) { "\"" } else { "" });
    let text = format!("id\tname\trank\n{}", (0..10_000).map(row).collect::<String>());
    for (name, bytes) in [("t.tsv", text.clone().into_bytes()), ("t.tsv.gz", gzip(&text))] {
        let query = "SELECT count(*), sum(CAST(rank AS int)), min(name) FROM t";
        let project = project(name, bytes, "");
        assert_eq!(project.rows(query), "10000,49995000,\"\"\"name\"\n");
        assert_eq!(project.drafted_rows(name, query), "10000,49995000,\"\"\"name\"\n");
    }
}

#[test]
fn quotes_that_enclose_only_part_of_a_field_stay_in_it() {
    let project = project("t.csv", "id,name,rank\n1,\"Big\" Al,5\n2,\"Berg, Bo\",6\n", "");
    assert_eq!(project.rows(QUERY), "\"\"\"Big\"\" Al\",5\n\"Berg, Bo\",6\n");
}

#[test]
fn a_stray_quote_in_a_file_that_also_quotes_is_never_silent() {
    let text = "id,name,rank\n1,\"Berg, Bo\",4\n2,\"Half,5\n3,Plain,6\n4,\"Other,7\n";
    has(&project("t.csv", text, "").failure(), &["t.csv", "line 3", "quote"]);
}

#[test]
fn backslashes_escape_quotes_where_the_file_shows_that() {
    let text = "id,name,rank\n1,\"The \\\"Long\\\", Walk\",5\n2,\"C:\\\\\",\\N\n";
    is_found("t.csv", text, r#"escape="\""#, "\"The \"\"Long\"\", Walk\",5\nC:\\,\n");
    assert_eq!(project("t.csv", "id,name,rank\n1,\"C:\\\",5\n", "").rows(QUERY), "C:\\,5\n");
    let dump =
        project("t.tsv", "id\tname\trank\n1\ta\\tb\\nc\\\\\t\\N\n", r#"quote="none" escape="\""#);
    assert_eq!(dump.rows(QUERY), "\"a\tb\nc\\\",\n");
}

#[test]
fn with_trim_a_quote_opens_a_field_after_spaces() {
    let project =
        project("t.csv", "id, name, rank\n1, \"Ana\", 5\n2,  \"Berg, Bo\" , 6\n", r#"trim="true""#);
    assert_eq!(project.rows(QUERY), "Ana,5\n\"Berg, Bo\",6\n");
    assert_eq!(project.drafted_rows("t.csv", QUERY), "Ana,5\n\"Berg, Bo\",6\n");
}

#[test]
fn short_rows_are_padded_on_request_and_in_a_draft() {
    let text = "id,name,rank\n1,Ana,5\n2,Bo\n3\n4,Di\n";
    has(&project("t.csv", text, "").failure(), &["line 3", r#"short_rows="pad""#]);
    let padded = project("t.csv", text, r#"short_rows="pad""#);
    assert_eq!(padded.rows(QUERY), "Ana,5\nBo,\n,\nDi,\n");
    assert_eq!(padded.drafted_rows("t.csv", QUERY), "Ana,5\nBo,\n,\nDi,\n");
}

#[test]
fn a_header_may_lack_the_column_of_row_names() {
    let text = "\"id\",\"name\",\"rank\"\n\"a\",1,\"Ana\",5\n\"b\",2,\"Bo\",6\n";
    is_found("t.csv", text, r#"row_names="true""#, "Ana,5\nBo,6\n");
}

#[test]
fn comments_are_skipped_and_a_value_that_starts_like_one_is_not() {
    let text = "# made today, \"by hand\nid,name,rank\n1,Ana,5\n# a remark\n2,Bo,6\n";
    is_found("t.csv", text, r##"comment="#""##, "Ana,5\nBo,6\n");
    assert_eq!(
        project("t.csv", "name,id,rank\n#Ana,1,5\nBo,2,6\n", "").rows(QUERY),
        "#Ana,5\nBo,6\n"
    );
}

#[test]
fn a_delimiter_may_be_long_or_any_run_of_spaces() {
    let expected = "Up: Down,5\nBo,6\n";
    for (text, attribute) in [
        ("id::name::rank\n1::Up: Down::5\n2::Bo::6\n", ""),
        ("id§name§rank\n1§Up: Down§5\n2§Bo§6\n", r#"delimiter="§""#),
        ("id  name        rank\n 1  \"Up: Down\"  5 \n 2  Bo \t6\n", r#"delimiter="spaces""#),
    ] {
        assert_eq!(project("t.dat", text, attribute).rows(QUERY), expected, "{text}");
    }
}

#[test]
fn a_header_may_be_in_a_file_of_its_own_among_the_parts() {
    let source = r#"<Source name="t" path="parts" header_file="parts/header.csv"/>"#;
    let project = Project::new(&[&source, &node("t", "id").with("name, rank")])
        .file("parts/header.csv", "id,name,rank\n")
        .file("parts/1.csv", "1,Ana,5\n")
        .file("parts/2.csv", "2,Bo,6\n");
    assert_eq!(project.rows(QUERY), "Ana,5\nBo,6\n");
}

#[test]
fn a_repeated_header_is_no_row_and_a_reordered_one_is_an_error() {
    let text = "id,name,rank\n1,Ana,5\n\u{feff}id,name,rank\n2,Bo,6\n";
    let joined = project("t.csv", text, "");
    assert_eq!(joined.rows(QUERY), "Ana,5\nBo,6\n");
    assert_eq!(joined.drafted_rows("t.csv", "SELECT sum(rank) FROM t"), "11\n");
    has(
        &project("t.csv", "id,name,rank\n1,Ana,5\nid,rank,name\n2,6,Bo\n", "").failure(),
        &["line 3", "order"],
    );
}
