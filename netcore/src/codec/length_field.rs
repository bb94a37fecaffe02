//! Frames that state their own length.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::sized::{Extent, SizedFrames};
use super::{Decoder, Encoder, FrameError};
use crate::Result;

#[derive(Clone, Copy, Debug)]
struct Field {
    width: usize,
    little_endian: bool,
    adjustment: i64,
}

impl Field {
    #[track_caller]
    fn new(width: usize) -> Self {
        assert!((1..=8).contains(&width), "a length field has 1 to 8 bytes, not {width}");
        Self { width, little_endian: false, adjustment: 0 }
    }
}

/// Cuts a stream into frames by an unsigned length in their header, and fires each as [`Bytes`].
///
/// By default the field comes first, is big-endian, counts the bytes after it, and is stripped.
/// A frame beyond the limit gives one [`FrameError::TooLong`] as soon as its header is read, and
/// is skipped without being kept. An impossible length gives [`FrameError::InvalidLength`], and
/// ends decoding.
///
/// ```
/// use netcore::codec::LengthFieldDecoder;
/// use netcore::testing::DecoderVerifier;
///
/// // A type byte, then four bytes of length that count themselves. The whole frame is wanted.
/// let postgres = || LengthFieldDecoder::new(1 << 20, 4).offset(1).adjustment(-4).strip(0);
/// let frame = b"Z\0\0\0\x05I";
/// DecoderVerifier::new(postgres).assert_decodes(frame, [frame[..].into()]);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "LengthFieldBasedFrameDecoder")]
pub struct LengthFieldDecoder {
    field: Field,
    offset: usize,
    strip: Option<usize>,
    frames: SizedFrames,
}

impl LengthFieldDecoder {
    /// Reads a field of `width` bytes, and fires frames of up to `max_length` bytes, which is also
    /// about the most that it keeps.
    ///
    /// # Panics
    /// Unless `width` is 1 to 8.
    #[track_caller]
    pub fn new(max_length: usize, width: usize) -> Self {
        let frames = SizedFrames::new(max_length);
        Self { field: Field::new(width), offset: 0, strip: None, frames }
    }

    /// How many bytes come before the field. The default is 0.
    pub fn offset(mut self, bytes: usize) -> Self {
        self.offset = bytes;
        self
    }

    /// What to add to the field's value to get the number of bytes after it. The default is 0.
    pub fn adjustment(mut self, bytes: i64) -> Self {
        self.field.adjustment = bytes;
        self
    }

    /// How many bytes to drop from the front of each frame. The default is all up to the end of
    /// the field; 0 keeps the header.
    pub fn strip(mut self, bytes: usize) -> Self {
        self.strip = Some(bytes);
        self
    }

    /// Reads the field with its least significant byte first.
    pub fn little_endian(mut self) -> Self {
        self.field.little_endian = true;
        self
    }

    fn header(&self) -> usize {
        self.offset.saturating_add(self.field.width)
    }
}

impl Decoder for LengthFieldDecoder {
    type Item = Bytes;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
        let (Field { width, little_endian, adjustment }, header) = (self.field, self.header());
        self.frames.decode(input, |input| {
            let Some(mut field) = input.get(self.offset..header) else { return Ok(None) };
            let value =
                if little_endian { field.get_uint_le(width) } else { field.get_uint(width) };
            let rest = value.checked_add_signed(adjustment).ok_or(FrameError::InvalidLength)?;
            let total = rest.saturating_add(header as u64);
            Ok(Some(Extent { total, strip: self.strip.unwrap_or(header) }))
        })
    }

    fn max_buffered(&self) -> usize {
        self.frames.max_buffered(self.header().max(self.strip.unwrap_or(0)))
    }
}

/// Writes its length before each outbound [`Bytes`], big-endian by default. A length that does not
/// fit fails the write with [`FrameError::LengthDoesNotFit`].
#[derive(Clone, Debug)]
#[must_use]
pub struct LengthFieldPrepender(Field);

impl LengthFieldPrepender {
    /// Writes a field of `width` bytes.
    ///
    /// # Panics
    /// Unless `width` is 1 to 8.
    #[track_caller]
    pub fn new(width: usize) -> Self {
        Self(Field::new(width))
    }

    /// What to add to the frame's length to get the field's value: its width, for a field that
    /// counts itself. The default is 0.
    pub fn adjustment(mut self, bytes: i64) -> Self {
        self.0.adjustment = bytes;
        self
    }

    /// Writes the field with its least significant byte first.
    pub fn little_endian(mut self) -> Self {
        self.0.little_endian = true;
        self
    }
}

impl Encoder<Bytes> for LengthFieldPrepender {
    fn encode(&mut self, frame: Bytes, out: &mut BytesMut) -> Result<()> {
        let (Field { width, little_endian, adjustment }, length) = (self.0, frame.len());
        let value = (length as u64).checked_add_signed(adjustment);
        let value = value.filter(|value| *value <= u64::MAX >> (64 - 8 * width));
        match value.ok_or(FrameError::LengthDoesNotFit { length })? {
            value if little_endian => out.put_uint_le(value, width),
            value => out.put_uint(value, width),
        }
        out.put_slice(&frame);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn decode(decoder: LengthFieldDecoder, input: &[u8]) -> Vec<Result<Bytes, String>> {
        DecoderVerifier::new(move || decoder.clone()).decode(input)
    }

    #[test]
    fn the_decoder_reads_what_the_prepender_writes_in_every_width_and_order() {
        let frames = ["", "a", "hello"].map(Bytes::from);
        for (width, little_endian) in (1..=8).flat_map(|width| [(width, false), (width, true)]) {
            let mut prepender = LengthFieldPrepender::new(width).adjustment(3);
            let mut decoder = LengthFieldDecoder::new(5, width).adjustment(-3);
            if little_endian {
                (prepender, decoder) = (prepender.little_endian(), decoder.little_endian());
            }
            let mut channel = EmbeddedChannel::with_handler(prepender);
            frames.iter().for_each(|frame| drop(channel.write_outbound(frame.clone())));
            let wire = channel.read_outbound_bytes();
            assert_eq!(wire[if little_endian { 0 } else { width - 1 }], 3);
            assert_eq!(decode(decoder, &wire), frames.clone().map(Ok));
        }
    }

    #[test]
    fn offset_adjustment_and_strip_describe_a_header_around_the_field() {
        let decoder = LengthFieldDecoder::new(9, 2).offset(1).adjustment(1);
        assert_eq!(decode(decoder.clone(), b"A\0\x02Bhi"), [Ok("Bhi".into())]);
        assert_eq!(decode(decoder.clone().strip(0), b"A\0\x02Bhi"), [Ok("A\0\x02Bhi".into())]);
        assert_eq!(decode(decoder.strip(4), b"A\0\x02Bhi"), [Ok("hi".into())]);
    }

    #[test]
    fn only_the_frame_that_is_too_long_is_skipped() {
        let too_long = || Err(FrameError::TooLong { limit: 2 }.to_string());
        let decoded = decode(LengthFieldDecoder::new(2, 1), b"\x03abc\x02ok");
        assert_eq!(decoded, [too_long(), Ok("ok".into())]);
        assert_eq!(decode(LengthFieldDecoder::new(2, 8), &[0xff; 20]), [too_long()]);
    }

    #[test]
    fn an_impossible_length_ends_decoding() {
        let decoder = LengthFieldDecoder::new(9, 1);
        for decoder in [decoder.clone().adjustment(-2), decoder.strip(3)] {
            assert_eq!(
                decode(decoder, b"\x01a\x03abc"),
                [Err(FrameError::InvalidLength.to_string())]
            );
        }
    }

    #[test]
    fn a_length_that_does_not_fit_fails_its_write_alone() {
        let mut channel = EmbeddedChannel::with_handler(LengthFieldPrepender::new(1));
        let error = channel.write_outbound(vec![0u8; 256]).result().unwrap().unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&FrameError::LengthDoesNotFit { length: 256 }));
        channel.write_outbound(vec![0u8; 255]);
        assert_eq!(channel.read_outbound_bytes().len(), 256);
    }
}
