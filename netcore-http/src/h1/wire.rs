//! What both codecs do with a context: writing framed bodies, and keeping time.

use std::time::Instant;

use bytes::{Bytes, BytesMut};
use netcore::{Context, FileRegion, Promise};

use super::body_encoder::BodyEncoder;
use super::deadlines::Observation;
use super::head_encoder::{chunk_size, last_chunk};
use super::input::Input;
use crate::message::Switched;
use crate::{BodyEnd, Headers};

/// Up to this size, copying a body behind its framing is cheaper than a write of its own.
const COPY_UP_TO: usize = 4096;

pub(super) enum Piece {
    Data(Bytes),
    File(FileRegion),
}

impl Piece {
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Data(data) => data.len() as u64,
            Self::File(file) => file.len(),
        }
    }

    fn write(self, ctx: &mut Context<'_>, promise: Promise) {
        match self {
            Self::Data(data) => ctx.write_with(data, promise),
            Self::File(file) => ctx.write_with(file, promise),
        }
    }
}

#[inline]
pub(super) fn write_bytes(
    ctx: &mut Context<'_>,
    promise: Promise,
    fill: impl FnOnce(&mut BytesMut),
) {
    ctx.write_in_place_with(promise, |out| {
        fill(out);
        Ok(())
    });
}

/// Completes `promise` when all that was written before it has been sent.
fn write_nothing(ctx: &mut Context<'_>, promise: Promise) {
    if promise.is_watched() {
        ctx.write_with(Bytes::new(), promise);
    }
}

/// Writes a head and a body that needs no framing.
#[inline(always)]
pub(super) fn write_sized(
    ctx: &mut Context<'_>,
    head: impl FnOnce(&mut BytesMut),
    body: &Bytes,
    promise: Promise,
) {
    let (copied, promise, rest) = match body.len() {
        ..=COPY_UP_TO => (&body[..], promise, None),
        _ => (&[][..], Promise::unwatched(), Some(promise)),
    };
    write_bytes(ctx, promise, |out| {
        head(out);
        out.extend_from_slice(copied);
    });
    if let Some(promise) = rest {
        ctx.write_with(body.clone(), promise);
    }
}

pub(super) fn write_whole(
    ctx: &mut Context<'_>,
    head: impl FnOnce(&mut BytesMut),
    encoder: BodyEncoder,
    (body, trailers): (&Bytes, Option<&Headers>),
    promise: Promise,
) {
    match encoder {
        BodyEncoder::Omitted(_) => write_bytes(ctx, promise, head),
        BodyEncoder::Chunked => {
            ctx.write_in_place(head);
            write_piece(ctx, encoder, Piece::Data(body.clone()), Promise::unwatched());
            write_bytes(ctx, promise, |out| last_chunk(out, trailers));
        }
        _ => write_sized(ctx, head, body, promise),
    }
}

pub(super) fn write_piece(
    ctx: &mut Context<'_>,
    encoder: BodyEncoder,
    piece: Piece,
    promise: Promise,
) {
    match (encoder, piece) {
        (BodyEncoder::Omitted(_), _) => write_nothing(ctx, promise),
        // An empty chunk would end the body.
        (_, piece) if piece.len() == 0 => write_nothing(ctx, promise),
        (BodyEncoder::Chunked, Piece::Data(data)) if data.len() <= COPY_UP_TO => {
            write_bytes(ctx, promise, |out| {
                chunk_size(out, data.len() as u64);
                out.extend_from_slice(&data);
                out.extend_from_slice(b"\r\n");
            });
        }
        (BodyEncoder::Chunked, piece) => {
            ctx.write_in_place(|out| chunk_size(out, piece.len()));
            piece.write(ctx, Promise::unwatched());
            ctx.write_with(&b"\r\n"[..], promise);
        }
        (_, piece) => piece.write(ctx, promise),
    }
}

pub(super) fn write_end(
    ctx: &mut Context<'_>,
    encoder: BodyEncoder,
    end: &BodyEnd,
    promise: Promise,
) {
    match encoder {
        BodyEncoder::Chunked => write_bytes(ctx, promise, |out| last_chunk(out, end.trailers())),
        _ => write_nothing(ctx, promise),
    }
}

/// Leaves the connection to another protocol. The codec's `removed` then [hands over](hand_over).
pub(super) fn switch(ctx: &mut Context<'_>) {
    ctx.fire_user_event(Switched);
    ctx.remove_self();
}

/// Gives the next handlers all that a codec which leaves the pipeline has kept from them.
pub(super) fn hand_over(ctx: &mut Context<'_>, input: &mut Input, ended: bool, draining: bool) {
    if !input.is_empty() {
        ctx.fire_read(input.take_all());
        ctx.fire_read_complete();
    }
    if ended {
        ctx.fire_input_closed();
    }
    if draining {
        ctx.fire_drain();
    }
}

#[inline]
pub(super) fn set_timer(ctx: &mut Context<'_>, time: Option<Instant>) {
    if let Some(time) = time {
        ctx.set_timer_at(time);
    }
}

pub(super) fn observe(ctx: &Context<'_>, is_client: bool) -> Observation {
    let is_pending = ctx.channel().is_active() && ctx.channel().queued_bytes() > 0;
    let delivered = is_pending.then(|| ctx.bytes_delivered());
    Observation { now: ctx.now(), delivered, writable: ctx.is_writable(), is_client }
}
