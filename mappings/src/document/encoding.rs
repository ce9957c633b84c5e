//! A mapping file's bytes as text, and changed text as bytes of the same encoding.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::xml::declared_encoding;

/// How a file holds its text.
#[derive(Debug, Clone)]
pub struct FileEncoding {
    encoding: &'static Encoding,
    mark: Vec<u8>,
}

impl Default for FileEncoding {
    fn default() -> Self {
        Self { encoding: UTF_8, mark: Vec::new() }
    }
}

impl FileEncoding {
    /// The text has the file's own line endings. `None` if some bytes are not text.
    pub fn decode(bytes: &[u8]) -> Option<(Self, String)> {
        let declared = || (declared_encoding(bytes).unwrap_or(UTF_8), 0);
        let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or_else(declared);
        let (mark, rest) = bytes.split_at(mark_bytes);
        let text = encoding.decode_without_bom_handling_and_without_replacement(rest)?;
        Some((Self { encoding, mark: mark.to_vec() }, text.into_owned()))
    }

    /// A character that the encoding lacks becomes a character reference.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        let mut bytes = self.mark.clone();
        match self.encoding {
            wide if wide == UTF_16LE => {
                bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes))
            }
            wide if wide == UTF_16BE => {
                bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes))
            }
            other => bytes.extend_from_slice(&other.encode(text).0),
        }
        bytes
    }
}
