//! Any bytes as text by pattern, and as JSON. The first line is one more pattern, if it is short.

#![no_main]

use std::io::BufReader;
use std::sync::LazyLock;

use table2graph_text::{
    JsonDocument, JsonItems, JsonParser, JsonPaths, Lines, Matcher, Outcome, Pattern, Role,
};

static FIXED: LazyLock<[Pattern; 6]> = LazyLock::new(|| {
    [r"(?<who>[a-z]+)?\t+(?<what>.+)", r"\[(?<kind>.*)\]", "#.*", "=+", "-+", ""]
        .map(|text| Pattern::new(text).unwrap())
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [flags, text @ ..] = input else { return };
    let reader = || BufReader::with_capacity(usize::from(flags >> 4) + 1, text);
    let mut lines = Lines::new(reader(), 1000);
    let Ok(Some((_, first))) = lines.advance() else { return };
    let own = str::from_utf8(first)
        .ok()
        .filter(|own| own.len() < 40)
        .and_then(|own| Pattern::new(own).ok());
    let [row, heading, ignored, start, stop, blank] = FIXED.clone();
    let patterns = own.map(|own| (Role::Row, own)).into_iter().chain([
        (Role::Row, row),
        (Role::Heading, heading),
        (Role::Ignored, ignored),
    ]);
    let mut matcher =
        Matcher::new(patterns.collect(), vec![start; usize::from(flags & 3)], vec![stop]);
    assert!(matcher.carry("who", (flags & 4 == 0).then_some(blank)));
    while let Ok(Some((_, line))) = lines.advance() {
        assert!(!line.contains(&b'\n') && !line.contains(&b'\r'));
        if let Outcome::Row(values) = matcher.line(&String::from_utf8_lossy(line)) {
            assert_eq!(values.len(), matcher.columns().len());
        }
    }

    let arrays = JsonDocument::of(reader()).unwrap_or_default().arrays;
    let path = arrays.first().map_or(if flags & 8 == 0 { "" } else { "a.b" }, |array| &array.0);
    let mut items = JsonItems::new(reader(), path, 1000);
    let mut parser = JsonParser::new(JsonPaths::new(4, 2));
    let mut item = Vec::new();
    while let Ok(Some(_)) = items.advance(&mut item) {
        assert!(!item.is_empty());
        let record = String::from_utf8_lossy(&item);
        if parser.parse(&record) {
            assert!(parser.tokens.iter().all(|token| !record[token.start..token.end].is_empty()));
        }
        item.clear();
    }
});
