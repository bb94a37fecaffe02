//! The encoder trait, and the handlers that drive one.

use std::any::Any;
use std::marker::PhantomData;

use bytes::BytesMut;

use super::Decoder;
use super::decoder::Decoding;
use super::order::OrderCheck;
use crate::mistake::check_message_type;
use crate::pipeline::{Adapter, via};
use crate::{BoxedHandler, Context, Handler, IntoHandler, Message, Promise, Result};

/// Turns outbound messages of type `T` into bytes. Add it to a pipeline like any handler;
/// messages of other types pass by. Text travels as [`String`] and bytes as [`Bytes`](crate::Bytes),
/// so `T` is never a reference. A type that is also a [`Decoder`] is added as a [`Codec`].
///
/// ```
/// use netcore::codec::Encoder;
/// use netcore::testing::EmbeddedChannel;
/// use netcore::{BufMut, BytesMut, Result};
///
/// struct Numbers;
///
/// impl Encoder<u16> for Numbers {
///     fn encode(&mut self, number: u16, out: &mut BytesMut) -> Result<()> {
///         out.put_u16(number);
///         Ok(())
///     }
/// }
///
/// let mut channel = EmbeddedChannel::with_handler(Numbers);
/// channel.write_outbound(258u16);
/// assert_eq!(channel.read_outbound_bytes(), [1, 2][..]);
/// ```
#[doc(alias = "MessageToByteEncoder")]
pub trait Encoder<T> {
    /// Appends `item` to `out`. That may be the channel's outbound buffer itself, with earlier
    /// writes in it, so measure from `out.len()`.
    ///
    /// # Errors
    /// An error fails this write, and what was appended for it is dropped.
    fn encode(&mut self, item: T, out: &mut BytesMut) -> Result<()>;
}

#[inline]
fn write_encoded<T: Any>(
    (encoder, order): (&mut impl Encoder<T>, &mut OrderCheck),
    ctx: &mut Context<'_>,
    message: Message,
    promise: Promise,
) {
    match message.downcast() {
        Ok(item) => ctx.write_in_place_with(promise, |out| encoder.encode(item, out)),
        Err(other) => {
            order.passed_by::<T>(ctx, &other);
            ctx.write_with(other, promise);
        }
    }
}

struct Encoding<E, T>(E, OrderCheck, PhantomData<fn(T)>);

impl<E: Encoder<T>, T: Any> Handler for Encoding<E, T> {
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        write_encoded((&mut self.0, &mut self.1), ctx, message, promise);
        Ok(())
    }
}

impl<E: Encoder<T> + 'static, T: Any> Adapter for Encoding<E, T> {
    type Subject = E;

    fn subject(&mut self) -> &mut E {
        &mut self.0
    }
}

impl<E: Encoder<T> + 'static, T: Any> IntoHandler<via::Encoder<T>> for E {
    fn into_handler(self) -> BoxedHandler {
        check_message_type::<T, E>();
        BoxedHandler::adapted(Encoding(self, OrderCheck::default(), PhantomData))
    }
}

/// Adds a type that is both a [`Decoder`] and an [`Encoder`] as one handler:
/// `pipeline.add_last("codec", Codec::new(MyProtocol::default()))`.
#[derive(Clone, Debug, Default)]
#[doc(alias = "ByteToMessageCodec")]
pub struct Codec<C>(C);

impl<C: Decoder> Codec<C> {
    /// Wraps `codec`. The pipeline finds it again as a `C`.
    pub fn new(codec: C) -> Self {
        Self(codec)
    }
}

struct Both<C, T>(Decoding<C>, OrderCheck, PhantomData<fn(T)>);

impl<C: Decoder + Encoder<T>, T: Any> Handler for Both<C, T> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.0.read(ctx, message)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.resume(ctx)
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.input_closed(ctx)
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.removed(ctx)
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        write_encoded((&mut self.0.decoder, &mut self.1), ctx, message, promise);
        Ok(())
    }
}

impl<C: Decoder + Encoder<T> + 'static, T: Any> Adapter for Both<C, T> {
    type Subject = C;

    const DECODES: bool = true;

    fn subject(&mut self) -> &mut C {
        &mut self.0.decoder
    }
}

impl<C: Decoder + Encoder<T> + 'static, T: Any> IntoHandler<(via::Decoder, via::Encoder<T>)>
    for Codec<C>
{
    fn into_handler(self) -> BoxedHandler {
        check_message_type::<T, C>();
        BoxedHandler::adapted(Both(Decoding::new(self.0), OrderCheck::default(), PhantomData))
    }
}
