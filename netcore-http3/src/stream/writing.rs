//! The application's HTTP messages, checked and turned into `HEADERS` and `DATA`.

use std::mem::take;

use bytes::{Bytes, BytesMut};
use netcore::{Context, Error, Message, Promise, Result};
use netcore_http::rules::{Expectation, Opening, Patience, Piece, Whole};
use netcore_http::{
    BodyEnd, InvalidMessage, Part, RequestHead, Response, ResponseHead, StatusCode,
};

use super::{Codec, Phase};
use crate::error::{ErrorCode, misplaced};
use crate::protocol::wire::{kind, put_header};
use crate::protocol::{Connection, Role};

/// A body up to this size is copied in behind its frame's header, which saves a write.
const SMALL: usize = 2 << 10;
/// The longest header of a `DATA` frame.
const DATA_HEADER: usize = 9;

impl Codec {
    #[inline]
    pub(super) fn send(&mut self, ctx: &mut Context<'_>, message: Message, mut promise: Promise) {
        if self.phase != Phase::Open {
            // A fault has been reported already, and one handler may answer before another.
            return promise.fail(Error::Closed);
        }
        let result = match message.downcast_ref::<Response>().filter(|_| self.role == Role::Server)
        {
            Some(whole) => self.send_whole_response(ctx, whole, &mut promise),
            None => self.send_part(ctx, message, &mut promise),
        };
        if let Err(error) = result {
            ctx.fail(promise, error);
        }
    }

    /// The promise is left in place if this fails.
    #[inline(never)]
    fn send_part(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        promise: &mut Promise,
    ) -> Result<()> {
        let part = Part::try_from(message).map_err(|other| {
            misplaced(other.type_name(), "an HTTP/3 stream takes HTTP messages")
        })?;
        match (self.role, part) {
            (Role::Server, Part::ResponseHead(head)) => {
                self.check_asked()?;
                self.send_response(ctx, &head, None, promise)
            }
            (Role::Server, Part::Interim(interim)) => {
                self.check_asked()?;
                self.send_interim(ctx, &interim, take(promise));
                Ok(())
            }
            (Role::Client, Part::RequestHead(head)) => self.send_request(ctx, &head, None, promise),
            (Role::Client, Part::Request(whole)) => {
                self.send_request(ctx, &whole, Some((whole.body(), whole.trailers())), promise)
            }
            (_, Part::Data(data)) => {
                self.send_piece(ctx, data.len() as u64, Message::new(data), promise)
            }
            (_, Part::File(file)) => self.send_piece(ctx, file.len(), Message::new(file), promise),
            (_, Part::End(end)) => self.send_end(ctx, &end, promise),
            (Role::Server, _) => Err(misplaced("a request", "a server writes responses")),
            (Role::Client, _) => Err(InvalidMessage::NoRequest.into()),
        }
    }

    #[inline]
    fn check_asked(&self) -> Result<(), InvalidMessage> {
        self.inbound.has_head().then_some(()).ok_or(InvalidMessage::NoRequest)?;
        self.outbound.check_unanswered()
    }

    /// A whole response with a status of 1xx is an interim one, as in HTTP/1.
    #[inline]
    fn send_whole_response(
        &mut self,
        ctx: &mut Context<'_>,
        whole: &Response,
        promise: &mut Promise,
    ) -> Result<()> {
        self.check_asked()?;
        if whole.status().is_informational() && whole.status() != StatusCode::SWITCHING_PROTOCOLS {
            self.send_interim(ctx, whole, take(promise));
            return Ok(());
        }
        self.send_response(ctx, whole, Some((whole.body(), whole.trailers())), promise)
    }

    pub(super) fn send_interim(
        &mut self,
        ctx: &mut Context<'_>,
        head: &ResponseHead,
        promise: Promise,
    ) {
        let (id, now) = (self.stream.id(), ctx.now());
        if head.status() == StatusCode::CONTINUE {
            self.inbound.expects_continue = false;
            self.inbound.patience.go_on();
            self.waits.note_input(now);
        }
        self.put(ctx, promise, |shared, out| shared.put_response(id, (head, None), now, out));
    }

    #[inline]
    pub(super) fn send_response(
        &mut self,
        ctx: &mut Context<'_>,
        head: &ResponseHead,
        whole: Option<Whole<'_>>,
        promise: &mut Promise,
    ) -> Result<()> {
        let Opening { length, ends } =
            self.outbound.begin_response(head, whole, self.inbound.is_head())?;
        let (id, now) = (self.stream.id(), ctx.now());
        self.inbound.note_status(head.status());
        self.inbound.expects_continue = false;
        let whole = whole.map(|whole| if ends { (&NOTHING, None) } else { whole });
        self.send_head(ctx, whole, take(promise), |shared, out| {
            shared.put_response(id, (head, length), now, out)
        });
        Ok(())
    }

    fn send_request(
        &mut self,
        ctx: &mut Context<'_>,
        head: &RequestHead,
        whole: Option<Whole<'_>>,
        promise: &mut Promise,
    ) -> Result<()> {
        let (Opening { length, .. }, id) =
            (self.outbound.begin_request(head, whole)?, self.stream.id());
        let expects = whole.is_none() && head.headers().has_token("expect", "100-continue");
        let expectation = if expects { Expectation::Continue } else { Expectation::None };
        self.inbound.note_request(head);
        self.waits.can_repeat = whole.is_some() && head.method().is_idempotent();
        self.inbound.patience = Patience::of(head, expectation);
        self.waits.note_input(ctx.now());
        self.send_head(ctx, whole, take(promise), |shared, out| {
            shared.put_request(id, (head, length), out)
        });
        Ok(())
    }

    /// Writes a head, and the rest of its message if that is `whole`.
    #[inline]
    fn send_head(
        &mut self,
        ctx: &mut Context<'_>,
        whole: Option<Whole<'_>>,
        mut promise: Promise,
        put_head: impl FnOnce(&mut Connection, &mut BytesMut),
    ) {
        let Some((body, trailers)) = whole else { return self.put(ctx, promise, put_head) };
        let (id, is_small) = (self.stream.id(), body.len() <= SMALL);
        let mut promise_if =
            |is_last| if is_last { take(&mut promise) } else { Promise::unwatched() };
        self.put(ctx, promise_if(is_small && trailers.is_none()), |shared, out| {
            put_head(shared, out);
            if !body.is_empty() {
                put_header(out, kind::DATA, body.len() as u64);
            }
            if is_small {
                out.extend_from_slice(body);
            }
        });
        if !is_small {
            self.written += body.len() as u64;
            ctx.write_with(body.clone(), promise_if(trailers.is_none()));
        }
        if let Some(trailers) = trailers {
            self.put(ctx, promise, |shared, out| shared.put_trailers(id, trailers, out));
        }
        self.outbound.finish();
        self.end_output(ctx, Promise::unwatched());
    }

    fn send_piece(
        &mut self,
        ctx: &mut Context<'_>,
        len: u64,
        piece: Message,
        promise: &mut Promise,
    ) -> Result<()> {
        match self.outbound.piece(len).map_err(|fault| self.misframed(ctx, fault))? {
            Piece::Sent if len > 0 => {}
            Piece::Sent | Piece::Omitted => {
                take(promise).succeed();
                return Ok(());
            }
            Piece::Endless => {
                take(promise).fail(Error::Closed);
                return self.send_end(ctx, &BodyEnd::new(), promise);
            }
        }
        self.check_room(ctx)?;
        if self.role == Role::Client {
            self.inbound.patience.go_on();
        }
        match piece.downcast_ref::<Bytes>().filter(|data| data.len() <= SMALL) {
            Some(data) => self.put(ctx, take(promise), |_, out| {
                put_header(out, kind::DATA, len);
                out.extend_from_slice(data);
            }),
            None => {
                self.put(ctx, Promise::unwatched(), |_, out| put_header(out, kind::DATA, len));
                self.written += len;
                ctx.write_with(piece, take(promise));
            }
        }
        Ok(())
    }

    fn send_end(
        &mut self,
        ctx: &mut Context<'_>,
        end: &BodyEnd,
        promise: &mut Promise,
    ) -> Result<()> {
        self.outbound.end().map_err(|fault| self.misframed(ctx, fault))?;
        if let Some(trailers) = end.trailers().filter(|_| !self.outbound.omits_body()) {
            let id = self.stream.id();
            self.check_room(ctx)?;
            self.put(ctx, Promise::unwatched(), |shared, out| {
                shared.put_trailers(id, trailers, out)
            });
        }
        self.end_output(ctx, take(promise));
        Ok(())
    }

    /// A write that the channel's cap refused would leave a hole in the body, so it costs the stream.
    fn check_room(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.is_writable() {
            return Ok(());
        }
        let room = ctx.hold_bytes(DATA_HEADER).and_then(|()| ctx.hold_bytes(0));
        ctx.release_bytes(DATA_HEADER);
        room.inspect_err(|_| self.reset(ctx, ErrorCode::INTERNAL_ERROR))
    }

    /// So does a body that cannot have the length that it has declared.
    fn misframed(&mut self, ctx: &mut Context<'_>, fault: InvalidMessage) -> Error {
        if fault != InvalidMessage::NoHead {
            self.reset(ctx, ErrorCode::INTERNAL_ERROR);
        }
        fault.into()
    }

    #[inline]
    fn put(
        &mut self,
        ctx: &mut Context<'_>,
        promise: Promise,
        fill: impl FnOnce(&mut Connection, &mut BytesMut),
    ) {
        ctx.write_in_place_with(promise, |out| {
            let (mut shared, start) = (self.place.shared(), out.len());
            fill(&mut shared.protocol, out);
            shared.send_output();
            self.written += (out.len() - start) as u64;
            Ok(())
        });
    }
}

static NOTHING: Bytes = Bytes::new();
