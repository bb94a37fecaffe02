//! Base64 (RFC 4648).

use std::mem;

use base64::engine::general_purpose::{STANDARD_PAD_INDIFFERENT, URL_SAFE_PAD_INDIFFERENT};
use base64::engine::{Engine, GeneralPurpose};
use bytes::Bytes;

use crate::{Context, Error, Handler, Message, Promise, Result};

/// The peer sent text that is not Base64.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the text is not valid Base64: {0}")]
pub struct InvalidBase64(base64::DecodeError);

impl From<InvalidBase64> for Error {
    fn from(error: InvalidBase64) -> Self {
        Self::other(error)
    }
}

/// Decodes inbound bytes from Base64, and encodes outbound bytes, with padding.
///
/// Behind a [`Decoder`](super::Decoder), whose limit bounds it, each frame becomes one message.
/// Without one, bytes are fired as they arrive, and it keeps at most three. White space is
/// ignored, and the last padding is optional. Invalid text costs that one message, and gives
/// [`InvalidBase64`].
#[derive(Clone, Debug)]
#[doc(alias = "Base64Decoder", alias = "Base64Encoder")]
pub struct Base64Codec {
    engine: &'static GeneralPurpose,
    /// The start of a group of four.
    partial: Vec<u8>,
}

impl Base64Codec {
    /// The standard alphabet, with `+` and `/`.
    pub fn new() -> Self {
        Self { engine: &STANDARD_PAD_INDIFFERENT, partial: Vec::new() }
    }

    /// The alphabet for URLs and file names, with `-` and `_`.
    pub fn url_safe() -> Self {
        Self { engine: &URL_SAFE_PAD_INDIFFERENT, partial: Vec::new() }
    }

    /// Texts may follow each other, each with its own padding.
    fn fire(&self, ctx: &mut Context<'_>, text: &[u8]) {
        let (mut decoded, mut start) = (Vec::with_capacity(text.len() / 4 * 3 + 3), 0);
        let padded = memchr::memchr_iter(b'=', text).map(|at| at + 1).filter(|end| end % 4 == 0);
        let result = padded.chain([text.len()]).try_for_each(|end| {
            self.engine.decode_vec(&text[mem::replace(&mut start, end)..end], &mut decoded)
        });
        match result {
            Ok(()) => ctx.fire_read(decoded),
            Err(error) => ctx.fire_error(InvalidBase64(error)),
        }
    }
}

impl Default for Base64Codec {
    fn default() -> Self {
        Self::new()
    }
}

impl Handler for Base64Codec {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let Some(bytes) = message.downcast_ref::<Bytes>() else {
            ctx.fire_read(message);
            return Ok(());
        };
        let mut text = mem::take(&mut self.partial);
        text.reserve(bytes.len());
        text.extend(bytes.iter().filter(|byte| !byte.is_ascii_whitespace()));
        if !ctx.follows_decoder() {
            self.partial = text[text.len() / 4 * 4..].to_vec();
            text.truncate(text.len() - self.partial.len());
            if text.is_empty() {
                ctx.read();
                return Ok(());
            }
        }
        self.fire(ctx, &text);
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let rest = mem::take(&mut self.partial);
        if !rest.is_empty() {
            self.fire(ctx, &rest);
        }
        ctx.fire_input_closed();
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match message.downcast_ref::<Bytes>() {
            Some(bytes) => ctx.write_with(self.engine.encode(bytes).into_bytes(), promise),
            None => ctx.write_with(message, promise),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::LineDecoder;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    #[test]
    fn each_frame_decodes_with_or_without_padding_and_an_invalid_one_costs_only_itself() {
        let verifier = DecoderVerifier::<Bytes>::for_pipeline(|pipeline| {
            pipeline.add_last("lines", LineDecoder::new(80)).add_last("base64", Base64Codec::new());
        });
        let decoded = verifier.decode(b"Zg==\nZm8\nZ!==\n Zm9v YmFy\n\n");
        let texts: Vec<_> =
            decoded.into_iter().map(|each| each.unwrap_or("error".into())).collect();
        assert_eq!(texts, ["f", "fo", "error", "foobar", ""]);
    }

    #[test]
    fn a_stream_decodes_the_same_however_it_is_split() {
        let text = b"Zg==Zm8=Zm9v\r\nYmE";
        for size in 1..=text.len() {
            let mut channel = EmbeddedChannel::with_handler(Base64Codec::new());
            text.chunks(size).for_each(|piece| channel.write_inbound_bytes(piece));
            channel.close_input();
            let decoded: Vec<Bytes> = std::iter::from_fn(|| channel.read_inbound()).collect();
            assert_eq!(decoded.concat(), b"ffofooba");
        }
    }

    #[test]
    fn outbound_bytes_are_encoded_in_the_chosen_alphabet() {
        for (codec, text) in [(Base64Codec::new(), "+/8="), (Base64Codec::url_safe(), "-_8=")] {
            let mut channel = EmbeddedChannel::with_handler(codec);
            channel.write_outbound(vec![0xfb_u8, 0xff]);
            assert_eq!(channel.read_outbound_bytes(), text);
        }
    }
}
