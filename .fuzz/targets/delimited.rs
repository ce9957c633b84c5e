//! Any bytes as delimited text. A read in small chunks, and one from any offset, must find the
//! records of a read in one piece.

#![no_main]

use std::io::Cursor;

use table2graph_text::{Dialect, Hints, Records, Simd, Tokens, first_record_from, outline};

const MAX_RECORD_BYTES: usize = 1 << 20;

/// Each record's offset and values; `None` if a quote never closes.
fn records(text: &[u8], dialect: Dialect, chunk_bytes: usize) -> Option<Vec<(u64, Vec<Vec<u8>>)>> {
    let tokens = Tokens::new(dialect, chunk_bytes > 0, Simd::best());
    let mut reader = Records::new(text, tokens, chunk_bytes, MAX_RECORD_BYTES);
    let mut all = Vec::new();
    while reader.advance().ok()? {
        let tokens = reader.tokens();
        let bytes = reader.bytes();
        for record in tokens.records() {
            let values = tokens
                .cells(record)
                .iter()
                .map(|cell| tokens.value(bytes, record, cell, &mut Vec::new()).to_vec());
            all.push((reader.offset() + u64::from(record.start), values.collect()));
        }
    }
    Some(all)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [flags, chunk_bytes, cut, text @ ..] = input else { return };
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let hints = Hints {
        delimiter: flag(0).then_some(b';'),
        usual: if flag(1) { b'\t' } else { b',' },
        quote: flag(2).then_some(b'"'),
        header: flag(3),
        may_have_titles: flag(4),
        is_named: &|name| name.starts_with('n'),
    };
    let Ok(found) = outline(text, flag(5), &hints) else { return };
    assert!(found.widths.is_none_or(|(columns, fields)| 0 < columns && columns <= fields));
    let text = &text[found.start..];
    let dialect = Dialect { delimiter: found.delimiter, quote: hints.quote };
    let whole = records(text, dialect, text.len() + 1);
    assert_eq!(records(text, dialect, usize::from(*chunk_bytes) + 1), whole);

    let end = text.len() as u64;
    let cut = end * u64::from(*cut) / 255;
    let first =
        first_record_from(&mut Cursor::new(text), dialect, 0..end, cut, MAX_RECORD_BYTES).unwrap();
    if let Some(whole) = whole {
        assert_eq!(
            first,
            whole.iter().map(|record| record.0).find(|&start| start >= cut).unwrap_or(end)
        );
    }
});
