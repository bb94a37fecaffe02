//! The decoder trait, and the handler that feeds one.

use std::any::Any;
use std::mem;

use bytes::{Bytes, BytesMut, TryGetError};

use super::order::OrderCheck;
use crate::mistake::Mistake;
use crate::pipeline::{Adapter, via};
use crate::{BoxedHandler, Context, Error, Handler, IntoHandler, Message, Result};

/// Turns a stream of bytes into messages. Add it to a pipeline like any handler.
///
/// The pipeline keeps the undecoded bytes, and fires one message at a time. So a pause stops
/// messages at once, and a decoder that is removed hands the rest to the next handler. Inbound
/// messages that are not bytes pass by.
///
/// ```
/// use netcore::codec::Decoder;
/// use netcore::testing::DecoderVerifier;
/// use netcore::{Buf, BytesMut, Result};
///
/// struct Numbers;
///
/// impl Decoder for Numbers {
///     type Item = u16;
///
///     fn decode(&mut self, input: &mut BytesMut) -> Result<Option<u16>> {
///         Ok((input.len() >= 2).then(|| input.get_u16()))
///     }
/// }
///
/// DecoderVerifier::new(|| Numbers).assert_decodes(&[0, 1, 1, 0], [1, 256]);
/// ```
#[doc(alias = "ByteToMessageDecoder")]
pub trait Decoder {
    /// What it decodes.
    type Item: Any + Send;

    /// Takes one message from the front of `input`, which is never empty, or returns `None` to
    /// wait for more. A message must consume at least one byte. To stay linear when input
    /// trickles in, remember how far you have searched.
    ///
    /// # Errors
    /// An error goes to the pipeline's error event. If this call consumed input, decoding goes on
    /// after it; if not, the stream cannot be trusted, and all further input is dropped.
    ///
    /// `try_get_u8()?` and its like wait for more, if this call has consumed nothing. So read from
    /// a view, `let mut view = &input[..]`, and `advance` once the message is whole.
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Self::Item>>;

    /// Called once when the peer has finished sending, with what `decode` has left, if anything.
    ///
    /// # Errors
    /// By default, [`FrameError::Truncated`] if anything is left.
    #[doc(alias = "decodeLast")]
    fn decode_last(&mut self, input: &mut BytesMut) -> Result<Option<Self::Item>> {
        if input.is_empty() { Ok(None) } else { Err(FrameError::Truncated.into()) }
    }

    /// How many undecoded bytes may wait before decoding ends with [`FrameError::TooLong`]. It
    /// guards a decoder that has no limit of its own. The default is 16 MiB.
    fn max_buffered(&self) -> usize {
        16 << 20
    }
}

/// Why a stream of bytes could not be cut into frames, or a frame could not be written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The peer sent a frame beyond the decoder's limit.
    #[error("a frame is longer than the limit of {limit} bytes")]
    #[doc(alias = "TooLongFrameException")]
    TooLong {
        /// The most that a frame may have.
        limit: usize,
    },
    /// The peer finished sending in the middle of a frame.
    #[error("the input ended in the middle of a frame")]
    Truncated,
    /// The peer sent a length that no frame can have.
    #[error("a frame's length field has an impossible value")]
    #[doc(alias = "CorruptedFrameException")]
    InvalidLength,
    /// The caller wrote a frame whose length the length field cannot state.
    #[error("the length field cannot state a frame of {length} bytes")]
    LengthDoesNotFit {
        /// How long the frame is.
        length: usize,
    },
    /// The caller wrote a frame that the peer would cut in two.
    #[error("the frame has its own delimiter in it")]
    ContainsDelimiter,
    /// The decoder has a bug: it would return the same message for ever.
    #[error("{decoder} returned a message without consuming input")]
    #[non_exhaustive]
    NoProgress {
        /// The decoder's type.
        decoder: &'static str,
    },
}

impl From<FrameError> for Error {
    fn from(error: FrameError) -> Self {
        Self::other(error)
    }
}

/// Lets `?` follow `try_get_u8()` and its like. In a [`Decoder`] that has consumed nothing, it means
/// "wait for more".
impl From<TryGetError> for Error {
    fn from(error: TryGetError) -> Self {
        Self::other(error)
    }
}

/// A frame or a leftover this many times smaller than its buffer is copied out of it, so that
/// keeping it for long does not keep the buffer.
const PIN_RATIO: usize = 8;
const PIN_ALLOWANCE: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    NotYet,
    /// The peer has finished, and the next handlers hear of it after the last message.
    Pending,
    /// `decode_last` has been called.
    Decoded,
}

/// The handler around a [`Decoder`].
pub(super) struct Decoding<D> {
    pub(super) decoder: D,
    input: BytesMut,
    /// The most that the allocation behind `input` has held.
    block: usize,
    end: End,
    /// The decoder has lost its place in the stream.
    failed: bool,
    order: OrderCheck,
}

impl<D: Decoder> Decoding<D> {
    pub(super) fn new(decoder: D) -> Self {
        let (input, order) = (BytesMut::new(), OrderCheck::default());
        Self { decoder, input, block: 0, end: End::NotYet, failed: false, order }
    }

    fn pins_block(&self, length: usize) -> bool {
        self.block > PIN_ALLOWANCE && length < self.block / PIN_RATIO
    }

    fn fire(&mut self, ctx: &mut Context<'_>, item: D::Item) {
        let mut message = Message::new(item);
        if let Some(frame) = message.downcast_mut::<Bytes>()
            && self.pins_block(frame.len())
        {
            *frame = Bytes::copy_from_slice(frame);
        }
        ctx.fire_read(message);
    }

    /// Decodes until a message or an error is fired. Returns false if it needs more input first.
    fn step(&mut self, ctx: &mut Context<'_>) -> bool {
        while !self.input.is_empty() {
            let before = self.input.len();
            let decoded =
                self.decoder.decode(&mut self.input).or_else(|e| self.unless_short(ctx, e, before));
            let limit = self.decoder.max_buffered();
            match (decoded, self.input.len() < before) {
                (Ok(None), true) => continue,
                (Ok(None), false) if before <= limit => return false,
                (Ok(Some(item)), true) => self.fire(ctx, item),
                (Err(error), true) => ctx.fire_error(error),
                (Err(error), false) => self.give_up(ctx, error),
                (Ok(None), false) => self.give_up(ctx, FrameError::TooLong { limit }.into()),
                (Ok(Some(_)), false) => {
                    self.give_up(
                        ctx,
                        FrameError::NoProgress { decoder: std::any::type_name::<D>() }.into(),
                    );
                }
            }
            return true;
        }
        false
    }

    /// Running out of input is no error, unless the start of the message is gone already.
    #[cold]
    fn unless_short(&self, ctx: &Context<'_>, error: Error, had: usize) -> Result<Option<D::Item>> {
        match error.downcast_ref::<TryGetError>() {
            Some(_) if self.input.len() == had => return Ok(None),
            // A whole frame that is too short, which is the peer's doing, can look the same.
            Some(short) if short.available == self.input.len() => {
                Mistake::suspect("half a message", std::any::type_name::<D>(), || {
                    let name = ctx.name();
                    Mistake::new(
                        format!(
                            "the decoder {name:?} consumed input and then ran out of it, which \
                             loses a message that arrives in two reads"
                        ),
                        "read from `let mut view = &input[..]`, `advance` only once the message \
                         is whole, and give a whole frame that is too short an error of your own",
                    )
                });
            }
            _ => {}
        }
        Err(error)
    }

    fn give_up(&mut self, ctx: &mut Context<'_>, error: Error) {
        self.failed = true;
        self.input.clear();
        ctx.fire_error(error);
    }

    fn finish(&mut self, ctx: &mut Context<'_>) {
        self.end = End::Decoded;
        if !self.failed {
            match self.decoder.decode_last(&mut self.input) {
                Ok(Some(item)) => {
                    self.fire(ctx, item);
                    ctx.fire_read_complete();
                }
                Ok(None) => {}
                Err(error) => ctx.fire_error(error),
            }
        }
        self.input.clear();
        ctx.fire_input_closed();
    }

    fn release_spare_memory(&mut self) {
        if self.input.is_empty() || self.pins_block(self.input.len()) {
            self.input = BytesMut::from(&self.input[..]);
            self.block = self.input.len();
        }
    }
}

impl<D: Decoder> Handler for Decoding<D> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(_) if self.failed => {}
            Ok(bytes) if self.input.is_empty() => self.input = bytes.into(),
            Ok(bytes) => self.input.extend_from_slice(&bytes),
            Err(other) => {
                self.order.passed_by::<Bytes>(ctx, &other);
                ctx.fire_read(other);
                return Ok(());
            }
        }
        self.block = self.block.max(self.input.len());
        self.resume(ctx)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !ctx.may_fire_read() {
            return Ok(());
        }
        let fired = self.step(ctx);
        if fired && (!self.input.is_empty() || self.end == End::Pending) {
            ctx.resume_later();
            return Ok(());
        }
        if self.end == End::Pending {
            self.finish(ctx);
        }
        self.release_spare_memory();
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.end == End::NotYet {
            self.end = End::Pending;
        }
        self.resume(ctx)
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            if !self.input.is_empty() {
                ctx.fire_read(mem::take(&mut self.input));
                ctx.fire_read_complete();
            }
            if self.end == End::Pending {
                ctx.fire_input_closed();
            }
        }
        Ok(())
    }
}

impl<D: Decoder + 'static> Adapter for Decoding<D> {
    type Subject = D;

    const DECODES: bool = true;
    const INBOUND_ONLY: bool = true;

    fn subject(&mut self) -> &mut D {
        &mut self.decoder
    }
}

impl<D: Decoder + 'static> IntoHandler<via::Decoder> for D {
    fn into_handler(self) -> BoxedHandler {
        BoxedHandler::adapted(Decoding::new(self))
    }
}
