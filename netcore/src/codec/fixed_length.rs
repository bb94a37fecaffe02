//! Frames that all have one length.

use bytes::{Bytes, BytesMut};

use super::Decoder;
use crate::Result;

/// Cuts a stream into frames of one length, and fires each as [`Bytes`].
#[derive(Clone, Debug)]
#[doc(alias = "FixedLengthFrameDecoder")]
pub struct FixedLengthDecoder(usize);

impl FixedLengthDecoder {
    /// Takes frames of `length` bytes, which is also the most that it keeps.
    ///
    /// # Panics
    /// If `length` is 0.
    #[track_caller]
    pub fn new(length: usize) -> Self {
        assert!(length > 0, "a frame has at least one byte");
        Self(length)
    }
}

impl Decoder for FixedLengthDecoder {
    type Item = Bytes;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        Ok((input.len() >= self.0).then(|| input.split_to(self.0).freeze()))
    }

    fn max_buffered(&self) -> usize {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::FrameError;
    use crate::testing::DecoderVerifier;

    #[test]
    fn frames_have_the_length_and_a_short_last_one_is_an_error() {
        assert_eq!(
            DecoderVerifier::new(|| FixedLengthDecoder::new(3)).decode(b"abcdefg"),
            [Ok("abc".into()), Ok("def".into()), Err(FrameError::Truncated.to_string())]
        );
    }
}
