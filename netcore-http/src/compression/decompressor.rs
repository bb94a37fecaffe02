//! The handler that decompresses requests or responses.

use std::collections::VecDeque;
use std::{fmt, mem};

use bytes::Bytes;
use http::Method;
use netcore::{Context, Error, Handler, Message, Promise, Result};

use super::Coding;
use super::decoder::Decoder;
use crate::batch::Batch;
use crate::message::Switched;
use crate::{BodyEnd, Headers, HttpError, Part, Request, RequestHead, Response, ResponseHead};

pub(crate) const PIECE: usize = 32 << 10;
/// The most that is read for one piece. Input can be costly and yield nothing.
pub(crate) const INPUT_SLICE: usize = 16 << 10;
/// After this many steps, other channels have their turn.
pub(crate) const STEPS_PER_TURN: u8 = 32;
const ACCEPTED: &[u8] = b"gzip, deflate, br, zstd";

/// Undoes the `Content-Encoding` of requests, or on a client that of responses.
///
/// A compressed message goes on as a streamed one, without `Content-Encoding` and
/// `Content-Length`, in pieces of at most 32 KiB that stop when reads are paused. A body that is
/// corrupt or over the limit ends in an [`HttpError`], and a server answers it with 400 or 413.
///
/// A request in an unknown coding, or in several, is answered with 415; such a response passes
/// unchanged. On a client it adds `Accept-Encoding` to requests that have neither that nor `Range`,
/// drops what follows the compressed data, and closes the channel after such a response.
#[doc(alias = "HttpContentDecompressor")]
pub struct Decompressor {
    limit: u64,
    state: State,
    /// What has arrived behind a piece that is not yet decoded to its end.
    waiting: VecDeque<Part>,
    /// Whether what comes in is a request.
    serves: bool,
    response_begun: bool,
    steps: u8,
    batch: Batch,
}

enum State {
    Passing,
    Decoding(Box<Body>),
    /// Dropping what is left of a message that is not wanted.
    Skipping,
}

struct Body {
    decoder: Decoder,
    /// Present until the decoder has given all that it can of it.
    input: Option<Bytes>,
    produced: u64,
}

pub(crate) fn coding_of(headers: &Headers) -> Result<Option<Coding>, HttpError> {
    let mut names =
        headers.tokens("content-encoding").filter(|name| !name.eq_ignore_ascii_case(b"identity"));
    match (names.next().map(Coding::named), names.next()) {
        (None, _) => Ok(None),
        (Some(Some(coding)), None) => Ok(Some(coding)),
        _ => Err(HttpError::UnsupportedContentCoding),
    }
}

impl Decompressor {
    /// A decompressor for bodies of up to `max_body_bytes` once decompressed. A body in progress
    /// also holds its coding's window: 32 KiB, or up to 8 MiB for zstd and 16 MiB for brotli.
    pub fn new(max_body_bytes: u64) -> Self {
        Self {
            limit: max_body_bytes,
            state: State::Passing,
            waiting: VecDeque::new(),
            serves: false,
            response_begun: false,
            steps: 0,
            batch: Batch::Closed,
        }
    }

    fn is_busy(&self) -> bool {
        !self.waiting.is_empty()
            || matches!(&self.state, State::Decoding(body) if body.input.is_some())
    }

    fn fire(&mut self, ctx: &mut Context<'_>, part: Part) {
        self.batch.fired();
        ctx.fire_read(Message::from(part));
    }

    fn step(&mut self, ctx: &mut Context<'_>) -> Result<(), HttpError> {
        if let State::Decoding(body) = &mut self.state
            && let Some(input) = &mut body.input
        {
            let mut slice = input.slice(..input.len().min(INPUT_SLICE));
            let (offered, mut piece) = (slice.len(), vec![0; PIECE]);
            let len = body.decoder.decode(&mut slice, &mut piece)?;
            *input = input.slice(offered - slice.len()..);
            if input.is_empty() && len < PIECE {
                body.input = None;
            }
            body.produced += len as u64;
            if body.produced > self.limit {
                return Err(HttpError::BodyTooLarge { limit: self.limit });
            } else if len > 0 {
                piece.truncate(len);
                self.fire(ctx, Part::Data(piece.into_boxed_slice().into()));
            }
            return Ok(());
        }
        self.waiting.pop_front().map_or(Ok(()), |part| self.take(ctx, part))
    }

    fn take(&mut self, ctx: &mut Context<'_>, part: Part) -> Result<(), HttpError> {
        match (part, &mut self.state) {
            (Part::Data(_), State::Skipping) => {}
            (Part::End(_), State::Skipping) => self.state = State::Passing,
            (Part::Data(data), State::Decoding(body)) => body.input = Some(data),
            (Part::End(_), State::Decoding(body)) if !body.decoder.is_complete() => {
                return Err(HttpError::BadContentCoding);
            }
            (end @ Part::End(_), state) => {
                // A server that miscounts its body is not trusted with another request.
                if matches!(state, State::Decoding(body) if body.decoder.has_dropped_input()) {
                    ctx.close();
                }
                self.state = State::Passing;
                self.fire(ctx, end);
            }
            (part, _) => self.begin(ctx, part)?,
        }
        Ok(())
    }

    fn begin(&mut self, ctx: &mut Context<'_>, mut part: Part) -> Result<(), HttpError> {
        let (headers, serves, has_body) = match &mut part {
            Part::Request(whole) => {
                let has_body = !whole.body().is_empty();
                (whole.headers_mut(), true, has_body)
            }
            Part::Response(whole) => {
                let has_body = !whole.body().is_empty();
                (whole.headers_mut(), false, has_body)
            }
            Part::RequestHead(head) => (head.headers_mut(), true, true),
            Part::ResponseHead(head) => (head.headers_mut(), false, true),
            _ => {
                self.fire(ctx, part);
                return Ok(());
            }
        };
        (self.state, self.serves, self.response_begun) = (State::Passing, serves, false);
        // A range of a compressed body cannot be decoded by itself.
        let coding = match coding_of(headers) {
            _ if !has_body || headers.contains("content-range") => None,
            found if serves => found?,
            found => found.unwrap_or(None),
        };
        if let Some(coding) = coding {
            headers.retain(|h| !h.is("content-encoding") && !h.is("content-length"));
            let body = Body { decoder: Decoder::new(coding, !serves), input: None, produced: 0 };
            self.state = State::Decoding(Box::new(body));
            part = match part {
                Part::Request(whole) => Part::RequestHead(self.stream(whole.into_parts())),
                Part::Response(whole) => Part::ResponseHead(self.stream(whole.into_parts())),
                head => head,
            };
        }
        self.fire(ctx, part);
        Ok(())
    }

    fn stream<H>(&mut self, (head, body, end): (H, Bytes, BodyEnd)) -> H {
        self.waiting.push_front(Part::End(end));
        self.waiting.push_front(Part::Data(body));
        head
    }

    #[cold]
    fn fail(&mut self, ctx: &mut Context<'_>, error: HttpError) {
        let mut refusal = Response::from(&error);
        let was_delivering = matches!(self.state, State::Decoding(_));
        self.state = State::Skipping;
        if was_delivering {
            refusal.headers_mut().push(b"connection", b"close");
            ctx.fire_error(error);
        } else {
            // RFC 9110, section 12.5.3.
            refusal.headers_mut().push(b"accept-encoding", ACCEPTED);
        }
        if self.serves && !mem::replace(&mut self.response_begun, true) {
            ctx.write_and_flush(refusal);
        }
        // A handler that hears the error may answer too, which must not reach the next request.
        if was_delivering {
            ctx.close();
        }
    }

    fn note_outbound(&mut self, message: &mut Message) {
        let mut ends = message.is::<BodyEnd>();
        if let Some(whole) = message.downcast_ref::<Response>() {
            ends = !whole.status().is_informational();
        } else if let Some(whole) = message.downcast_mut::<Request>() {
            offer_codings(whole);
        } else if let Some(head) = message.downcast_mut::<RequestHead>() {
            offer_codings(head);
        }
        self.response_begun |= ends || message.is::<ResponseHead>();
        if ends && self.serves && matches!(self.state, State::Decoding(_)) {
            self.state = State::Skipping;
        }
    }
}

fn offer_codings(head: &mut RequestHead) {
    if head.method() != Method::CONNECT {
        offer_codings_in(head.headers_mut());
    }
}

pub(crate) fn offer_codings_in(headers: &mut Headers) {
    if !headers.contains("accept-encoding") && !headers.contains("range") {
        headers.push(b"accept-encoding", ACCEPTED);
    }
}

impl Handler for Decompressor {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.batch = Batch::Open;
        // Asking keeps a manual read going until there is a piece for it.
        ctx.may_fire_read();
        match Part::try_from(message) {
            Ok(part) if self.is_busy() => self.waiting.push_back(part),
            Ok(part) => {
                self.take(ctx, part).unwrap_or_else(|error| self.fail(ctx, error));
                if self.is_busy() {
                    ctx.resume_later();
                }
            }
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        // A codec closes the channel as it delivers its last message, which must still get through.
        let is_last_chance = !ctx.channel().is_active();
        if !self.is_busy() || !(ctx.may_fire_read() || is_last_chance) {
            self.batch.settle(ctx);
        } else if self.steps >= STEPS_PER_TURN && !is_last_chance {
            ctx.hold_reads();
            ctx.waker().wake();
            self.batch.settle(ctx);
            return Ok(());
        } else {
            self.steps = self.steps.saturating_add(1);
            self.step(ctx).unwrap_or_else(|error| self.fail(ctx, error));
            ctx.resume_later();
        }
        if !self.is_busy() {
            ctx.release_reads();
        }
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        Switched::leave_on(ctx, event);
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.steps = 0;
        self.resume(ctx)
    }

    fn read_complete(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.batch = Batch::Closed;
        ctx.fire_read_complete();
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.is_busy() && matches!(self.state, State::Decoding(_)) {
            ctx.fire_error(HttpError::Incomplete);
        }
        self.waiting.clear();
        self.state = State::Passing;
        ctx.fire_inactive();
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        let ends_message = error.downcast_ref::<HttpError>().is_some();
        // Later handlers have heard the last of a request that is skipped.
        if !(ends_message && self.serves && matches!(self.state, State::Skipping)) {
            ctx.fire_error(error);
        }
        if ends_message && matches!(self.state, State::Decoding(_)) && !self.is_busy() {
            self.state = State::Skipping;
        }
        Ok(())
    }

    fn write(
        &mut self,
        ctx: &mut Context<'_>,
        mut message: Message,
        promise: Promise,
    ) -> Result<()> {
        self.note_outbound(&mut message);
        ctx.write_with(message, promise);
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.waiting.clear();
        self.state = State::Skipping;
        ctx.close();
        Ok(())
    }
}

impl fmt::Debug for Decompressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decompressor").field("limit", &self.limit).finish_non_exhaustive()
    }
}
