//! Frames that end in a delimiter.

use std::mem;

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::{Decoder, Encoder, FrameError};
use crate::Result;

/// Cuts a stream at each delimiter, and fires the frames as [`Bytes`].
///
/// A frame beyond the limit gives one [`FrameError::TooLong`] as soon as that is known. It is then
/// skipped without being kept, and the next frame is decoded.
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "DelimiterBasedFrameDecoder")]
pub struct DelimiterDecoder {
    /// The longest first.
    delimiters: Vec<Bytes>,
    max_length: usize,
    keeps_delimiter: bool,
    /// No delimiter ends within this much of the input.
    searched: usize,
    skipping: bool,
}

impl DelimiterDecoder {
    /// Takes frames of up to `max_length` bytes before `delimiter`, which is also about the most
    /// that it keeps.
    ///
    /// # Panics
    /// If the delimiter is empty.
    #[track_caller]
    pub fn new(max_length: usize, delimiter: impl AsRef<[u8]>) -> Self {
        let delimiters = Vec::new();
        Self { delimiters, max_length, keeps_delimiter: false, searched: 0, skipping: false }
            .or(delimiter)
    }

    /// Adds another delimiter. The one that ends first cuts the frame; of two that end together,
    /// the longer.
    ///
    /// # Panics
    /// If the delimiter is empty.
    #[track_caller]
    pub fn or(mut self, delimiter: impl AsRef<[u8]>) -> Self {
        assert!(!delimiter.as_ref().is_empty(), "a delimiter has at least one byte");
        self.delimiters.push(Bytes::copy_from_slice(delimiter.as_ref()));
        self.delimiters.sort_by_key(|each| std::cmp::Reverse(each.len()));
        self
    }

    /// Whether each frame keeps its delimiter. By default it does not.
    pub fn keep_delimiter(mut self, keep: bool) -> Self {
        self.keeps_delimiter = keep;
        self
    }

    /// Where the first delimiter starts and ends.
    fn find(&self, input: &[u8]) -> Option<(usize, usize)> {
        let ending_at = |offset: usize| {
            let end = self.searched + offset + 1;
            let found = self.delimiters.iter().find(|each| input[..end].ends_with(each))?;
            Some((end - found.len(), end))
        };
        let fresh = &input[self.searched..];
        match &self.delimiters[..] {
            [only] => memchr::memchr_iter(only[only.len() - 1], fresh).find_map(ending_at),
            _ => (0..fresh.len()).find_map(ending_at),
        }
    }
}

impl Decoder for DelimiterDecoder {
    type Item = Bytes;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        let found = self.find(input);
        // What follows this much of the input may be the start of a delimiter.
        let certain = input.len().saturating_sub(self.delimiters[0].len() - 1);
        let (length, end) = found.unwrap_or((certain, certain));
        let decoded = if self.skipping || length > self.max_length {
            input.advance(end);
            match mem::replace(&mut self.skipping, found.is_none()) {
                true => Ok(None),
                false => Err(FrameError::TooLong { limit: self.max_length }.into()),
            }
        } else {
            Ok(found.map(|_| {
                let mut frame = input.split_to(end).freeze();
                frame.truncate(if self.keeps_delimiter { end } else { length });
                frame
            }))
        };
        self.searched = if found.is_some() { 0 } else { input.len() };
        decoded
    }

    fn decode_last(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        if input.is_empty() || self.skipping { Ok(None) } else { Err(FrameError::Truncated.into()) }
    }

    fn max_buffered(&self) -> usize {
        self.max_length.saturating_add(self.delimiters[0].len())
    }
}

/// Writes a delimiter after each outbound [`Bytes`]. One that has the delimiter in it would reach
/// the peer as two frames, so its write fails with [`FrameError::ContainsDelimiter`].
#[derive(Clone, Debug)]
pub struct DelimiterEncoder(Bytes);

impl DelimiterEncoder {
    /// Ends frames with `delimiter`.
    ///
    /// # Panics
    /// If the delimiter is empty.
    #[track_caller]
    pub fn new(delimiter: impl AsRef<[u8]>) -> Self {
        assert!(!delimiter.as_ref().is_empty(), "a delimiter has at least one byte");
        Self(Bytes::copy_from_slice(delimiter.as_ref()))
    }
}

impl Encoder<Bytes> for DelimiterEncoder {
    fn encode(&mut self, frame: Bytes, out: &mut BytesMut) -> Result<()> {
        let start = out.len();
        out.put_slice(&frame);
        out.put_slice(&self.0);
        if memchr::memmem::find(&out[start..], &self.0) != Some(frame.len()) {
            return Err(FrameError::ContainsDelimiter.into());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn verifier(decoder: DelimiterDecoder) -> DecoderVerifier<Bytes> {
        DecoderVerifier::new(move || decoder.clone())
    }

    #[test]
    fn a_part_of_a_delimiter_belongs_to_the_frame() {
        verifier(DelimiterDecoder::new(4, "<>>"))
            .assert_decodes(b"a<>b<>><>><<>>>>>><>>", ["a<>b", "", "<", ">>>>"].map(Bytes::from));
    }

    #[test]
    fn of_several_delimiters_the_first_to_end_wins_and_may_be_kept() {
        let decoder = DelimiterDecoder::new(2, "\n").or("\r\n").or([0]);
        let input = b"ab\r\nc\0d\n";
        verifier(decoder.clone()).assert_decodes(input, ["ab", "c", "d"].map(Bytes::from));
        verifier(decoder.keep_delimiter(true))
            .assert_decodes(input, ["ab\r\n", "c\0", "d\n"].map(Bytes::from));
    }

    #[test]
    fn only_the_frame_that_is_too_long_is_skipped_and_an_unfinished_one_is_an_error() {
        let too_long = Err(FrameError::TooLong { limit: 2 }.to_string());
        let truncated = Err(FrameError::Truncated.to_string());
        assert_eq!(
            verifier(DelimiterDecoder::new(2, "--")).decode(b"abc--a-b-c-d-e--ok--x"),
            [too_long.clone(), too_long, Ok("ok".into()), truncated]
        );
    }

    #[test]
    fn the_encoder_refuses_a_frame_that_the_peer_would_cut_elsewhere() {
        let mut channel = EmbeddedChannel::with_handler(DelimiterEncoder::new("--"));
        let accepted = ["a--b", "a-", "a-b"]
            .map(|frame| channel.write_outbound(Bytes::from(frame)).result().unwrap().is_ok());
        assert_eq!(accepted, [false, false, true]);
        assert_eq!(channel.read_outbound_bytes(), "a-b--");
    }
}
