//! The other end of a channel, as an async function sees it.

use std::any::Any;
use std::cell::Cell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker, ready};
use std::time::Duration;
use std::{fmt, io};

use super::inbox::{Inbox, Item};
use super::lease::Lease;
use super::waits::{Counted, Waits};
use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::message::Message;
use crate::pipeline::Context;

/// After so many writes in one poll, the pipeline's events and the loop's other work get a turn.
pub(super) const WRITES_PER_POLL: u8 = 128;

/// How far a graceful shutdown has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Drain {
    NotAsked,
    /// Messages that had arrived before it may still be in the decoders.
    Asked,
    /// It is on its way through the pipeline again, behind those messages.
    Repeated,
    /// No message is before it.
    Due,
}

/// What a [`Peer`] and its handler both reach.
pub(super) struct Shared<T> {
    pub(super) lease: Lease,
    pub(super) inbox: Inbox<T>,
    pub(super) waits: Waits,
    /// Only messages are happening: reads are not held, nothing is queued behind the inbox's first
    /// place, nothing has ended or is timed, and there is no other waker. Both sides then skip
    /// those checks.
    pub(super) is_plain: Cell<bool>,
    pub(super) has_input_ended: Cell<bool>,
    pub(super) drain: Cell<Drain>,
    pub(super) writes_left: Cell<u8>,
}

impl<T> Shared<T> {
    pub(super) fn new(waker: Waker) -> Self {
        Self {
            lease: Lease::default(),
            inbox: Inbox::new(),
            waits: Waits::new(waker),
            is_plain: Cell::new(false),
            has_input_ended: Cell::new(false),
            drain: Cell::new(Drain::NotAsked),
            writes_left: Cell::new(0),
        }
    }

    fn register(&self, waker: &Waker) {
        self.is_plain.set(false);
        self.waits.register(waker);
    }
}

/// Something that has happened on a channel: see [`Peer::next_event`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<T> {
    /// A message has arrived.
    Message(T),
    /// Another handler or the application has fired a user event.
    User(Message),
    /// A graceful shutdown was asked for. It comes once, after the messages that had arrived.
    Drain,
    /// The peer will send no more, or the channel has closed. Every later call gives this again.
    End,
}

/// The other end of a [`Conversation`](super::Conversation), whose messages are of type `T`.
///
/// The channel is read only while a future of [`next`](Self::next), [`require`](Self::require) or
/// [`next_event`](Self::next_event) waits. Dropping one of those loses no message, and dropping an
/// unfinished [`send`](Self::send) writes nothing, so all can be raced against other futures. The
/// methods take `&self`, so that one part of a function can read while another writes.
pub struct Peer<T> {
    shared: Rc<Shared<T>>,
    channel: Channel,
    has_reported_drain: Cell<bool>,
}

/// # Reading
impl<T> Peer<T> {
    pub(super) fn new(shared: Rc<Shared<T>>, channel: Channel) -> Self {
        Self { shared, channel, has_reported_drain: Cell::new(false) }
    }

    /// The next message, or `None` when the conversation should end: the peer has finished, or a
    /// graceful shutdown was asked for and the messages that had arrived are used up. User events
    /// pass on to later handlers.
    ///
    /// # Errors
    /// An error event of the pipeline, in its place among the messages, or [`Error::TimedOut`].
    /// After one that costs a single message, such as a line that is too long, reading can go on.
    #[inline]
    pub fn next(&self) -> impl Future<Output = Result<Option<T>>> {
        self.read(Some, |peer, waker| peer.poll_message(waker, true))
    }

    /// The next message, in the middle of an exchange. A graceful shutdown does not end the wait.
    ///
    /// # Errors
    /// As [`next`](Self::next), and [`io::ErrorKind::UnexpectedEof`] if the peer has finished.
    #[inline]
    pub fn require(&self) -> impl Future<Output = Result<T>> {
        let early = || {
            io::Error::new(io::ErrorKind::UnexpectedEof, "the input ended where a message was due")
        };
        self.read(std::convert::identity, move |peer, waker| {
            peer.poll_message(waker, false).map(|next| next?.ok_or_else(|| early().into()))
        })
    }

    /// Like [`next`](Self::next), for a conversation that wants user events too, or tells a
    /// shutdown from the end of input.
    ///
    /// # Errors
    /// As [`next`](Self::next).
    pub fn next_event(&self) -> impl Future<Output = Result<Event<T>>> {
        self.read(Event::Message, |peer, waker| {
            let event = ready!(peer.poll_event(waker, !peer.has_reported_drain.get()))?;
            if matches!(event, Event::Drain) {
                peer.has_reported_drain.set(true);
            }
            Poll::Ready(Ok(event))
        })
    }

    #[inline]
    fn read<R>(
        &self,
        wrap: impl Fn(T) -> R,
        otherwise: impl Fn(&Self, &Waker) -> Poll<Result<R>>,
    ) -> impl Future<Output = Result<R>> {
        let shared = &*self.shared;
        let reader = shared.waits.readers.add();
        poll_fn(move |cx| {
            let _reader = &reader;
            if let Some(message) = shared.inbox.take_first() {
                Poll::Ready(Ok(wrap(message)))
            } else if shared.is_plain.get() && shared.waits.is_own(cx.waker()) {
                shared.waits.starved.set(true);
                Poll::Pending
            } else {
                otherwise(self, cx.waker())
            }
        })
    }

    #[inline(never)]
    fn poll_message(&self, waker: &Waker, heeds_drain: bool) -> Poll<Result<Option<T>>> {
        loop {
            match ready!(self.poll_event(waker, heeds_drain))? {
                Event::Message(message) => return Poll::Ready(Ok(Some(message))),
                Event::User(event) => self.with_context(|ctx| ctx.fire_user_event(event))?,
                Event::Drain | Event::End => return Poll::Ready(Ok(None)),
            }
        }
    }

    fn poll_event(&self, waker: &Waker, heeds_drain: bool) -> Poll<Result<Event<T>>> {
        let shared = &*self.shared;
        Poll::Ready(match shared.inbox.pop() {
            Some(Item::Message(message)) => Ok(Event::Message(message)),
            Some(Item::User(event)) => Ok(Event::User(event)),
            Some(Item::Error(error)) => Err(error),
            None if shared.has_input_ended.get() => Ok(Event::End),
            None if heeds_drain && shared.drain.get() == Drain::Due => Ok(Event::Drain),
            None if let Some(expiry) = shared.waits.read_expiry.take() => Err(expiry),
            None => {
                shared.waits.starved.set(true);
                shared.register(waker);
                return Poll::Pending;
            }
        })
    }
}

/// # Writing
impl<T> Peer<T> {
    /// Waits until the channel [is writable](Channel::is_writable), then writes and flushes
    /// `message`. Nothing else happens on the channel between that write and the code that follows.
    ///
    /// # Errors
    /// [`Error::Closed`], [`Error::TimedOut`], or an error event that no message stands before. A
    /// write that fails later is such an event, so the next call reports it.
    #[inline]
    pub fn send(&self, message: impl Any + Send) -> impl Future<Output = Result<()>> {
        self.when_writable(|ctx| ctx.write_and_flush(message))
    }

    /// Like [`send`](Self::send), without the flush, unless it has to wait.
    ///
    /// # Errors
    /// As [`send`](Self::send).
    #[inline]
    pub fn write(&self, message: impl Any + Send) -> impl Future<Output = Result<()>> {
        self.when_writable(|ctx| ctx.write(message))
    }

    /// Sends what was written.
    pub fn flush(&self) {
        self.shared.lease.with(|ctx| ctx.flush());
    }

    #[inline]
    fn when_writable(
        &self,
        write: impl FnOnce(&mut Context<'_>),
    ) -> impl Future<Output = Result<()>> {
        let (shared, mut write, mut writer) = (&*self.shared, Some(write), None);
        poll_fn(move |cx| {
            if !(shared.is_plain.get() && shared.writes_left.get() > 0 && self.is_writable()) {
                ready!(self.poll_writable(cx.waker(), &mut writer))?;
            }
            shared.writes_left.set(shared.writes_left.get() - 1);
            Poll::Ready(self.with_context(write.take().expect("a finished write is not polled")))
        })
    }

    #[inline(never)]
    fn poll_writable<'a>(
        &'a self,
        waker: &Waker,
        writer: &mut Option<Counted<'a>>,
    ) -> Poll<Result<()>> {
        let shared = &*self.shared;
        *writer = None;
        if let Some(error) = shared.inbox.take_error() {
            return Poll::Ready(Err(error));
        } else if !self.is_writable() {
            self.flush();
        }
        if !self.channel.is_active() {
            Poll::Ready(Err(Error::Closed))
        } else if self.is_writable() && shared.writes_left.get() > 0 {
            Poll::Ready(Ok(()))
        } else if self.is_writable() {
            waker.wake_by_ref();
            Poll::Pending
        } else if self.with_context(|ctx| ctx.has_output_failed())? {
            Poll::Ready(Err(Error::Closed))
        } else if let Some(expiry) = shared.waits.write_expiry.take() {
            Poll::Ready(Err(expiry))
        } else {
            *writer = Some(shared.waits.writers.add());
            shared.register(waker);
            Poll::Pending
        }
    }

    #[inline]
    fn is_writable(&self) -> bool {
        self.channel.is_writable()
    }
}

/// # The channel
impl<T> Peer<T> {
    /// The channel.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// Calls `action` at once with the conversation's own [`Context`]: to edit the pipeline, fire
    /// an event or shut down the output, say. Its timer belongs to
    /// [`set_timeout`](Self::set_timeout).
    ///
    /// A conversation that [removes itself](Context::remove_self) hands the channel, still open, to
    /// the other handlers, and is dropped when it next waits.
    ///
    /// # Errors
    /// [`Error::Unsupported`] inside another call of this, or while the function is being dropped.
    #[inline]
    pub fn with_context<R>(&self, action: impl FnOnce(&mut Context<'_>) -> R) -> Result<R> {
        let absent = || Error::unsupported("lend its context twice, or outside its conversation");
        self.shared.lease.with(action).ok_or_else(absent)
    }

    /// Limits each wait for the peer, be it for a message or for room to write, to `limit`. The
    /// wait then fails with [`Error::TimedOut`], and the conversation can go on. Part of a message
    /// does not count as progress. There is no limit at first, nor after `None`.
    ///
    /// [`task::timeout`](crate::task::timeout) limits a single wait, or a whole exchange.
    pub fn set_timeout(&self, limit: impl Into<Option<Duration>>) {
        self.shared.is_plain.set(false);
        self.shared.waits.timeout.set(limit.into());
    }

    /// Whether a graceful shutdown was asked for.
    pub fn is_draining(&self) -> bool {
        self.shared.drain.get() != Drain::NotAsked
    }

    /// Completes when a graceful shutdown is asked for, for a conversation that is not reading.
    pub fn draining(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| {
            if self.is_draining() {
                return Poll::Ready(());
            } else if !self.shared.waits.is_own(cx.waker()) {
                self.shared.register(cx.waker());
            }
            Poll::Pending
        })
    }
}

impl<T> fmt::Debug for Peer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Peer").field(&self.channel).finish()
    }
}
