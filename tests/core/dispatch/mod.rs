//! The six dispatch rules.

mod a_decoder_fires_one_message_then_resumes;
mod a_failure_costs_one_channel;
mod edits_take_effect_at_once;
mod inbound_events_are_queued;
mod no_handler_is_reentered;
mod outbound_operations_are_calls;

use std::io::{Read, Write};
use std::sync::mpsc;

use netcore::codec::{Codec, Decoder, Encoder, FrameError, LineDecoder, StringCodec};
use netcore::testing::EmbeddedChannel;
use netcore::{
    Buf, BufMut, Bytes, BytesMut, ChannelOptions, Context, Error, Handler, Message, Promise, Result,
};

use crate::probe::{Echo, Journal, Log, Server, text};
use support::{PATIENCE, eventually};

/// Numbers what it sends, as TLS and HPACK do in effect, and acknowledges what it reads.
#[derive(Default)]
struct Numbered(u8);

impl Handler for Numbered {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        ctx.fire_read(message);
        self.write(ctx, Message::new("ack"), Promise::unwatched())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        self.0 += 1;
        ctx.write_with(format!("<{}>{}", self.0, text(&message)).into_bytes(), promise);
        Ok(())
    }
}

fn split_words(ctx: &mut Context<'_>, line: String) -> Result<()> {
    line.split(' ').for_each(|word| ctx.fire_read(word.to_owned()));
    Ok(())
}
