use std::io::BufReader;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use super::*;

fn space(rng: &mut StdRng) -> &'static str {
    ["", "", "", " ", "\n\t"].choose(rng).unwrap()
}

/// No object has a name twice.
fn value(rng: &mut StdRng, depth: usize) -> String {
    let scalars = ["null", "true", "false", "0", "-12", "123456789012", "1.50", "-0.1e+2", "\"\""];
    let texts = [
        "a",
        "é",
        r#"\""#,
        r"\\",
        r"\n",
        r"\u00e9",
        r"\ud83d\ude00",
        "]}",
        "text of over 16 bytes",
    ];
    match rng.random_range(0..if depth < 3 { 4 } else { 2 }) {
        _ if depth == 0 => object(rng, depth),
        0 => scalars.choose(rng).unwrap().to_string(),
        1 => format!("\"{}\"", (0..4).map(|_| *texts.choose(rng).unwrap()).collect::<String>()),
        2 => object(rng, depth),
        _ => {
            let item = |_| format!("{}{}", space(rng), value(rng, depth + 1));
            format!("[{}]", (0..depth % 3).map(item).collect::<Vec<_>>().join(","))
        }
    }
}

fn object(rng: &mut StdRng, depth: usize) -> String {
    let names = [
        "id",
        "",
        r"\u006e",
        r#"q\"q"#,
        "a name of over sixteen bytes",
        "a name of over sixteen letters",
    ];
    let count = rng.random_range(0..5);
    let members: Vec<_> = (names.choose_multiple(rng, count))
        .map(|name| {
            format!(
                "{}\"{name}\"{}:{}{}{}",
                space(rng),
                space(rng),
                space(rng),
                value(rng, depth + 1),
                space(rng)
            )
        })
        .collect();
    format!("{{{}}}", members.join(","))
}

fn count_values(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(count_values).sum::<usize>(),
        Value::Object(members) => 1 + members.values().map(count_values).sum::<usize>(),
        _ => 1,
    }
}

#[test]
fn the_parser_accepts_what_serde_json_does_and_finds_the_same_values() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut parser = JsonParser::new(JsonPaths::new(10_000, 10_000));
    for _ in 0..20_000 {
        let mut record: Vec<char> = value(&mut rng, 0).chars().collect();
        if rng.random() {
            let at = rng.random_range(0..record.len());
            let new = "\"\\,:{}[]0-.e u\n".chars().nth(rng.random_range(0..20));
            record.splice(at..at + rng.random_range(0..2), new);
        }
        let record = String::from_iter(record);
        let expected = serde_json::from_str::<Value>(&record);
        // `serde_json` cannot hold a number beyond a float's range, and lets a name repeat.
        if expected.as_ref().is_err_and(|error| error.to_string().contains("out of range")) {
            continue;
        }
        let expected = expected.ok().filter(Value::is_object);
        if !parser.parse(&record) {
            let names = |text: &str| text.matches(':').count();
            assert!(
                expected.is_none_or(|all| names(&all.to_string()) < names(&record)),
                "{record}"
            );
            continue;
        }
        let expected = expected.unwrap_or_else(|| panic!("accepted {record}"));
        assert_eq!(parser.tokens.len() + 1, count_values(&expected), "{record}");
        for token in
            parser.tokens.iter().filter(|token| parser.paths.parent(token.path) == JsonPaths::ROOT)
        {
            let found: Value = serde_json::from_str(&record[token.start..token.end]).unwrap();
            assert_eq!(found, expected[parser.paths.name(token.path).unwrap()], "{record}");
        }
    }
}

#[test]
fn a_name_twice_is_refused_however_it_is_written_and_wherever_it_lies() {
    let mut parser = JsonParser::new(JsonPaths::new(2, 1));
    let skipped = parser.paths.member(JsonPaths::ROOT, "s");
    parser.paths.set_interest(skipped, Interest::Nothing);
    for record in
        [r#"{"a":1,"#, r#"{"s":[{"a":1,"#, r#"{"s":{"x":0,"y":0,"a":1,"#, r#"{"x":0,"y":0,"a":1,"#]
    {
        let closers: String = record
            .chars()
            .rev()
            .filter_map(|c| ['{', '['].contains(&c).then_some(if c == '{' { '}' } else { ']' }))
            .collect();
        for (name, is_sound) in [("b", true), ("a", false), (r"\u0061", false), ("b", true)] {
            assert_eq!(
                parser.parse(&format!("{record}\"{name}\":2{closers}")),
                is_sound,
                "{record}"
            );
        }
    }
}

#[test]
fn any_depth_is_checked_without_recursion() {
    let mut parser = JsonParser::new(JsonPaths::new(9, 9));
    let nested = |inner| format!("{{\"a\":{}{inner}{}}}", "[".repeat(100_000), "]".repeat(100_000));
    assert!(!parser.parse(&nested("1,")));
    assert!(parser.parse(&nested("1")));
    assert_eq!(parser.tokens.len(), MAX_JSON_DEPTH + 1);
    assert_eq!(parser.tokens[MAX_JSON_DEPTH].kind, Kind::Deep);
}

#[test]
fn items_end_where_they_were_written_whatever_the_buffer() {
    let mut rng = StdRng::seed_from_u64(2);
    let records: Vec<String> = (0..500).map(|_| value(&mut rng, 0)).collect();
    let array = format!("[{}]", records.join(",\n"));
    let wrapped =
        format!(r#"{{"data": 1, "page": {{"note": "]}}", "data": {array}, "n": [{{}}]}}}}"#);
    let texts = [(&array, ""), (&wrapped, "page.data")];
    for ((text, path), capacity) in
        texts.into_iter().flat_map(|text| [1, 63, 65, 1 << 20].map(|size| (text, size)))
    {
        let mut items =
            JsonItems::new(BufReader::with_capacity(capacity, text.as_bytes()), path, 1 << 20);
        let mut line = 0;
        for record in &records {
            let mut found = Vec::new();
            assert_eq!(items.advance(&mut found).unwrap(), Some(line));
            assert_eq!(found, record.as_bytes());
            line += 1 + record.matches('\n').count() as u64;
        }
        assert_eq!(items.advance(&mut Vec::new()).unwrap(), None);
    }
}
