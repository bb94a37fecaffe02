//! Lines of text, as frames.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::{Decoder, Encoder, FrameError};
use crate::Result;

/// Cuts a stream into lines that end in LF or CRLF, and fires each as [`Bytes`] without its
/// ending. The last line of the stream needs none.
///
/// A line beyond the limit gives one [`FrameError::TooLong`] as soon as that is known. It is then
/// skipped without being kept, and the next line is decoded.
#[derive(Clone, Debug)]
#[doc(alias = "LineBasedFrameDecoder")]
pub struct LineDecoder {
    max_length: usize,
    /// How much of the input is known to have no line feed.
    searched: usize,
    skipping: bool,
}

impl LineDecoder {
    /// Takes lines of up to `max_length` bytes, which is also about the most that it keeps.
    pub fn new(max_length: usize) -> Self {
        Self { max_length, searched: 0, skipping: false }
    }
}

fn length_without_return(line: &[u8]) -> usize {
    line.len() - usize::from(line.ends_with(b"\r"))
}

impl Decoder for LineDecoder {
    type Item = Bytes;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        let end = memchr::memchr(b'\n', &input[self.searched..]).map(|at| self.searched + at);
        let length = length_without_return(&input[..end.unwrap_or(input.len())]);
        self.searched = 0;
        if self.skipping || length > self.max_length {
            input.advance(end.map_or(input.len(), |end| end + 1));
            let reported = std::mem::replace(&mut self.skipping, end.is_none());
            return if reported {
                Ok(None)
            } else {
                Err(FrameError::TooLong { limit: self.max_length }.into())
            };
        }
        let Some(end) = end else {
            self.searched = input.len();
            return Ok(None);
        };
        let line = input.split_to(length).freeze();
        input.advance(end + 1 - length);
        Ok(Some(line))
    }

    fn decode_last(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        Ok((!input.is_empty()).then(|| input.split_to(length_without_return(input)).freeze()))
    }

    fn max_buffered(&self) -> usize {
        self.max_length.saturating_add(1)
    }
}

/// Writes each outbound [`String`] as UTF-8 with a line ending after it.
#[derive(Clone, Debug)]
pub struct LineEncoder {
    ending: &'static [u8],
}

impl LineEncoder {
    /// Ends lines with LF.
    pub fn new() -> Self {
        Self { ending: b"\n" }
    }

    /// Ends lines with CRLF, as most Internet protocols do.
    pub fn crlf() -> Self {
        Self { ending: b"\r\n" }
    }
}

impl Default for LineEncoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Encoder<String> for LineEncoder {
    fn encode(&mut self, line: String, out: &mut BytesMut) -> Result<()> {
        out.put_slice(line.as_bytes());
        out.put_slice(self.ending);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn verifier(limit: usize) -> DecoderVerifier<Bytes> {
        DecoderVerifier::new(move || LineDecoder::new(limit))
    }

    #[test]
    fn lines_end_in_lf_or_crlf_or_with_the_input() {
        verifier(8).assert_decodes(
            b"a\nb\r\n\n\r\nc\rd\nlast",
            ["a", "b", "", "", "c\rd", "last"].map(Bytes::from),
        );
    }

    #[test]
    fn the_ending_does_not_count_toward_the_limit() {
        verifier(3).assert_decodes(b"abc\r\nabc\n", ["abc", "abc"].map(Bytes::from));
    }

    #[test]
    fn a_line_that_is_too_long_gives_one_error_and_only_that_line_is_skipped() {
        let too_long = Err("a frame is longer than the limit of 3 bytes".to_owned());
        let decoded = verifier(3).decode(b"ok\nabcd\nabcdefghij\r\nend\n");
        assert_eq!(decoded, [Ok("ok".into()), too_long.clone(), too_long, Ok("end".into())]);
    }

    #[test]
    fn the_encoder_ends_each_string_with_its_line_ending() {
        let mut channel = EmbeddedChannel::with_handler(LineEncoder::crlf());
        channel.write_outbound("one");
        channel.write_outbound(String::from("two"));
        assert_eq!(channel.read_outbound_bytes(), "one\r\ntwo\r\n");
    }
}
