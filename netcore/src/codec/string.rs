//! UTF-8 text.

use std::mem;

use bytes::Bytes;

use crate::{Context, Error, Handler, Message, Promise, Result};

/// The peer sent bytes that are not UTF-8.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the text is not valid UTF-8")]
#[non_exhaustive]
pub struct InvalidUtf8;

impl From<InvalidUtf8> for Error {
    fn from(error: InvalidUtf8) -> Self {
        Self::other(error)
    }
}

/// Turns inbound bytes into [`String`]s, and outbound `String`s into bytes, as UTF-8.
///
/// Behind a [`Decoder`](super::Decoder), each frame becomes one string. Without one, text is fired
/// as it arrives, and a character that is split between reads waits for its other part. Invalid
/// text costs that one message, and gives [`InvalidUtf8`].
#[derive(Clone, Debug, Default)]
#[doc(alias = "StringDecoder", alias = "StringEncoder")]
pub struct StringCodec {
    lossy: bool,
    /// The start of a character, at most three bytes.
    partial: Vec<u8>,
}

impl StringCodec {
    /// Refuses invalid text.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces invalid bytes with U+FFFD.
    pub fn lossy() -> Self {
        Self { lossy: true, ..Self::default() }
    }

    fn fire(&self, ctx: &mut Context<'_>, bytes: Vec<u8>) {
        match String::from_utf8(bytes) {
            Ok(text) => ctx.fire_read(text),
            Err(error) if self.lossy => {
                ctx.fire_read(String::from_utf8_lossy(error.as_bytes()).into_owned())
            }
            Err(_) => ctx.fire_error(InvalidUtf8),
        }
    }
}

/// Where a character starts that `bytes` ends in the middle of.
fn unfinished_character(bytes: &[u8]) -> Option<usize> {
    (bytes.len().saturating_sub(3)..bytes.len()).rev().find(|&start| {
        str::from_utf8(&bytes[start..])
            .is_err_and(|error| error.valid_up_to() == 0 && error.error_len().is_none())
    })
}

impl Handler for StringCodec {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let mut bytes = match message.downcast::<Vec<u8>>() {
            Ok(bytes) if self.partial.is_empty() => bytes,
            Ok(bytes) => [mem::take(&mut self.partial), bytes].concat(),
            Err(other) => {
                ctx.fire_read(other);
                return Ok(());
            }
        };
        if let Some(start) = unfinished_character(&bytes).filter(|_| !ctx.follows_decoder()) {
            self.partial = bytes.split_off(start);
            if bytes.is_empty() {
                ctx.read();
                return Ok(());
            }
        }
        self.fire(ctx, bytes);
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.partial.is_empty() {
            let rest = mem::take(&mut self.partial);
            self.fire(ctx, rest);
        }
        ctx.fire_input_closed();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.partial.is_empty() && ctx.channel().is_active() {
            ctx.fire_read(mem::take(&mut self.partial));
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match message.downcast::<String>() {
            Ok(text) => ctx.write_with(Bytes::from(text), promise),
            Err(other) => ctx.write_with(other, promise),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::LineDecoder;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn lines(codec: fn() -> StringCodec) -> DecoderVerifier<String> {
        DecoderVerifier::for_pipeline(move |pipeline| {
            pipeline.add_last("lines", LineDecoder::new(64)).add_last("text", codec());
        })
    }

    #[test]
    fn a_character_split_across_reads_decodes_as_one_behind_a_decoder() {
        lines(StringCodec::new)
            .assert_decodes("né\n🦀\n".as_bytes(), ["né", "🦀"].map(String::from));
    }

    #[test]
    fn a_character_split_across_reads_decodes_as_one_without_a_decoder() {
        let mut channel = EmbeddedChannel::with_handler(StringCodec::new());
        for byte in "a🦀é".bytes() {
            channel.write_inbound(vec![byte]);
        }
        let texts: Vec<String> = std::iter::from_fn(|| channel.read_inbound()).collect();
        assert_eq!(texts, ["a", "🦀", "é"]);
    }

    #[test]
    fn an_invalid_frame_costs_only_itself() {
        let invalid = Err(InvalidUtf8.to_string());
        assert_eq!(
            lines(StringCodec::new).decode(b"\xff\nx\xc3\n\xa9ok\nok\n"),
            [invalid.clone(), invalid.clone(), invalid, Ok("ok".into())]
        );
    }

    #[test]
    fn the_lossy_codec_replaces_invalid_bytes() {
        lines(StringCodec::lossy).assert_decodes(b"a\xffb\n", ["a\u{fffd}b".to_owned()]);
    }

    #[test]
    fn input_that_ends_inside_a_character_is_an_error() {
        let mut channel = EmbeddedChannel::with_handler(StringCodec::new());
        channel.write_inbound(&b"\xc3"[..]);
        channel.close_input();
        assert_eq!(channel.take_error().unwrap().downcast_ref(), Some(&InvalidUtf8));
    }
}
