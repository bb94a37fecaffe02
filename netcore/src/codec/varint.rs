//! Frames with a base-128 length before them, as in streams of Protocol Buffers.

use bytes::{BufMut, Bytes, BytesMut};

use super::sized::{Extent, SizedFrames};
use super::{Decoder, Encoder, FrameError};
use crate::Result;

const MAX_WIDTH: usize = 5;
const MORE: u8 = 0x80;

/// Cuts a stream into frames by the varint before each, and fires them as [`Bytes`].
///
/// A frame beyond the limit gives one [`FrameError::TooLong`], and is skipped without being kept.
/// A varint of more than 32 bits gives [`FrameError::InvalidLength`], and ends decoding.
#[derive(Clone, Debug)]
#[doc(alias = "ProtobufVarint32FrameDecoder")]
pub struct Varint32Decoder(SizedFrames);

impl Varint32Decoder {
    /// Takes frames of up to `max_length` bytes, which is also about the most that it keeps.
    pub fn new(max_length: usize) -> Self {
        Self(SizedFrames::new(max_length))
    }
}

fn measure(input: &[u8]) -> Result<Option<Extent>, FrameError> {
    let Some(last) = input.iter().take(MAX_WIDTH).position(|byte| byte & MORE == 0) else {
        return if input.len() < MAX_WIDTH { Ok(None) } else { Err(FrameError::InvalidLength) };
    };
    let value = input[..=last].iter().rfold(0, |value, byte| value << 7 | u64::from(byte & !MORE));
    u32::try_from(value).map_err(|_| FrameError::InvalidLength)?;
    Ok(Some(Extent { total: value + last as u64 + 1, strip: last + 1 }))
}

impl Decoder for Varint32Decoder {
    type Item = Bytes;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        self.0.decode(input, measure)
    }

    fn max_buffered(&self) -> usize {
        self.0.max_buffered(MAX_WIDTH)
    }
}

/// Writes its length, as a varint, before each outbound [`Bytes`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[doc(alias = "ProtobufVarint32LengthFieldPrepender")]
pub struct Varint32Prepender;

impl Varint32Prepender {
    /// A prepender for frames of less than 4 GiB.
    pub fn new() -> Self {
        Self
    }
}

impl Encoder<Bytes> for Varint32Prepender {
    fn encode(&mut self, frame: Bytes, out: &mut BytesMut) -> Result<()> {
        let length = frame.len();
        let mut rest =
            u32::try_from(length).map_err(|_| FrameError::LengthDoesNotFit { length })?;
        while rest >= MORE.into() {
            out.put_u8(rest as u8 | MORE);
            rest >>= 7;
        }
        out.put_u8(rest as u8);
        out.put_slice(&frame);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn verifier(limit: usize) -> DecoderVerifier<Bytes> {
        DecoderVerifier::new(move || Varint32Decoder::new(limit))
    }

    #[test]
    fn the_decoder_reads_what_the_prepender_writes() {
        let frames = [300, 0, 127, 128].map(|length| Bytes::from(vec![7; length]));
        let mut channel = EmbeddedChannel::with_handler(Varint32Prepender::new());
        frames.iter().for_each(|frame| drop(channel.write_outbound(frame.clone())));
        let wire = channel.read_outbound_bytes();
        assert_eq!(wire[..3], [0xac, 0x02, 7]);
        verifier(300).assert_decodes(&wire, frames);
    }

    #[test]
    fn only_the_frame_that_is_too_long_is_skipped() {
        let too_long = Err(FrameError::TooLong { limit: 2 }.to_string());
        assert_eq!(verifier(2).decode(b"\x03abc\x82\x00ok"), [too_long, Ok("ok".into())]);
    }

    #[test]
    fn a_varint_beyond_32_bits_ends_decoding() {
        for input in [b"\xff\xff\xff\xff\x10\x01a", b"\x80\x80\x80\x80\x80\x00\x00"] {
            assert_eq!(verifier(2).decode(input), [Err(FrameError::InvalidLength.to_string())]);
        }
    }
}
