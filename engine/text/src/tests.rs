use std::io::Cursor;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::*;

const COMMA: Dialect = with(b',', Some(b'"'));

const fn with(delimiter: u8, quote: Option<u8>) -> Dialect {
    let delimiter = Delimiter::Byte(delimiter);
    Dialect { delimiter, quote, escape: None, comment: None, skips_spaces: false }
}

/// A record's offset, line and fields. `None` is a field that gave no cell.
type Row = (u64, u64, Vec<Option<Vec<u8>>>);

fn read(
    input: &[u8],
    tokens: Tokens,
    chunk_bytes: usize,
    max_record_bytes: usize,
) -> Result<Vec<Row>, ReadError> {
    let mut records = Records::new(input, tokens, chunk_bytes, max_record_bytes);
    let mut rows = Vec::new();
    while records.advance()? {
        let tokens = records.tokens();
        for record in tokens.records() {
            let mut fields = vec![None; record.fields as usize];
            for cell in tokens.cells(record) {
                let value = tokens.value(records.bytes(), record, cell, &mut Vec::new()).to_vec();
                fields[cell.column as usize] = Some(value);
            }
            let offset = records.offset() + u64::from(record.start);
            rows.push((offset, records.line() + u64::from(record.line), fields));
        }
    }
    Ok(rows)
}

fn plain(input: &[u8], max_record_bytes: usize) -> Result<Vec<Row>, ReadError> {
    read(input, Tokens::new(COMMA, true, Simd::best()), 16, max_record_bytes)
}

fn csv_crate(input: &[u8], dialect: &Dialect) -> Vec<Vec<Vec<u8>>> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(dialect.delimiter.to_string().as_bytes()[0])
        .quoting(dialect.quote.is_some())
        .quote(dialect.quote.unwrap_or(b'"'))
        .from_reader(input)
        .byte_records()
        .map(|record| record.unwrap().iter().map(<[u8]>::to_vec).collect())
        .collect()
}

/// Quotes are open at the end if one more line does not give one more record.
fn ends_in_quotes(input: &[u8], dialect: &Dialect) -> bool {
    csv_crate(&[input, b"\nx"].concat(), dialect).len() == csv_crate(input, dialect).len()
}

fn noise(rng: &mut StdRng) -> Vec<u8> {
    let pieces: [&[u8]; 13] = [
        b"a",
        b"text of some length",
        b",",
        b";",
        b"\"",
        b"\"\"",
        b"\",\"",
        b"'",
        b"\n",
        b"\r\n",
        b"\r",
        b"\\",
        b"\xc3\xa9\0\xa2\xac",
    ];
    let weights: Vec<u32> = pieces.iter().map(|_| rng.random_range(0..4u32).pow(3)).collect();
    let mut bag = vec![pieces[0]];
    for (piece, weight) in pieces.iter().zip(weights) {
        bag.extend(std::iter::repeat_n(*piece, weight as usize));
    }
    (0..rng.random_range(0..160))
        .flat_map(|_| bag[rng.random_range(0..bag.len())])
        .copied()
        .collect()
}

fn dialect(rng: &mut StdRng) -> Dialect {
    match rng.random_range(0..6) {
        0 => with(b';', Some(b'\'')),
        1 => with(b',', None),
        _ => COMMA,
    }
}

#[test]
fn every_simd_path_equals_the_csv_crate() {
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..2500 {
        let input = noise(&mut rng);
        let dialect = dialect(&mut rng);
        let keep = rng.random();
        let shown = String::from_utf8_lossy(&input);
        let expected = csv_crate(&input, &dialect);
        let unclosed = ends_in_quotes(&input, &dialect);
        for simd in Simd::available() {
            let chunk_bytes = [1, 7, 64, 100, 4096][rng.random_range(0..5)];
            match read(&input, Tokens::new(dialect.clone(), keep, simd), chunk_bytes, 1 << 20) {
                Err(ReadError::UnclosedQuote { .. }) => assert!(unclosed, "{shown:?}"),
                Err(error) => panic!("{error:?} for {shown:?}"),
                Ok(rows) => {
                    assert!(!unclosed, "{shown:?}");
                    let mut found = Vec::new();
                    for (offset, line, fields) in rows {
                        let before = String::from_utf8_lossy(&input[..offset as usize]);
                        let lines = before.replace("\r\n", "\n").matches(['\r', '\n']).count();
                        assert_eq!(line, lines as u64, "{shown:?}");
                        assert!(keep || !fields.contains(&Some(Vec::new())), "{shown:?}");
                        found.push(
                            fields.into_iter().map(Option::unwrap_or_default).collect::<Vec<_>>(),
                        );
                    }
                    // Where text follows a closing quote, that crate drops the quotes and we keep them.
                    let is_kept = |own: &[u8], theirs: &[u8]| {
                        own.first().copied() == dialect.quote
                            && csv_crate(own, &dialect) == [[theirs]]
                    };
                    for (own, theirs) in found.iter_mut().flatten().zip(expected.iter().flatten()) {
                        if is_kept(own, theirs) {
                            own.clone_from(theirs);
                        }
                    }
                    assert_eq!(found, expected, "{simd:?} on {shown:?}");
                }
            }
        }
    }
}

#[test]
fn every_cut_finds_the_next_record() {
    let mut rng = StdRng::seed_from_u64(2);
    for _ in 0..500 {
        let input = noise(&mut rng);
        let dialect = dialect(&mut rng);
        let tokens = || Tokens::new(dialect.clone(), true, Simd::best());
        // The tightest limit that the input meets makes the backward search stop early.
        let Some((limit, rows)) = [8, 30, 100, 4000]
            .into_iter()
            .find_map(|limit| Some((limit, read(&input, tokens(), 64, limit).ok()?)))
        else {
            continue;
        };
        let end = input.len() as u64;
        for cut in 0..=end {
            let expected = rows.iter().map(|row| row.0).find(|&start| start >= cut).unwrap_or(end);
            let found = first_record_from(&mut Cursor::new(&input), &dialect, 0..end, cut, limit);
            assert_eq!(
                found.unwrap(),
                expected,
                "cut {cut} of {:?}",
                String::from_utf8_lossy(&input)
            );
        }
    }
}

#[test]
fn a_cut_inside_a_long_quoted_field_skips_its_lines() {
    let input = format!("a,b\n1,\"{}\"\n2,c\n", "3,\"\"d\"\"\n".repeat(20_000));
    let end = input.len() as u64;
    for cut in [7, end / 2, end - 9] {
        let found = first_record_from(&mut Cursor::new(&input), &COMMA, 0..end, cut, 1 << 20);
        assert_eq!(found.unwrap(), end - 4);
    }
}

#[test]
fn stray_quotes_and_backslashes_are_text() {
    let rows = plain(b"5\" disk,\"C:\\\",\"\",,\"a\"\"b\"\n", 100).unwrap();
    let text = |text: &str| Some(text.as_bytes().to_vec());
    assert_eq!(rows[0].2, [text("5\" disk"), text("C:\\"), text(""), None, text("a\"b")]);
}

#[test]
fn an_unclosed_quote_names_the_line_where_it_opened() {
    let result = plain(b"a,b\r\n\"two\nlines\",\"open\n\"\"still\n", 100);
    assert!(matches!(result, Err(ReadError::UnclosedQuote { line: 2 })), "{result:?}");
}

#[test]
fn the_record_limit_is_exact() {
    assert_eq!(plain(b"a\n0123456789\nb", 10).unwrap().len(), 3);
    assert_eq!(plain(b"a\n0123456789", 10).unwrap().len(), 2);
    let result = plain(b"a\n0123456789x\nb", 10);
    assert!(matches!(result, Err(ReadError::TooLong { line: 1, in_quotes: false })), "{result:?}");
}

#[test]
fn what_the_csv_crate_writes_with_backslashes_is_read_back_in_any_chunks() {
    let mut rng = StdRng::seed_from_u64(3);
    let dialect = Dialect { escape: Some(b'\\'), ..COMMA };
    for _ in 0..300 {
        // That crate does not escape the escape itself.
        let mut value = || noise(&mut rng).into_iter().filter(|&byte| byte != b'\\').collect();
        let rows: Vec<Vec<Vec<u8>>> = (0..3).map(|_| vec![value(), value()]).collect();
        let mut writer = csv::WriterBuilder::new().double_quote(false).from_writer(Vec::new());
        rows.iter().for_each(|row| writer.write_record(row).unwrap());
        let input = writer.into_inner().unwrap();
        for chunk_bytes in [1, 64, 4096] {
            let tokens = Tokens::new(dialect.clone(), true, Simd::best());
            let found = read(&input, tokens, chunk_bytes, 1 << 20).unwrap().into_iter();
            let found = found.map(|row| row.2.into_iter().map(Option::unwrap_or_default).collect());
            assert_eq!(found.collect::<Vec<Vec<_>>>(), rows);
        }
    }
}

/// A comment marker that no line has sends the same text through the other scanner.
#[test]
fn both_scanners_agree() {
    let mut rng = StdRng::seed_from_u64(4);
    for _ in 0..2000 {
        let input: Vec<u8> = noise(&mut rng)
            .into_iter()
            .map(|byte| if byte == b'a' { b' ' } else { byte })
            .collect();
        let fast = Dialect { skips_spaces: rng.random(), ..dialect(&mut rng) };
        let general = Dialect { comment: Some("#".into()), ..fast.clone() };
        let [fast, general] = [fast, general]
            .map(|own| read(&input, Tokens::new(own, false, Simd::best()), 64, 1 << 20).ok());
        assert_eq!(fast, general, "{:?}", String::from_utf8_lossy(&input));
    }
}
