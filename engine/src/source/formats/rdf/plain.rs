//! Takes apart a line of N-Triples that is plainly valid, without copying it.
//!
//! Nearly all lines are, and this is several times as fast as Oxigraph's parser, which judges the rest.

use table2graph_udfs::rdf::Term;

use super::Quad;

const IN_HOST: u8 = 1;
const IN_PATH: u8 = 2;
const CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0u8;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' => IN_HOST | IN_PATH,
            b'_' | b'~' | b':' | b'/' | b'?' | b'@' | b'!' | b'$' | b'&'..=b',' | b';' | b'=' => {
                IN_PATH
            }
            _ => 0,
        };
        byte += 1;
    }
    classes
};

pub(super) fn quad(line: &str, may_have_graph: bool) -> Option<Quad<'_>> {
    let (subject, rest) = resource(line)?;
    let (predicate, rest) = iri(rest.strip_prefix(' ')?)?;
    let rest = rest.strip_prefix(' ')?;
    let (object, rest) = resource(rest).or_else(|| literal(rest))?;
    let graph = match rest {
        " ." => None,
        _ => match resource(rest.strip_prefix(' ').filter(|_| may_have_graph)?)? {
            (graph, " .") => Some(graph),
            _ => return None,
        },
    };
    Some(Quad { subject, predicate, object, graph })
}

fn resource(text: &str) -> Option<(Term<'_>, &str)> {
    let Some(rest) = text.strip_prefix("_:") else {
        return iri(text).map(|(iri, rest)| (Term::Iri(iri), rest));
    };
    let end = rest.bytes().position(|byte| !byte.is_ascii_alphanumeric() && byte != b'_')?;
    (end > 0).then(|| (Term::Blank(&rest[..end]), &rest[end..]))
}

fn iri(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix('<')?;
    let (iri, rest) = rest.split_at(memchr::memchr(b'>', rest.as_bytes())?);
    let run = |bytes: &[u8], class: u8| {
        bytes
            .iter()
            .position(|&byte| CLASSES[usize::from(byte)] & class == 0)
            .unwrap_or(bytes.len())
    };
    let scheme = iri.bytes().position(|byte| !byte.is_ascii_alphabetic()).filter(|&end| end > 0)?;
    let mut path = iri.as_bytes()[scheme..].strip_prefix(b":")?;
    if let Some(host) = path.strip_prefix(b"//") {
        path = Some(&host[run(host, IN_HOST)..])
            .filter(|path| matches!(path, [] | [b'/' | b'#', ..]))?;
    }
    let mut has_fragment = false;
    loop {
        path = match &path[run(path, IN_PATH)..] {
            [] => return Some((iri, &rest[1..])),
            [b'#', more @ ..] if !std::mem::replace(&mut has_fragment, true) => more,
            [b'%', high, low, more @ ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                more
            }
            _ => return None,
        }
    }
}

fn literal(text: &str) -> Option<(Term<'_>, &str)> {
    let rest = text.strip_prefix('"')?;
    let (value, rest) = rest.split_at(memchr::memchr2(b'"', b'\\', rest.as_bytes())?);
    let rest = rest.strip_prefix('"')?;
    if let Some(rest) = rest.strip_prefix("^^") {
        let (datatype, rest) = iri(rest).filter(|(iri, _)| !iri.ends_with("angString"))?;
        Some((Term::typed(value, datatype), rest))
    } else if let Some(rest) = rest.strip_prefix('@') {
        let end = rest
            .bytes()
            .position(|byte| !byte.is_ascii_lowercase())
            .filter(|end| (2..=3).contains(end))?;
        Some((Term::Tagged(value, &rest[..end]), &rest[end..]))
    } else {
        Some((Term::Xsd(value, "string"), rest))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_line_that_is_taken_is_read_as_oxigraph_reads_it() {
        let lines = [
            r#"<http://a.b/c?d=e#f> <urn:p:%41> "v w"^^<http://www.w3.org/2001/XMLSchema#int> ."#,
            r#"_:b_1 <https://a> "é"@en <mailto:a@b> ."#,
            r#"<a:> <a:b> _:c _:d ."#,
        ];
        let mut taken = 0;
        for line in lines {
            assert!(super::quad(line, true).is_some(), "{line}");
            let characters = || {
                (0..128u8)
                    .map(char::from)
                    .filter(|character| !"\r\n".contains(*character))
                    .chain(['é', '\u{e000}'])
            };
            for ((at, old), new) in
                line.char_indices().flat_map(|each| characters().map(move |new| (each, new)))
            {
                for rest in [&line[at..], &line[at + old.len_utf8()..]] {
                    let changed = format!("{}{new}{rest}", &line[..at]);
                    let Some(ours) = super::quad(&changed, true) else { continue };
                    let theirs = oxttl::NQuadsParser::new()
                        .for_slice(&changed)
                        .collect::<Result<Vec<_>, _>>();
                    let theirs = theirs.unwrap_or_else(|error| panic!("{changed}: {error}"));
                    assert_eq!(
                        [ours],
                        theirs.iter().map(|quad| quad.as_ref().into()).collect::<Vec<_>>()[..]
                    );
                    taken += 1;
                }
            }
        }
        assert!(taken > 5000);
    }
}
