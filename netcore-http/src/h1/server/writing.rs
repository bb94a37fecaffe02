//! The codec's outbound half: the parts of a response.

use std::time::Instant;

use bytes::BytesMut;
use http::StatusCode;
use netcore::{Context, Error, Message, Promise, Result};

use super::ServerCodec;
use crate::h1::body_encoder::Outline;
use crate::h1::deadlines::Wait;
use crate::h1::head_encoder;
use crate::h1::wire::{self, Piece};
use crate::{BodyEnd, InvalidMessage, Part, Response, ResponseHead};

impl ServerCodec {
    #[inline(always)]
    pub(super) fn flush_output(&mut self, ctx: &mut Context<'_>) {
        let write_timeout = self.settings.write_timeout;
        wire::set_timer(ctx, self.deadlines.flushed(|| ctx.now(), write_timeout));
        ctx.flush();
    }

    pub(super) fn send_continue(&mut self, ctx: &mut Context<'_>) {
        let head = ResponseHead::new(StatusCode::CONTINUE);
        let written = self.write_interim(ctx, &head, Promise::unwatched());
        debug_assert!(written.is_ok(), "it is sent only while a response is owed");
        self.flush_output(ctx);
    }

    fn write_interim(
        &mut self,
        ctx: &mut Context<'_>,
        head: &ResponseHead,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        let (additions, now) = (self.connection.interim(head.status())?, ctx.now());
        wire::write_bytes(ctx, promise, |out| {
            if let Some(additions) = additions {
                head_encoder::response(out, head, &additions, now);
            }
        });
        Ok(())
    }

    /// Writes a response that [`respond_plainly`](super::connection::Connection::respond_plainly)
    /// has taken.
    #[inline(always)]
    pub(super) fn write_plain(
        &mut self,
        ctx: &mut Context<'_>,
        response: &Response,
        promise: Promise,
    ) {
        let (now, body) = (ctx.now(), response.body());
        let head = |out: &mut BytesMut| {
            head_encoder::plain_response(out, response, body.len() as u64, now)
        };
        wire::write_sized(ctx, head, body, promise);
        self.after_write(ctx, now);
    }

    pub(super) fn write_whole(
        &mut self,
        ctx: &mut Context<'_>,
        response: &Response,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        let (body, trailers) = (response.body(), response.trailers());
        let outline = Outline::Whole { len: body.len() as u64, has_trailers: trailers.is_some() };
        if self.connection.owes_continue_before(response.status(), outline) {
            self.send_continue(ctx);
        }
        let (additions, encoder) = self.connection.respond(response, outline)?;
        let now = ctx.now();
        let head = |out: &mut BytesMut| head_encoder::response(out, response, &additions, now);
        wire::write_whole(ctx, head, encoder, (body, trailers), promise);
        Ok(())
    }

    fn write_head(
        &mut self,
        ctx: &mut Context<'_>,
        head: &ResponseHead,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        if self.connection.owes_continue_before(head.status(), Outline::Streamed) {
            self.send_continue(ctx);
        }
        let (additions, _) = self.connection.respond(head, Outline::Streamed)?;
        let now = ctx.now();
        wire::write_bytes(ctx, promise, |out| head_encoder::response(out, head, &additions, now));
        Ok(())
    }

    fn write_piece(
        &mut self,
        ctx: &mut Context<'_>,
        piece: Piece,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        match self.connection.piece(piece.len())? {
            Some(encoder) => wire::write_piece(ctx, encoder, piece, promise),
            None => {
                promise.fail(Error::Closed);
                self.close_in_stages(ctx);
            }
        }
        Ok(())
    }

    fn write_end(
        &mut self,
        ctx: &mut Context<'_>,
        end: &BodyEnd,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        wire::write_end(ctx, self.connection.end_response()?, end, promise);
        Ok(())
    }

    #[inline(never)]
    pub(super) fn write_any(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        promise: Promise,
    ) -> Result<()> {
        match Part::try_from(message) {
            Ok(part) => self.write_part(ctx, part, promise)?,
            Err(other) => ctx.write_with(other, promise),
        }
        Ok(())
    }

    fn write_part(&mut self, ctx: &mut Context<'_>, part: Part, promise: Promise) -> Result<()> {
        let of_body = matches!(part, Part::Data(_) | Part::File(_) | Part::End(_));
        if self.closing {
            promise.fail(Error::Closed);
            ctx.fail_close(Error::Closed);
            if of_body {
                // Its writer goes on for as long as the channel is writable.
                ctx.close();
            }
            return Ok(());
        }
        let written = match part {
            part if self.connection.has_switched() && of_body => {
                ctx.write_with(Message::from(part), promise);
                return Ok(());
            }
            Part::Response(whole) if is_interim(&whole) => self.write_interim(ctx, &whole, promise),
            Part::Response(whole) => self.write_whole(ctx, &whole, promise),
            Part::Interim(interim) => self.write_interim(ctx, &interim, promise),
            Part::ResponseHead(head) => self.write_head(ctx, &head, promise),
            Part::Data(data) => self.write_piece(ctx, Piece::Data(data), promise),
            Part::File(file) => self.write_piece(ctx, Piece::File(file), promise),
            Part::End(end) => self.write_end(ctx, &end, promise),
            request => {
                ctx.write_with(Message::from(request), promise);
                return Ok(());
            }
        };
        match written {
            Ok(()) => self.after_write(ctx, ctx.now()),
            // A part of the body is on its way, and nothing can make it agree with its head.
            Err(InvalidMessage::LengthMismatch { .. }) if of_body => self.close_in_stages(ctx),
            Err(_) => {}
        }
        Ok(written?)
    }

    #[inline(always)]
    fn after_write(&mut self, ctx: &mut Context<'_>, now: Instant) {
        self.deadlines.wrote();
        if self.connection.rest() {
            ctx.release_reads();
            let limit = self.settings.idle_timeout;
            wire::set_timer(ctx, self.deadlines.wait_for(Wait::Idle, now, limit));
        } else if self.connection.has_switched() && !self.connection.is_delivering_body() {
            wire::switch(ctx);
        } else if !self.closing && (!self.connection.is_responding() || self.connection.input_ended)
        {
            // Not at once: the writer may yet pause reads, or edit the pipeline.
            self.deadlines.stop_waiting();
            ctx.resume_later();
        }
    }
}

fn is_interim(response: &Response) -> bool {
    response.status().is_informational() && response.status() != StatusCode::SWITCHING_PROTOCOLS
}
