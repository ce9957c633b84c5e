//! Any bytes as delimited text. A read in small chunks, and one from any offset, must find the
//! records of a read in one piece.

#![no_main]

use std::io::Cursor;

use table2graph_text::{
    Delimiter, Dialect, Evidence, Hints, Records, Simd, Tokens, choose_quoting, first_record_from,
    late_record_start, outline,
};

const MAX_RECORD_BYTES: usize = 1 << 20;

/// Each record's offset and values; `None` if a quote never closes.
fn records(text: &[u8], dialect: &Dialect, chunk_bytes: usize) -> Option<Vec<(u64, Vec<Vec<u8>>)>> {
    let tokens = Tokens::new(dialect.clone(), chunk_bytes > 0, Simd::best());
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
    let [flags, more_flags, chunk_bytes, cut, text @ ..] = input else { return };
    let flag = |bit: u8| u16::from_le_bytes([*flags, *more_flags]) >> bit & 1 == 1;
    let hints = Hints {
        dialect: Dialect {
            delimiter: Delimiter::named([",", "\t", "::", "spaces"][usize::from(flags & 3)]),
            quote: flag(2).then_some(b'"'),
            escape: flag(6).then_some(b'\\'),
            comment: flag(7).then(|| "//".into()),
            skips_spaces: flag(8),
        },
        is_given: flag(9),
        header: flag(3),
        may_have_titles: flag(4),
        may_have_comments: !flag(7) && flag(10),
        row_names: flag(11).then_some(flag(12)),
        is_named: &|name| name.starts_with('n'),
    };
    let Ok(found) = outline(text, flag(5), &hints) else { return };
    assert!(found.widths.is_none_or(|(columns, fields)| 0 < columns && columns <= fields));
    let text = &text[found.start..];
    let examine = |dialect: &Dialect| {
        let tokens = Tokens::new(dialect.clone(), false, Simd::best());
        let fields = found.widths.map_or(0, |widths| widths.1);
        Evidence::of(Records::new(text, tokens, 64, MAX_RECORD_BYTES), fields, true)
    };
    let dialect = &choose_quoting(found.dialect.clone(), [flag(13), flag(6)], examine).unwrap();
    let whole = records(text, dialect, text.len() + 1);
    assert_eq!(records(text, dialect, usize::from(*chunk_bytes) + 1), whole);
    let Some(whole) = whole else { return };

    let end = text.len() as u64;
    let cut = end * u64::from(*cut) / 255;
    let next_start =
        |cut| whole.iter().map(|record| record.0).find(|&start| start >= cut).unwrap_or(end);
    if dialect.is_splittable() {
        let first =
            first_record_from(&mut Cursor::new(text), dialect, 0..end, cut, MAX_RECORD_BYTES)
                .unwrap();
        // A split may start at a comment, which its reader then skips.
        assert!(
            first == next_start(cut)
                || dialect.comment.is_some() && next_start(first) == next_start(cut)
        );
    }
    if let Some(start) = late_record_start(&text[..cut as usize], dialect) {
        let rest = records(&text[start..], dialect, 64).unwrap().into_iter().map(|record| record.1);
        assert!(rest.eq(
            whole.into_iter().filter(|record| record.0 >= start as u64).map(|record| record.1)
        ));
    }
});
