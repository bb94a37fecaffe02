//! The last handler of an HTTP/1 connection or of a stream: it writes a job's request, and gives its
//! caller the response.

use std::io;
use std::sync::Arc;
use std::task::{self, Poll};

use http::{Method, StatusCode};
use netcore::{Context, Error, Handler, Message, Result};

use super::host::{Host, Next, Seat};
use super::job::{Answer, Deadline, Failure, Incoming, Job, Order};
use super::multiplexed::Multiplexed;
use super::switched::Switched;
use super::witness::EndedAfter;
use crate::client::agent::body::{Content, Upload};
use crate::client::agent::error::{ClientFault, Step};
use crate::client::agent::pipe::{self, Flow, Piece};
use crate::client::agent::protocol::Verdict;
use crate::rules::RestUnwanted;
use crate::{BodyEnd, HttpError, InvalidMessage, Part, Request, ResponseHead};

const MAX_INTERIM_RESPONSES: usize = 128;
/// After this many pieces of a body, other channels have their turn.
const PIECES_PER_TURN: usize = 16;

pub(super) struct Carrier {
    post: Post,
    exchange: Option<Exchange>,
}

enum Post {
    Connection(Seat),
    /// With its job until it has started.
    Stream(Arc<Host>, Arc<Multiplexed>, Option<Job>),
    /// It takes no more jobs, and no longer counts.
    Left,
}

struct Exchange {
    receiving: Receiving,
    sending: Sending,
    deadline: Option<Deadline>,
    receipt: Receipt,
    is_connect: bool,
    interim_responses: usize,
}

enum Receiving {
    Head(Job),
    Body(pipe::Writer),
}

enum Sending {
    Streaming(Box<Upload>),
    /// A streamed body is kept in case it must be sent again.
    Done(Option<Box<Upload>>),
}

/// Whether the server's system has had any of the request. Only then can the server have processed it.
#[derive(PartialEq)]
enum Receipt {
    /// It does not matter, or cannot be known.
    Unknown,
    /// The server had acknowledged this much before the request.
    Counting(u64),
    /// The server ended its side, and that end acknowledged none of the request.
    Never,
}

impl Carrier {
    pub(super) fn of_connection(seat: Seat) -> Self {
        Self { post: Post::Connection(seat), exchange: None }
    }

    pub(super) fn of_stream(host: Arc<Host>, connection: Arc<Multiplexed>, job: Job) -> Self {
        Self { post: Post::Stream(host, connection, Some(job)), exchange: None }
    }

    fn host(&self) -> Option<&Arc<Host>> {
        match &self.post {
            Post::Connection(Seat { host, .. }) | Post::Stream(host, ..) => Some(host),
            Post::Left => None,
        }
    }

    /// Starts the next job, or finds that there is none.
    fn look_for_work(&mut self, ctx: &mut Context<'_>) {
        while self.exchange.is_none() {
            let next = match &mut self.post {
                Post::Connection(_) if !ctx.channel().is_active() => Next::Leave,
                Post::Connection(seat) => seat.next(|| ctx.waker()),
                Post::Stream(.., job) => job.take().map_or(Next::Leave, Next::Carry),
                Post::Left => Next::Stay,
            };
            match (next, self.host()) {
                (Next::Carry(job), _) => self.start(ctx, job),
                (Next::Rest, Some(host)) => return ctx.set_timer(host.route.settings.idle_timeout),
                (Next::Leave, _) => return self.leave(ctx),
                _ => return,
            }
        }
    }

    fn leave(&mut self, ctx: &mut Context<'_>) {
        self.post = Post::Left;
        ctx.cancel_timer();
        ctx.close();
    }

    fn start(&mut self, ctx: &mut Context<'_>, job: Job) {
        let Some(Order { mut head, body, deadline, is_idempotent }) = job.start(ctx.waker()) else {
            return;
        };
        match deadline {
            Some(late) if late.at <= ctx.now() => {
                return job.reply(Err(Failure::for_good(Step::Connect, late.error())));
            }
            Some(deadline) => ctx.set_timer_at(deadline.at),
            None => ctx.cancel_timer(),
        }
        let (mut receipt, is_connect) = (Receipt::Unknown, head.method() == Method::CONNECT);
        if let Post::Connection(Seat { host, .. }) = &self.post {
            host.route.address_to_proxy(&mut head);
            if !is_idempotent {
                receipt = Receipt::Counting(ctx.bytes_delivered());
            }
        }
        let sending = match body.0 {
            Content::Whole(bytes) => {
                let request = Request::from_parts(head, bytes, BodyEnd::new());
                ctx.write(Message::from(Part::Request(request)));
                Sending::Done(None)
            }
            Content::Streamed(upload) => {
                if let Some(length) = upload.length {
                    head.headers_mut().set_content_length(length);
                }
                ctx.write(head);
                // By then a refusal of the head has come.
                ctx.wake_later();
                Sending::Streaming(upload)
            }
        };
        ctx.flush();
        let receiving = Receiving::Head(job);
        self.exchange = Some(Exchange {
            receiving,
            sending,
            deadline,
            receipt,
            is_connect,
            interim_responses: 0,
        });
    }

    /// Writes as much of a streamed body as is there and is wanted.
    fn pump(&mut self, ctx: &mut Context<'_>) {
        let Some(Exchange { sending, .. }) = &mut self.exchange else { return };
        let Sending::Streaming(upload) = sending else { return };
        let waker = ctx.waker();
        for left in (0..PIECES_PER_TURN).rev() {
            if !ctx.is_writable() {
                break;
            }
            match upload.poll(&mut task::Context::from_waker(&waker)) {
                Poll::Pending => break,
                Poll::Ready(Ok(Piece::Data(data))) if data.is_empty() => {}
                Poll::Ready(Ok(Piece::Data(data))) => ctx.write(data),
                Poll::Ready(Ok(Piece::End(end))) => {
                    ctx.write(end);
                    *sending = Sending::Done(Some(std::mem::take(upload)));
                    break;
                }
                Poll::Ready(Err(cause)) => {
                    return self.fail(ctx, Step::Send, cause, Verdict::Failed);
                }
            }
            if left == 0 {
                waker.wake_by_ref();
            }
        }
        ctx.flush();
    }

    fn note_answer(&self, head: &ResponseHead) {
        let Some(host) = self.host() else { return };
        host.note_answer();
        if head.status() == StatusCode::MISDIRECTED_REQUEST {
            // A server that does not speak for the origin announces nothing (RFC 7838, section 6).
            return;
        }
        host.hear(head.headers());
        if let Post::Stream(_, connection, _) = &self.post {
            connection.note_answer(host);
        }
    }

    /// Leaves an alternative that has answered 421, and returns whether the call goes elsewhere.
    fn evade_misdirection(&mut self, ctx: &mut Context<'_>, part: &Part) -> bool {
        let status = match part {
            Part::Response(whole) => whole.status(),
            Part::ResponseHead(head) => head.status(),
            _ => return false,
        };
        let Post::Stream(host, connection, _) = &self.post else { return false };
        if status != StatusCode::MISDIRECTED_REQUEST || !connection.is_alternative() {
            return false;
        }
        connection.give_up(host);
        let is_whole = matches!(self.exchange, Some(Exchange { sending: Sending::Done(None), .. }));
        if is_whole {
            self.fail(ctx, Step::Head, ClientFault::Status(status).into(), Verdict::Unsuited);
        }
        is_whole
    }

    /// A time limit has run out.
    fn note_lateness(&self) {
        if let Post::Stream(host, connection, _) = &self.post
            && let Some(Exchange { receiving: Receiving::Head(_), .. }) = self.exchange
        {
            connection.note_miss(host);
        }
    }

    fn answer(&mut self, job: Job, head: ResponseHead, body: Incoming) {
        self.note_answer(&head);
        job.reply(Ok(Answer { head, body }));
    }

    fn take_part(&mut self, ctx: &mut Context<'_>, part: Part, mut exchange: Exchange) {
        match (part, exchange.receiving) {
            (Part::Response(whole), Receiving::Head(job)) => {
                let (head, bytes, end) = whole.into_parts();
                if exchange.is_connect && head.status().is_success()
                    || head.status() == StatusCode::SWITCHING_PROTOCOLS
                {
                    let _ = ctx.pipeline().remove("witness");
                    return self.answer(job, head, Incoming::Switched(Switched::replacing(ctx)));
                }
                // The connection is free before its caller hears, and so serves the next call.
                self.note_answer(&head);
                self.finish(ctx, &exchange.sending);
                return job.reply(Ok(Answer { head, body: Incoming::Whole(bytes, end) }));
            }
            (Part::ResponseHead(head), Receiving::Head(job)) => {
                let (writer, reader) = pipe::pipe();
                writer.watch(&ctx.waker());
                self.answer(job, head, Incoming::Streamed(reader));
                exchange.receiving = Receiving::Body(writer);
                exchange.forget_sent_body();
            }
            (Part::Data(data), Receiving::Body(writer)) => {
                if writer.push(data) == Flow::Stop {
                    ctx.hold_reads();
                }
                exchange.receiving = Receiving::Body(writer);
            }
            (Part::End(end), Receiving::Body(writer)) => {
                ctx.release_reads();
                self.finish(ctx, &exchange.sending);
                return writer.end(|| Ok(end));
            }
            (_, receiving) => {
                exchange.receiving = receiving;
                exchange.interim_responses += 1;
            }
        }
        let is_flooded = exchange.interim_responses > MAX_INTERIM_RESPONSES;
        self.exchange = Some(exchange);
        if is_flooded {
            let fault = ClientFault::TooManyInterimResponses(MAX_INTERIM_RESPONSES);
            self.fail(ctx, Step::Head, fault.into(), Verdict::Failed);
        }
    }

    /// The response is whole. If the request is not, the server has no use for the rest.
    fn finish(&mut self, ctx: &mut Context<'_>, sending: &Sending) {
        match (&self.post, sending) {
            (Post::Connection(_), Sending::Done(_)) if ctx.channel().queued_bytes() == 0 => {
                self.look_for_work(ctx);
            }
            // The stream closes by itself.
            (Post::Stream(..), Sending::Done(_)) if ctx.is_writable() => self.post = Post::Left,
            _ => self.quit(ctx),
        }
    }

    fn quit(&mut self, ctx: &mut Context<'_>) {
        self.post = Post::Left;
        ctx.abort();
    }

    fn fail(&mut self, ctx: &mut Context<'_>, step: Step, cause: Error, verdict: Verdict) {
        let Some(Exchange { receiving, sending, .. }) = self.exchange.take() else { return };
        self.quit(ctx);
        match (receiving, sending) {
            (Receiving::Body(writer), _) => writer.end(|| Err(cause)),
            (Receiving::Head(job), Sending::Done(None)) => {
                job.reply(Err(Box::new(Failure { step, cause, verdict, unsent: None })));
            }
            (Receiving::Head(job), Sending::Streaming(upload) | Sending::Done(Some(upload))) => {
                job.reply(Err(Box::new(Failure { step, cause, verdict, unsent: upload.rewind() })));
            }
        }
    }

    fn judge(&self, exchange: &Exchange, error: &Error) -> Verdict {
        let verdict = match &self.post {
            Post::Stream(host, connection, _) => connection.judge(host, error),
            Post::Connection(Seat { host, .. })
                if error.is_disconnect()
                    || error.downcast_ref() == Some(&HttpError::NoResponse) =>
            {
                host.distrust_idle();
                match exchange.receipt {
                    Receipt::Never if host.has_answered() => Verdict::GoneAway,
                    _ => Verdict::Lost,
                }
            }
            _ => Verdict::Failed,
        };
        let may_be_stale = self.host().is_some_and(|host| host.has_answered());
        match verdict {
            Verdict::TimedOut => verdict,
            _ if exchange.interim_responses > 0 => Verdict::Failed,
            Verdict::Lost if !may_be_stale => Verdict::Failed,
            verdict => verdict,
        }
    }
}

impl Exchange {
    /// Once the response has begun nothing is sent again, and whoever still feeds the body hears so.
    fn forget_sent_body(&mut self) {
        if let (Receiving::Body(_), Sending::Done(kept)) = (&self.receiving, &mut self.sending) {
            *kept = None;
        }
    }

    fn stop_upload(&mut self) {
        if let Sending::Streaming(upload) = &mut self.sending {
            self.sending = Sending::Done(Some(std::mem::take(upload)));
            self.forget_sent_body();
        }
    }

    fn step(&self) -> Step {
        if let Sending::Streaming(_) = self.sending { Step::Send } else { Step::Head }
    }
}

impl Handler for Carrier {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.look_for_work(ctx);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        if let Ok(part) = Part::try_from(message)
            && !self.evade_misdirection(ctx, &part)
            && let Some(exchange) = self.exchange.take()
        {
            self.take_part(ctx, part, exchange);
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let flow = match self.exchange.as_ref().map(|exchange| &exchange.receiving) {
            None => {
                self.look_for_work(ctx);
                return Ok(());
            }
            Some(Receiving::Head(job)) if job.is_wanted() => Flow::Go,
            Some(Receiving::Head(_)) => Flow::Unwanted,
            Some(Receiving::Body(writer)) => writer.watch(&ctx.waker()),
        };
        match flow {
            Flow::Go => ctx.release_reads(),
            Flow::Stop => {}
            Flow::Unwanted => self.fail(ctx, Step::Head, Error::Cancelled, Verdict::Failed),
        }
        self.pump(ctx);
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.pump(ctx);
        Ok(())
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        if let (Some(EndedAfter(bytes)), Some(exchange)) =
            (event.downcast_ref(), &mut self.exchange)
            && exchange.receipt == Receipt::Counting(*bytes)
        {
            exchange.receipt = Receipt::Never;
        } else if event.is::<RestUnwanted>() {
            self.exchange.iter_mut().for_each(Exchange::stop_upload);
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.exchange.as_ref().map(|exchange| (exchange.step(), exchange.deadline)) {
            Some((step, Some(deadline))) => {
                self.note_lateness();
                self.fail(ctx, step, deadline.error(), Verdict::Failed);
            }
            Some(_) => {}
            None => self.leave(ctx),
        }
        Ok(())
    }

    /// The call reports it, so it is not logged.
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        let Some(exchange) = &self.exchange else {
            self.leave(ctx);
            return Ok(());
        };
        let is_ours = error.downcast_ref::<InvalidMessage>().is_some()
            || matches!(error.downcast_ref(), Some(HttpError::WriteTimeout(_)));
        let step = if is_ours { Step::Send } else { exchange.step() };
        let verdict = self.judge(exchange, &error);
        let is_late = verdict == Verdict::TimedOut;
        if is_late || matches!(error.downcast_ref(), Some(HttpError::HeadTimeout(_))) {
            self.note_lateness();
        }
        let error =
            if is_late { io::Error::new(io::ErrorKind::TimedOut, error).into() } else { error };
        self.fail(ctx, step, error, verdict);
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.exchange.as_ref().map(|exchange| &exchange.receiving) {
            None => self.post = Post::Left,
            Some(_) if ctx.event_loop().is_shutting_down() => self.error(ctx, Error::ShutDown)?,
            Some(Receiving::Head(_)) => self.error(ctx, HttpError::NoResponse.into())?,
            Some(Receiving::Body(_)) => self.error(ctx, HttpError::Incomplete.into())?,
        }
        Ok(())
    }
}
