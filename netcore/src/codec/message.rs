//! Turning messages of one type into messages of another.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt;

use crate::mistake::check_message_type;
use crate::{Context, Handler, Message, Promise, Result};

/// Turns each inbound `In` into other messages, by a closure. Other types pass by.
///
/// Like any decoder it fires one message at a time, so a pause stops it at once. An error costs
/// that one message.
///
/// ```
/// use netcore::codec::MessageDecoder;
/// use netcore::testing::EmbeddedChannel;
///
/// let numbers = MessageDecoder::new(|line: String| Ok(line.parse::<u32>()?));
/// let mut channel = EmbeddedChannel::with_handler(numbers);
/// channel.write_inbound("42");
/// assert_eq!(channel.read_inbound(), Some(42u32));
/// ```
#[doc(alias = "MessageToMessageDecoder")]
pub struct MessageDecoder<In> {
    decode: Convert<In>,
    ready: VecDeque<Message>,
    input_closed: bool,
}

type Convert<In> = Box<dyn FnMut(In, &mut VecDeque<Message>) -> Result<()>>;

fn convert_by<In, Out: IntoIterator<Item: Any + Send>>(
    mut convert: impl FnMut(In) -> Result<Out> + 'static,
) -> Convert<In> {
    Box::new(move |item, out| {
        out.extend(convert(item)?.into_iter().map(Message::new));
        Ok(())
    })
}

impl<In: Any> MessageDecoder<In> {
    /// Fires one message for each.
    pub fn new<Out: Any + Send>(mut decode: impl FnMut(In) -> Result<Out> + 'static) -> Self {
        Self::many(move |item| decode(item).map(Some))
    }

    /// Fires any number for each: those of a `Vec` or an `Option`, for example.
    pub fn many<Out: IntoIterator<Item: Any + Send>>(
        decode: impl FnMut(In) -> Result<Out> + 'static,
    ) -> Self {
        check_message_type::<In, Self>();
        Self { decode: convert_by(decode), ready: VecDeque::new(), input_closed: false }
    }
}

impl<In: Any> Handler for MessageDecoder<In> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast() {
            Ok(item) => (self.decode)(item, &mut self.ready).unwrap_or_else(|e| ctx.fire_error(e)),
            Err(other) => self.ready.push_back(other),
        }
        self.resume(ctx)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !ctx.may_fire_read() {
            return Ok(());
        }
        if let Some(message) = self.ready.pop_front() {
            ctx.fire_read(message);
            if self.input_closed || !self.ready.is_empty() {
                ctx.resume_later();
            }
        } else if std::mem::take(&mut self.input_closed) {
            ctx.fire_input_closed();
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.input_closed = true;
        self.resume(ctx)
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            self.ready.drain(..).for_each(|message| ctx.fire_read(message));
            if self.input_closed {
                ctx.fire_input_closed();
            }
        }
        Ok(())
    }
}

impl<In> fmt::Debug for MessageDecoder<In> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MessageDecoder").field("ready", &self.ready).finish_non_exhaustive()
    }
}

/// Turns each outbound `In` into other messages, by a closure. Other types pass by, and an error
/// fails that one write.
#[doc(alias = "MessageToMessageEncoder")]
pub struct MessageEncoder<In> {
    encode: Convert<In>,
    ready: VecDeque<Message>,
}

impl<In: Any> MessageEncoder<In> {
    /// Writes one message for each.
    pub fn new<Out: Any + Send>(mut encode: impl FnMut(In) -> Result<Out> + 'static) -> Self {
        Self::many(move |item| encode(item).map(Some))
    }

    /// Writes any number for each. The write completes with the last of them.
    pub fn many<Out: IntoIterator<Item: Any + Send>>(
        encode: impl FnMut(In) -> Result<Out> + 'static,
    ) -> Self {
        check_message_type::<In, Self>();
        Self { encode: convert_by(encode), ready: VecDeque::new() }
    }
}

impl<In: Any> Handler for MessageEncoder<In> {
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match message.downcast() {
            Ok(item) => (self.encode)(item, &mut self.ready)?,
            Err(other) => self.ready.push_back(other),
        }
        let last = self.ready.pop_back();
        self.ready.drain(..).for_each(|message| ctx.write(message));
        match last {
            Some(last) => ctx.write_with(last, promise),
            None => promise.succeed(),
        }
        Ok(())
    }
}

impl<In> fmt::Debug for MessageEncoder<In> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MessageEncoder").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;
    use crate::codec::{LineDecoder, StringCodec};
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn numbers() -> MessageDecoder<String> {
        MessageDecoder::many(|line: String| {
            line.split_whitespace().map(|word| Ok(word.parse()?)).collect::<Result<Vec<u8>>>()
        })
    }

    #[test]
    fn a_message_becomes_none_one_or_many_and_an_error_costs_only_itself() {
        let verifier = DecoderVerifier::<u8>::for_pipeline(|pipeline| {
            pipeline.add_last("lines", LineDecoder::new(80)).add_last("text", StringCodec::new());
            pipeline.add_last("numbers", numbers());
        });
        let invalid = Err("invalid digit found in string".to_owned());
        assert_eq!(
            verifier.decode(b"1 2\n\nx\n3\n4 5"),
            [Ok(1), Ok(2), invalid, Ok(3), Ok(4), Ok(5)]
        );
    }

    #[test]
    fn a_pause_falls_between_the_parts_of_one_message() {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("numbers", numbers()).add_last(
                "pause",
                |ctx: &mut Context, n: u8| {
                    ctx.pause_reads();
                    ctx.fire_read(n);
                    Ok(())
                },
            );
        });
        channel.write_inbound("1 2");
        assert_eq!((channel.read_inbound(), channel.read_inbound::<u8>()), (Some(1u8), None));
        channel.channel().resume_reads();
        assert_eq!(channel.read_inbound(), Some(2u8));
    }

    #[test]
    fn the_encoder_completes_each_write_however_many_messages_it_makes() {
        let mut channel = EmbeddedChannel::with_handler(MessageEncoder::many(|count: u8| {
            if count > 2 { Err(Error::other("too many")) } else { Ok(0..u16::from(count)) }
        }));
        let sent = [0u8, 3, 2].map(|count| channel.write_outbound(count).result().unwrap().is_ok());
        assert_eq!(sent, [true, false, true]);
        assert!(std::iter::from_fn(|| channel.read_outbound::<u16>()).eq([0, 1]));
    }
}
