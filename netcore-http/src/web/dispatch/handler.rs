//! The application as a handler in a pipeline.

use std::rc::Rc;
use std::task::{self, Poll, Waker};
use std::time::Instant;

use http::StatusCode;
use netcore::{Channel, Context, Error, Handler, Message, Result};

use super::local::Local;
use super::log;
use super::outgoing::{Outgoing, Piece};
use super::way::Way;
use crate::rules::content::has_body;
use crate::web::request::{Arriving, Exchange, Inbox};
use crate::web::response::Body;
use crate::web::{Request, Response};
use crate::{BodyEnd, Draining, HttpError, Part, RequestHead};

/// How much a stream may send before other channels get a turn. A piece counts as 1 KiB at least.
const TURN_BYTES: usize = 256 << 10;
/// The status that is logged for a client that left before there was an answer.
const CLIENT_GONE: u16 = 499;

pub(super) struct WebHandler {
    local: Rc<Local>,
    /// Only a request that has to wait is kept, so an idle connection costs little.
    waiting: Option<Box<Waiting>>,
    /// The handle that the last request gave back. Cloning and dropping one are atomic operations.
    spare_channel: Option<Channel>,
    draining: bool,
}

struct Waiting {
    record: Record,
    phase: Phase,
    waker: Waker,
}

enum Phase {
    Running(Way),
    Sending(Outgoing),
}

/// An exchange, and what the log is to say of it.
struct Record {
    exchange: Rc<Exchange>,
    /// Set if requests are logged.
    started: Option<Instant>,
    status: u16,
    size: u64,
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        if self.started.is_some() || self.exchange.inbox.borrow_mut().open().is_some() {
            self.conclude();
        }
    }
}

impl Record {
    #[inline(never)]
    fn conclude(&self) {
        // A task that still reads the body must not wait for ever, nor take it for whole.
        let mut inbox = self.exchange.inbox.borrow_mut();
        if let Some(reader) = inbox.open().and_then(|body| body.fail(HttpError::Incomplete)) {
            reader.wake();
        }
        if let Some(started) = self.started {
            log::request(&self.exchange, self.status, self.size, started.elapsed());
        }
    }
}

impl WebHandler {
    pub(super) fn new(local: Rc<Local>) -> Self {
        Self { local, waiting: None, spare_channel: None, draining: false }
    }

    #[inline]
    fn begin(&mut self, ctx: &mut Context<'_>, head: RequestHead, inbox: Inbox) {
        let started = self.local.site().log_requests.then(Instant::now);
        let channel = self.spare_channel.take().unwrap_or_else(|| ctx.channel().clone());
        let exchange = self.local.begin(head, inbox, channel);
        let mut way = Way::start(&exchange);
        let mut record = Record { exchange, started, status: CLIENT_GONE, size: 0 };
        // Most handlers are ready at once. One that is not is polled again, with a real waker.
        let phase = match way.poll(&record.exchange, &mut task::Context::from_waker(Waker::noop()))
        {
            Poll::Ready(response) => match respond(ctx, &mut record, response) {
                Some(outgoing) => Phase::Sending(outgoing),
                None => {
                    let exchange = record.exchange.clone();
                    drop((way, record));
                    self.spare_channel = self.local.end(exchange);
                    return;
                }
            },
            Poll::Pending => Phase::Running(way),
        };
        self.waiting = Some(Box::new(Waiting { record, phase, waker: ctx.waker() }));
        self.advance(ctx);
    }

    fn advance(&mut self, ctx: &mut Context<'_>) {
        let Some(waiting) = &mut self.waiting else { return };
        let mut holds = false;
        if waiting.advance(ctx, self.draining).is_ready() {
            self.waiting = None;
        } else if let Some(body) = waiting.record.exchange.inbox.borrow_mut().open() {
            holds = body.hold(|| waiting.waker.clone());
        }
        if holds { ctx.hold_reads() } else { ctx.release_reads() }
    }

    /// Hands a piece of the request's body, or its end, to whoever reads it.
    fn deliver(
        &mut self,
        ctx: &mut Context<'_>,
        to_body: impl FnOnce(&mut Arriving) -> Option<Waker>,
    ) {
        let Some(waiting) = &self.waiting else { return };
        let reader = waiting.record.exchange.inbox.borrow_mut().open().and_then(to_body);
        if let Some(reader) = reader.filter(|reader| !reader.will_wake(&waiting.waker)) {
            reader.wake();
        }
        self.advance(ctx);
    }
}

/// Writes the response, or else its head, and returns the body that is then left to send.
#[inline(always)]
fn respond(ctx: &mut Context<'_>, record: &mut Record, response: Response) -> Option<Outgoing> {
    let Response { mut head, body, .. } = response;
    let status = head.status();
    record.status = status.as_u16();
    let is_bodiless = !has_body(record.exchange.head.method(), status);
    match body {
        Body::Bytes(bytes) => {
            record.size = if is_bodiless { 0 } else { bytes.len() as u64 };
            let size = size_of::<crate::Response>() + bytes.len();
            let whole = crate::Response::from_parts(head, bytes, BodyEnd::new());
            ctx.write_and_flush(Message::new(whole).with_size(size));
        }
        Body::Upgrade(install) => {
            ctx.write_and_flush(crate::Response::from(head));
            if status == StatusCode::SWITCHING_PROTOCOLS {
                install(ctx);
                ctx.remove_self();
            }
        }
        _ if is_bodiless => {
            ctx.write(head);
            ctx.write_and_flush(BodyEnd::new());
        }
        body => {
            Response::unbuffer_events(&mut head);
            ctx.write(head);
            return Some(Outgoing::new(body));
        }
    }
    None
}

impl Waiting {
    fn advance(&mut self, ctx: &mut Context<'_>, draining: bool) -> Poll<()> {
        let Self { record, phase, waker } = self;
        let mut cx = task::Context::from_waker(waker);
        let outgoing = loop {
            match phase {
                Phase::Sending(outgoing) => break outgoing,
                Phase::Running(way) => {
                    let response = task::ready!(way.poll(&record.exchange, &mut cx));
                    let Some(outgoing) = respond(ctx, record, response) else {
                        return Poll::Ready(());
                    };
                    *phase = Phase::Sending(outgoing);
                }
            }
        };
        let mut spent = 0;
        let progress = loop {
            let next = if outgoing.is_over(draining) {
                Poll::Ready(Ok(None))
            } else if !ctx.is_writable() {
                Poll::Pending
            } else if spent >= TURN_BYTES {
                waker.wake_by_ref();
                Poll::Pending
            } else {
                outgoing.poll(&mut cx)
            };
            let (len, piece) = match next {
                Poll::Pending => break Poll::Pending,
                Poll::Ready(Ok(Some(Piece::Data(data)))) => (data.len() as u64, Message::new(data)),
                Poll::Ready(Ok(Some(Piece::File(file)))) => (file.len(), Message::new(file)),
                Poll::Ready(Ok(Some(Piece::Trailers(trailers)))) => {
                    ctx.write(BodyEnd::with_trailers(trailers));
                    break Poll::Ready(());
                }
                Poll::Ready(Ok(None)) => {
                    ctx.write(BodyEnd::new());
                    break Poll::Ready(());
                }
                Poll::Ready(Err(error)) => {
                    if !error.is_public() {
                        let request = Request::with_kept_headers(record.exchange.clone());
                        log::failure(&request, &error, "a response was cut short");
                    }
                    ctx.flush();
                    ctx.close();
                    return Poll::Ready(());
                }
            };
            ctx.write(piece);
            record.size += len;
            spent += (len as usize).max(1024);
        };
        ctx.flush();
        progress
    }
}

impl Handler for WebHandler {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let other = match message.downcast::<crate::Request>().map(crate::Request::into_parts) {
            Ok((head, body, end)) => {
                self.begin(ctx, head, Inbox::whole(body, end));
                return Ok(());
            }
            Err(other) => other,
        };
        match Part::try_from(other) {
            Ok(Part::RequestHead(head)) => {
                let inbox = Inbox::arriving(head.headers().has_token("expect", "100-continue"));
                self.begin(ctx, head, inbox);
            }
            Ok(Part::Data(piece)) => self.deliver(ctx, |body| body.push(piece)),
            Ok(Part::End(end)) => self.deliver(ctx, |body| body.end(end)),
            Ok(other) => ctx.fire_read(Message::from(other)),
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.advance(ctx);
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_writability_changed();
        self.woken(ctx)
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<Draining>() {
            self.draining = true;
            self.advance(ctx);
        }
        ctx.fire_user_event(event);
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if let Some(fault) = error.downcast_ref::<HttpError>() {
            self.deliver(ctx, |body| body.fail(fault.clone()));
        } else if error.is_disconnect() {
            self.waiting = None;
            ctx.close();
        } else {
            ctx.fire_error(error);
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.waiting = None;
        ctx.fire_inactive();
        Ok(())
    }
}
