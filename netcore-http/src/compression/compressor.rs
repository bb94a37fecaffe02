//! The handler that compresses responses.

use std::collections::VecDeque;
use std::fmt;

use bytes::Bytes;
use http::Method;
use netcore::{Context, Error, FileRegion, Handler, Message, Promise, Result};

use super::encoder::Encoder;
use super::{Coding, CompressionOptions};
use crate::message::Switched;
use crate::{Part, Request, RequestHead, Response};

/// No more than this is compressed in one go, so that a large body does not stall the loop.
const SLICE: usize = 128 << 10;

/// Compresses responses, whole or streamed, in the coding that the request prefers.
///
/// It sets `Content-Encoding` and `Vary`, and weakens an `ETag`. A flush makes all that was written
/// decodable at once. A large piece or a file is compressed a slice at a time, as the client takes
/// it, and what is written meanwhile waits and counts toward writability.
#[doc(alias = "HttpContentCompressor")]
pub struct Compressor {
    options: CompressionOptions,
    /// What the present request prefers.
    coding: Option<Coding>,
    encoder: Option<Box<Encoder>>,
    /// Not empty exactly while a slice is on its way out.
    backlog: VecDeque<Job>,
}

enum Job {
    /// With the bytes that are held for it.
    Write(Message, Promise, usize),
    Flush,
    Close,
}

impl Compressor {
    /// A compressor with the default [`CompressionOptions`].
    pub fn new() -> Self {
        Self::with_options(&CompressionOptions::default())
    }

    /// A compressor with these options.
    pub fn with_options(options: &CompressionOptions) -> Self {
        Self { options: options.clone(), coding: None, encoder: None, backlog: VecDeque::new() }
    }

    fn is_large(&self, message: &Message) -> bool {
        self.encoder.is_some()
            && (message.downcast_ref::<Bytes>().is_some_and(|data| data.len() > SLICE)
                || message.downcast_ref::<FileRegion>().is_some_and(|file| !file.is_empty()))
    }

    fn write_now(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        promise: Promise,
    ) -> Result<()> {
        let part = match Part::try_from(message) {
            Ok(part) => part,
            Err(other) => {
                ctx.write_with(other, promise);
                return Ok(());
            }
        };
        match (part, &mut self.encoder) {
            (Part::Response(whole), None) => self.write_whole(ctx, whole, promise)?,
            (Part::ResponseHead(mut head), None) => {
                self.encoder = self.options.prepare(&mut head, None, self.coding).map(Box::new);
                ctx.write_with(head, promise);
            }
            (Part::Data(data), Some(encoder)) => ctx.write_with(encoder.write(&data)?, promise),
            (Part::End(end), encoder) => {
                if let Some(encoder) = encoder.take() {
                    ctx.write(encoder.finish(&[])?);
                }
                ctx.write_with(end, promise);
            }
            (other, _) => ctx.write_with(Message::from(other), promise),
        }
        Ok(())
    }

    fn write_whole(
        &mut self,
        ctx: &mut Context<'_>,
        whole: Response,
        promise: Promise,
    ) -> Result<()> {
        let (mut head, mut body, end) = whole.into_parts();
        let len = body.len() as u64;
        // A length that disagrees is left for the codec to judge: it is right only for HEAD.
        let agrees = head.headers().content_length().is_none_or(|declared| declared == len);
        match self.options.prepare(&mut head, Some(len), self.coding.filter(|_| agrees)) {
            Some(encoder) if body.len() > SLICE => {
                self.encoder = Some(Box::new(encoder));
                ctx.write(head);
                let (held, was_idle) = (body.len(), self.backlog.is_empty());
                ctx.hold_bytes(held)?;
                self.backlog.push_front(Job::Write(Message::new(end), promise, 0));
                self.backlog.push_front(Job::Write(Message::new(body), Promise::unwatched(), held));
                return if was_idle { self.work(ctx) } else { Ok(()) };
            }
            Some(encoder) => body = encoder.finish(&body)?,
            None => {}
        }
        let whole = Part::Response(Response::from_parts(head, body, end));
        ctx.write_with(Message::from(whole), promise);
        Ok(())
    }

    /// Does the jobs that wait, up to the first slice of a large one.
    fn work(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        while let Some(job) = self.backlog.pop_front() {
            match job {
                Job::Write(mut message, promise, held) if self.is_large(&message) => {
                    let sent = self.send_slice(ctx, &mut message);
                    self.backlog.push_front(Job::Write(message, promise, held));
                    // With a hole in the body, it must not seem to end well.
                    return sent.inspect_err(|error| self.give_up(ctx, error));
                }
                Job::Write(message, promise, held) => {
                    ctx.release_bytes(held);
                    let was_last = self.backlog.is_empty();
                    self.write_now(ctx, message, promise)?;
                    if was_last {
                        // Any job that waits now is one that this write has started on.
                        break;
                    }
                }
                Job::Flush => self.flush_now(ctx)?,
                Job::Close => ctx.close(),
            }
        }
        Ok(())
    }

    fn send_slice(&mut self, ctx: &mut Context<'_>, piece: &mut Message) -> Result<()> {
        let slice = match piece.downcast_mut::<FileRegion>() {
            Some(file) => file.read_chunk(SLICE)?,
            None => {
                piece.downcast_mut::<Bytes>().map(|data| data.split_to(SLICE)).unwrap_or_default()
            }
        };
        let output = self.encoder.as_mut().map(|encoder| encoder.write(&slice)).transpose()?;
        let waker = ctx.waker();
        match output.filter(|output| !output.is_empty()) {
            Some(output) => ctx.send(output).on_complete(|channel, sent| match sent {
                Ok(()) => waker.wake(),
                Err(_) => drop(channel.abort()),
            }),
            None => waker.wake(),
        }
        Ok(())
    }

    fn give_up(&mut self, ctx: &mut Context<'_>, error: &Error) {
        for job in self.backlog.drain(..) {
            if let Job::Write(_, promise, held) = job {
                ctx.release_bytes(held);
                promise.fail(error.clone());
            }
        }
        ctx.close();
    }

    fn flush_now(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Some(encoder) = &mut self.encoder {
            let output = encoder.flush()?;
            if !output.is_empty() {
                ctx.write(output);
            }
        }
        ctx.flush();
        Ok(())
    }
}

impl Handler for Compressor {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let whole = message.downcast_ref::<Request>().map(Request::head);
        if let Some(head) = whole.or_else(|| message.downcast_ref::<RequestHead>()) {
            let coding = self.options.negotiate(head.headers());
            self.coding = coding.filter(|_| head.method() != Method::CONNECT);
        }
        ctx.fire_read(message);
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        let was_idle = self.backlog.is_empty();
        if was_idle && !self.is_large(&message) {
            return self.write_now(ctx, message, promise);
        }
        let held = if message.is::<FileRegion>() { SLICE } else { message.size() };
        ctx.hold_bytes(held).inspect_err(|error| self.give_up(ctx, error))?;
        self.backlog.push_back(Job::Write(message, promise, held));
        if was_idle { self.work(ctx) } else { Ok(()) }
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.backlog.back() {
            None => self.flush_now(ctx)?,
            Some(Job::Flush) => {}
            Some(_) => self.backlog.push_back(Job::Flush),
        }
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        Switched::leave_on(ctx, event);
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.work(ctx)
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.backlog.is_empty() {
            ctx.close();
        } else {
            self.backlog.push_back(Job::Close);
        }
        Ok(())
    }
}

impl Default for Compressor {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Compressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Compressor").field("options", &self.options).finish_non_exhaustive()
    }
}
