//! Which encoding a text file is in.
//!
//! A file with no mark and no option is read as UTF-8, at no cost, until some value is not. Only then
//! is the whole file examined. If it has no multi-byte UTF-8 at all it is Windows-1252, and all that
//! was read before was ASCII, which the two share. Text in a script that Windows-1252 lacks is told by
//! its runs of bytes beyond ASCII, and `chardetng` guesses its encoding.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{BufRead, BufReader};
use std::sync::{Arc, Mutex, OnceLock};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use serde::{Deserialize, Serialize};

use super::decode::Decoded;
use super::stream::{ListedFile, Stream};
use crate::common::failure::Result;
use crate::common::runtime::locked;
use crate::common::storage::unique_id;

pub(crate) const ENCODING_HELP: &str =
    "give the source its encoding, as in encoding=\"windows-1252\"";
const UNDEFINED_IN_1252: [u8; 5] = [0x81, 0x8d, 0x8f, 0x90, 0x9d];
const MAX_REMEMBERED: usize = 256;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Charset {
    /// With or without a byte-order mark.
    Utf8 {
        mark_bytes: usize,
    },
    /// UTF-8, unless it turns out to be Windows-1252. The id stands for the file within one build.
    Unmarked(String),
    Other(String),
    /// Another, by the look of the file's start.
    Guessed(String),
}

impl Charset {
    /// A byte-order mark overrides what is `given`.
    pub(crate) fn of(file: &ListedFile, given: Option<&str>) -> Result<Self> {
        let mut stream = file.decompressed()?;
        let start = stream.fill_buf().map_err(file.failed())?;
        let pairs = start[..start.len().min(256)].as_chunks::<2>().0;
        let mostly_zero = |half: usize| {
            2 * pairs.iter().filter(|pair| pair[half] == 0 && pair[1 - half] != 0).count()
                > pairs.len()
        };
        let unmarked = [UTF_16BE, UTF_16LE]
            .into_iter()
            .enumerate()
            .find(|each| mostly_zero(each.0))
            .map(|each| each.1);
        let marked = Encoding::for_bom(start);
        let given = given.and_then(|name| Encoding::for_label(name.as_bytes()));
        // The name `utf-16` leaves the order of the bytes open.
        let given = given.map(|given| unmarked.filter(|_| given == UTF_16LE).unwrap_or(given));
        Ok(match marked.map(|mark| mark.0).or(given).or(unmarked) {
            Some(encoding) if encoding == UTF_8 => {
                Self::Utf8 { mark_bytes: marked.map_or(0, |mark| mark.1) }
            }
            Some(encoding) => Self::Other(encoding.name().to_owned()),
            None => match non_latin_encoding(start) {
                Some(encoding) => Self::Guessed(encoding.name().to_owned()),
                None => Self::Unmarked(unique_id()),
            },
        })
    }

    pub fn name(&self) -> &str {
        if let Self::Other(name) | Self::Guessed(name) = self { name } else { UTF_8.name() }
    }

    /// Where the text starts among the file's bytes, if those are its bytes.
    pub fn start(&self) -> Option<u64> {
        match self {
            Self::Utf8 { mark_bytes } => Some(*mark_bytes as u64),
            Self::Unmarked(_) => Some(0),
            Self::Other(_) | Self::Guessed(_) => None,
        }
    }

    /// The file's text, without its mark. It is UTF-8 but for what [`Self::repair`] must see.
    pub(crate) fn text(&self, file: &ListedFile) -> Result<Stream> {
        let mut stream = file.decompressed()?;
        match self.start() {
            Some(start) => stream
                .fill_buf()
                .map(drop)
                .map(|()| stream.consume(start as usize))
                .map_err(file.failed())?,
            None => {
                let encoding = Encoding::for_label(self.name().as_bytes()).unwrap_or(UTF_8);
                stream = Box::new(BufReader::new(Decoded::new(stream, encoding)));
            }
        }
        Ok(stream)
    }

    /// For a reader that cannot repair: the encoding of the whole file, and whether that is a guess.
    pub(crate) fn settled(&self, file: &ListedFile) -> Result<(Self, bool)> {
        let Self::Unmarked(id) = self else { return Ok((self.clone(), false)) };
        let mut stream = file.decompressed()?;
        while let bytes @ [_, ..] = stream.fill_buf().map_err(file.failed())? {
            let length = bytes.len();
            if !bytes.is_ascii() {
                let is_guessed = is_single_byte(id, file)?;
                return Ok((
                    if is_guessed { Self::Other(WINDOWS_1252.name().into()) } else { self.clone() },
                    is_guessed,
                ));
            }
            stream.consume(length);
        }
        Ok((self.clone(), false))
    }

    /// Some bytes of the file as text, or `None` if they are damaged. It is owned if it was Windows-1252.
    pub(crate) fn repair<'a>(
        &self,
        file: &ListedFile,
        bytes: &'a [u8],
    ) -> Result<Option<Cow<'a, str>>> {
        Ok(match (simdutf8::basic::from_utf8(bytes), self) {
            (Ok(text), _) => Some(text.into()),
            (_, Self::Unmarked(id))
                if !bytes.iter().any(|byte| UNDEFINED_IN_1252.contains(byte))
                    && is_single_byte(id, file)? =>
            {
                Some(WINDOWS_1252.decode_without_bom_handling(bytes).0)
            }
            _ => None,
        })
    }
}

/// The warning for a file in which something was repaired.
pub(crate) fn note(file: &ListedFile) -> String {
    guess_note(file, "Windows-1252")
}

pub(crate) fn guess_note(file: &ListedFile, encoding: &str) -> String {
    format!(
        "{} is not UTF-8, and is read as {encoding}; give the source its `encoding` to confirm or change that",
        file.name
    )
}

/// The likeliest encoding of text that is mostly not UTF-8, and whose words are not in Latin letters.
fn non_latin_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    const LATIN: [&str; 5] =
        ["windows-1250", "windows-1252", "windows-1254", "windows-1257", "ISO-8859-2"];
    if simdutf8::basic::from_utf8(bytes).is_ok() {
        return None;
    }
    let runs = || bytes.split(u8::is_ascii).map(<[u8]>::len);
    let beyond_ascii: usize = runs().sum();
    let in_words: usize = runs().filter(|&length| length > 2).sum();
    let invalid: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    if in_words < 6 || 2 * in_words < beyond_ascii || 3 * invalid < beyond_ascii {
        return None;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    Some(detector.guess(None, Utf8Detection::Deny)).filter(|guess| !LATIN.contains(&guess.name()))
}

/// Each process examines a file once, however many of its tasks ask.
fn is_single_byte(id: &str, file: &ListedFile) -> Result<bool> {
    type Answer = Arc<OnceLock<Result<bool>>>;
    static KNOWN: Mutex<VecDeque<(String, Answer)>> = Mutex::new(VecDeque::new());
    let mut known = locked(&KNOWN);
    let answer =
        known.iter().find(|each| each.0 == id).map(|each| Arc::clone(&each.1)).unwrap_or_else(
            || {
                known.truncate(MAX_REMEMBERED);
                known.push_front((id.to_owned(), Answer::default()));
                Arc::clone(&known[0].1)
            },
        );
    drop(known);
    answer.get_or_init(|| may_be_windows_1252(file.decompressed()?).map_err(file.failed())).clone()
}

/// It may not if it has multi-byte UTF-8, or words of another script.
fn may_be_windows_1252(mut stream: Stream) -> std::io::Result<bool> {
    // A character may lie across two reads, so the end of each is looked at again with the next.
    let mut bytes = Vec::new();
    let mut is_first = true;
    while let more @ [_, ..] = stream.fill_buf()? {
        bytes.drain(..bytes.len().saturating_sub(3));
        bytes.extend_from_slice(more);
        let length = more.len();
        stream.consume(length);
        if !bytes.is_ascii()
            && (bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii())
                || std::mem::take(&mut is_first) && non_latin_encoding(&bytes).is_some())
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Text with each byte that is not UTF-8 written as `\xNN`.
pub(crate) fn escaped(bytes: &[u8]) -> String {
    bytes
        .utf8_chunks()
        .map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))
        .collect()
}
