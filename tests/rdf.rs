//! RDF as a source, and the mappings that are drafted from it.

use crate::support::*;

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// A node for each triple of `file`.
fn triples(file: &str, attributes: &str, content: impl AsRef<[u8]>) -> Project {
    let source = format!(r#"<Source name="t" path="{file}" {attributes}/>"#);
    Project::new(&[
        &source,
        &node("T", "row_id() AS n")
            .with("subject, predicate, object, kind, datatype, language, graph"),
    ])
    .file(file, content)
}

#[test]
fn every_syntax_gives_the_same_rows() {
    let lines = format!(
        "<e:s> <e:p> \"a\\n\\u00E9\"@en-GB .\r\n# note\r\n\r\n<e:s> <e:p> \"07\"^^<{XSD}int> .\r<e:s>\t<e:q> <e:é>.\n<e:s> <e:q> \"\" ."
    );
    let turtle =
        format!("\u{feff}@prefix : <e:> . :s :p '''a\né'''@en-gb, '07'^^<{XSD}int> ; :q :é, '' .");
    let xml = format!(
        "<?xml version='1.0' encoding='ISO-8859-1'?>\n<r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns='e:'><r:Description r:about='e:s'>\
         <p xml:lang='en-GB'>a\né</p><p r:datatype='{XSD}int'>07</p><q r:resource='e:é'/><q></q></r:Description></r:RDF>"
    );
    let xml: Vec<u8> = xml.chars().map(|c| c as u8).collect();
    for (file, content) in [
        ("t.nt", lines.as_bytes()),
        ("t.nq", lines.as_bytes()),
        ("t.ttl", turtle.as_bytes()),
        ("t.rdf", &xml),
    ] {
        triples(file, "", content).build().is(&format!(
            r#"["T","1"] {{"n":1,"subject":"e:s","predicate":"e:p","object":"a\né","kind":"literal","datatype":"http://www.w3.org/1999/02/22-rdf-syntax-ns#langString","language":"en-gb"}}
               ["T","2"] {{"n":2,"subject":"e:s","predicate":"e:p","object":"07","kind":"literal","datatype":"{XSD}int"}}
               ["T","3"] {{"n":3,"subject":"e:s","predicate":"e:q","object":"e:é","kind":"iri"}}
               ["T","4"] {{"n":4,"subject":"e:s","predicate":"e:q","object":"","kind":"literal","datatype":"{XSD}string"}}"#
        ));
    }
    triples("t.nq", r#"predicates="e:q e:r""#, "<e:s> <e:p> <e:o> .\n<e:s> <e:q> <e:o> <e:g> .\n")
        .build()
        .is(r#"["T","1"] {"n":1,"subject":"e:s","predicate":"e:q","object":"e:o","kind":"iri","graph":"e:g"}"#);
}

#[test]
fn a_bad_line_is_named_in_any_split_and_can_be_skipped() {
    for ending in ["\n", "\r\n", "\r"] {
        let line = |number| {
            if number == 77 {
                format!("<e:s> <no iri> <e:o> .{ending}")
            } else {
                format!("<e:{number}> <e:p> <e:o> .{ending}")
            }
        };
        let text: String = (1..=100).map(line).collect();
        has(
            &triples("t.nt", "", &text).failure(),
            &["t.nt, line 77 (source `t`): `<e:s> <no iri> <e:o> .` is not a statement"],
        );
        let built = triples("t.nt", r#"on_error="skip""#, &text).build();
        assert_eq!((built.lines.len(), built.rejects.starts_with("t,t.nt,77,")), (99, true));
    }
    has(
        &triples("t.nt", "", "<e:s> <e:p> <e:o> . <e:s> <e:p> <e:p> .").failure(),
        &["t.nt, line 1"],
    );
    has(
        &triples("t.ttl", "", "<e:s> <e:p> 1 .\n<e:s> x:p 2 .").failure(),
        &["t.ttl, line 2: not valid Turtle"],
    );
    let start = "<r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#'>\n<r:Description r:about='e:s'>";
    has(
        &triples("t.rdf", "", format!("{start}\n<x:p/></r:Description></r:RDF>")).failure(),
        &["t.rdf, line 3: not valid RDF/XML"],
    );
    let entities: String =
        (0..30).map(|n| format!("<!ENTITY e{} \"&e{n};&e{n};\">", n + 1)).collect();
    has(
        &triples("t.rdf", "", format!("<!DOCTYPE r [<!ENTITY e0 \"a\">{entities}]>{start}"))
            .failure(),
        &["an entity is longer"],
    );
    has(&triples("t.rdf", "", start).failure(), &["not valid RDF/XML"]);
}

#[test]
fn a_draft_labels_by_the_rarest_type_and_keeps_every_triple() {
    let project = Project::empty().file(
        "in/a.ttl",
        format!(
            "PREFIX : <http://e/> PREFIX xsd: <{XSD}>
             :ada a :Person, :Pilot ; :age 36 ; :name 'Ada', 'Ida'@no ; :knows :bo, :far ; :flew '2020-01-02T03:04:05Z'^^xsd:dateTime .
             :bo a :Person ; :nick 'B', 'Bo' ; :weight 1.234, 70 ; :age 'old'^^xsd:integer ; :knows :ada ."
        ),
    );
    project.infer("in/a.ttl", "full");
    project.build().is(r#"
        ["Pilot","http://e/ada"] {"iri":"http://e/ada","age":36,"flew":"2020-01-02T03:04:05Z","name":"Ada","name_no":"Ida"} ["Person"]
        ["Person","http://e/bo"] {"iri":"http://e/bo","age":"old","nick":["B","Bo"],"weight":[1.234,70.000]}
        ["Resource","http://e/far"] {"iri":"http://e/far"}
        ["Pilot","http://e/ada"] ["knows"] ["Person","http://e/bo"] {}
        ["Pilot","http://e/ada"] ["knows"] ["Resource","http://e/far"] {}
        ["Person","http://e/bo"] ["knows"] ["Pilot","http://e/ada"] {}"#);
}

#[test]
fn blank_nodes_stay_apart_between_files_and_together_within_one() {
    let lines = "_:b <e:p> _:c .\n".repeat(40);
    let project = Project::empty()
        .file("in/a.nt", &lines)
        .file("in/b.nt", &lines)
        .file("in/c.ttl", "_:b <e:p> [], [] .");
    project.infer("in", "full");
    let stats = project.build().stats;
    assert_eq!((&stats["nodes"], &stats["edges"]), (&7.into(), &4.into()));
}
