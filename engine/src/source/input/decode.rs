//! Text in another encoding in; UTF-8 out.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

/// A byte that UTF-8 never has. It takes the place of what cannot be decoded, and so makes a bad
/// row of it, where the usual replacement character would pass for data.
const DAMAGE: u8 = 0xff;

pub(crate) struct Decoded<R> {
    input: R,
    /// `None` once the input has ended.
    decoder: Option<Decoder>,
    output: io::Cursor<Vec<u8>>,
}

impl<R: BufRead> Decoded<R> {
    pub fn new(input: R, encoding: &'static Encoding) -> Self {
        Self {
            input,
            decoder: Some(encoding.new_decoder_with_bom_removal()),
            output: Default::default(),
        }
    }
}

impl<R: BufRead> Read for Decoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.output.fill_buf()?.is_empty() {
            let Some(decoder) = &mut self.decoder else { break };
            let input = self.input.fill_buf()?;
            let last = input.is_empty();
            self.output.set_position(0);
            let output = self.output.get_mut();
            output.resize(3 * input.len() + 16, 0);
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, output, last);
            output.truncate(written);
            self.input.consume(read);
            match result {
                DecoderResult::Malformed(..) => output.push(DAMAGE),
                DecoderResult::InputEmpty if last => self.decoder = None,
                _ => {}
            }
        }
        self.output.read(buffer)
    }
}
