//! A file that cannot be split is parsed by several threads, a block each. Nothing shows that it was.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::support::*;

const ROWS: usize = 4000;

/// About 300 bytes that do not compress well, so that the file has several blocks.
fn padding(rng: &mut StdRng) -> String {
    (0..rng.random_range(1..36)).map(|_| format!("{:016x}", rng.random::<u64>())).collect()
}

/// Each key's values, in the order of the rows.
fn lists(file: &str, attributes: &str, content: impl AsRef<[u8]>) -> Project {
    let source = format!(
        r#"<Source name="t" path="{file}" {attributes}><Column name="n" type="int"/></Source>"#
    );
    Project::new(&[
        &source,
        &r#"<Merge label="N" property="ns" rule="list"/>"#,
        &node("N", "n % 2 AS k").with("n AS ns"),
    ])
    .file(file, content)
}

#[track_caller]
fn has_all_but(built: &Built, bad: &[usize]) {
    let line = |key: usize| {
        let own: Vec<_> = (key..ROWS).step_by(2).filter(|row| !bad.contains(row)).collect();
        format!(r#"["N","{key}"] {{"k":{key},"ns":{}}}"#, serde_json::json!(own))
    };
    built.is(&format!("{}\n{}", line(0), line(1)));
}

/// Every row from the first bad one on is bad in the file that fails, so that every thread finds one.
fn check(file: &str, start: &str, end: &str, mut record: impl FnMut(&str, &mut StdRng) -> String) {
    let bad = [2500, 3999];
    let mut write = |is_bad: &dyn Fn(usize) -> bool| {
        let mut rng = StdRng::seed_from_u64(2);
        let mut text = start.to_owned();
        let mut lines = Vec::new();
        for row in 0..ROWS {
            if bad.contains(&row) {
                lines.push(1 + text.replace("\r\n", "\n").matches(['\n', '\r']).count());
            }
            text += &record(&if is_bad(row) { "x".into() } else { row.to_string() }, &mut rng);
        }
        let text = format!("{}{end}", text.trim_end_matches([',', '\n']));
        (if file.ends_with(".gz") { gzip(&text) } else { text.into_bytes() }, lines)
    };
    let (content, lines) = write(&|row| bad.contains(&row));
    let built = lists(file, r#"on_error="skip""#, content).build();
    has_all_but(&built, &bad);
    let rejected: Vec<usize> = built
        .rejects
        .lines()
        .map(|line| line.split(',').nth(2).unwrap().parse().unwrap())
        .collect();
    assert_eq!(rejected, lines, "{file}");
    has(
        &lists(file, "", write(&|row| row >= bad[0]).0).failure(),
        &[&format!("{file}, line {} ", lines[0])],
    );
}

#[test]
fn delimited_text_is_cut_between_records_whatever_its_quotes_hold() {
    check("t.csv.gz", "n,note\n", "", |n, rng| {
        let inner = ["\n", "\r\n", "\"\"\n\"\"", "\n7,", ","].choose(rng).unwrap();
        let end = ["\n", "\r\n", "\r", "\n\n"].choose(rng).unwrap();
        match rng.random() {
            true => format!("{n},\"{inner}{}{inner}\"{end}", padding(rng)),
            false => format!("{n},5\" {}{end}", padding(rng)),
        }
    });
}

#[test]
fn json_lines_keep_their_order_and_their_numbers() {
    for file in ["t.jsonl", "t.jsonl.gz"] {
        check(file, "", "", |n, rng| {
            let end = ["\n", "\r\n", "\n \n"].choose(rng).unwrap();
            format!(r#"{{"n":"{n}","note":"{}"}}{end}"#, padding(rng))
        });
    }
}

#[test]
fn json_arrays_and_xml_do_too() {
    check("t.json", "[\n", "]", |n, rng| {
        format!("{{\"note\": [\"\\\"]}}{}\\\\\", {{}}],\n \"n\": \"{n}\"}},\n", padding(rng))
    });
    check("t.xml", "<all>\n", "</all>", |n, rng| {
        format!("<r n=\"{n}\">\n<note>{}</note></r>\n", padding(rng))
    });
}

#[test]
fn compressed_triples_are_all_read_once() {
    let mut rng = StdRng::seed_from_u64(3);
    let triple = |row| format!("<urn:s> <urn:p> \"{row}\" . # {}\n", padding(&mut rng));
    let source = r#"<Source name="t" path="t.nt.gz"><Column name="object" type="int"/></Source>"#;
    let mapping = node("N", "object % 2 AS k").with("object AS ns");
    let project =
        Project::new(&[&source, &r#"<Merge label="N" property="ns" rule="list"/>"#, &mapping]);
    has_all_but(
        &project.file("t.nt.gz", gzip(&(0..ROWS).map(triple).collect::<String>())).build(),
        &[],
    );
}

#[test]
fn an_archive_that_is_cut_short_fails_on_any_number_of_threads() {
    let mut rng = StdRng::seed_from_u64(4);
    let rows: String = (0..ROWS).map(|row| format!("{row},{}\n", padding(&mut rng))).collect();
    let whole = gzip(&format!("n,note\n{rows}"));
    let project = lists("t.csv.gz", "", &whole[..whole.len() * 3 / 4]);
    for threads in [1, 4] {
        let error = project.build_with(project.builder().threads(threads)).unwrap_err();
        has(&error.to_string(), &["t.csv.gz", "cut short"]);
    }
}

#[test]
fn an_xml_record_gives_the_same_whichever_thread_converts_it() {
    // A comment keeps a record with the thread that cuts the blocks.
    let project = |comment: &str, fault: &str| {
        let content = r#"<a x='">' y="/>">1 &lt; 2</a><r/><a><![CDATA[</r>]]>&#233;</a>"#;
        let records =
            format!("<all>\n<r id='1'>{comment}{content}\n{fault}\n</r>\n<r id='2'/></all>");
        Project::new(&[&r#"<Source name="t" path="t.xml"/>"#, &node("N", "id").with("a")])
            .file("t.xml", records)
    };
    for comment in ["", "<!-- </r> -->"] {
        project(comment, "").build().is(r#"
            ["N","1"] {"id":"1","a":[{"x":"\">","y":"/>","text":"1 < 2"},{"x":null,"y":null,"text":"</r>é"}]}
            ["N","2"] {"id":"2"}
        "#);
    }
    for (fault, line) in [("<b>", 4), ("</b>", 3), ("&nope;", 3), ("<b c='1' c='2'/>", 3)] {
        let message = project("", fault).failure();
        has(&message, &[&format!("t.xml, line {line}")]);
        assert_eq!(message, project("<!-- -->", fault).failure());
    }
}
