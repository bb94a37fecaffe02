//! The record of how a channel ended, and the futures that wait for it.

use std::mem;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use super::shared::Shared;
use super::{Channel, Operation};
use crate::contain;
use crate::error::{Error, Result};
use crate::future::{ChannelFuture, Promise};

/// Why a channel has closed: see [`Channel::close_cause`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum CloseCause {
    /// This side closed or drained it.
    Asked,
    /// The peer had finished sending before this side closed.
    PeerClosed,
    /// It was aborted, or closed with a reset.
    Aborted,
    /// Its loop was shut down.
    ShutDown,
    /// The transport failed, a handler panicked, an error reached the tail, or the peer did not
    /// take what was written.
    Failed(Error),
}

/// The part of the record that needs no lock and no allocation. Only the loop sets it.
#[derive(Default)]
pub(super) struct Cause {
    kind: AtomicU8,
    /// Written bytes did not reach the peer, or may not have.
    lost: AtomicBool,
}

impl Cause {
    pub(super) const ASKED: u8 = 1;
    pub(super) const PEER_CLOSED: u8 = 2;
    pub(super) const SHUT_DOWN: u8 = 3;
    pub(super) const ABORTED: u8 = 4;

    /// The first one stands, except that an abort overrides an orderly end.
    #[inline]
    pub(super) fn note(&self, cause: u8) {
        if cause == Self::ABORTED || self.kind.load(Ordering::Relaxed) == 0 {
            self.kind.store(cause, Ordering::Release);
        }
    }
}

#[derive(Default)]
pub(super) struct Ending {
    /// The first failure.
    failure: Option<Error>,
    /// A write through a handle came too late.
    refused_write: bool,
    /// Why the first unwatched write failed, on a channel that may have gone on.
    dropped_write: Option<Error>,
    closed: Option<(Promise, ChannelFuture)>,
    /// Those who asked for the close, and whether a write of theirs had been refused by then.
    askers: Vec<(Promise, bool)>,
    /// Dropped with the socket.
    guards: Vec<Box<dyn Send>>,
}

impl Ending {
    fn verdict(&self, cause: &Cause, refused_write: bool) -> Result<()> {
        if cause.lost.load(Ordering::Acquire) || refused_write {
            return Err(self.failure.clone().unwrap_or(Error::Closed));
        }
        self.dropped_write.clone().map_or(Ok(()), Err)
    }

    pub(super) fn keep(&mut self, guards: Vec<Box<dyn Send>>) {
        self.guards = guards;
    }
}

impl Shared {
    pub(super) fn note_failure(&self, error: &Error) {
        self.details.lock().extras_mut().ending.failure.get_or_insert_with(|| error.clone());
    }

    pub(super) fn failure(&self) -> Option<Error> {
        self.details.lock().extras()?.ending.failure.clone()
    }

    pub(super) fn note_loss(&self) {
        self.cause.lost.store(true, Ordering::Release);
    }

    pub(super) fn note_dropped_write(&self, error: &Error) {
        self.details.lock().extras_mut().ending.dropped_write.get_or_insert_with(|| error.clone());
    }

    pub(super) fn note_refused_write(&self) {
        self.details.lock().extras_mut().ending.refused_write = true;
    }

    /// Completes the futures of the close.
    pub(super) fn finish(&self) {
        let mut details = self.details.lock();
        self.set_finished(&mut details);
        if details.extras().is_none() {
            return;
        }
        let ending = &mut details.extras_mut().ending;
        let (closed, guards) = (ending.closed.take(), mem::take(&mut ending.guards));
        let askers = mem::take(&mut ending.askers).into_iter();
        let verdicts: Vec<_> =
            askers.map(|(asker, refused)| (asker, ending.verdict(&self.cause, refused))).collect();
        drop(details);
        contain::run("a connection's guard", || drop(guards));
        verdicts.into_iter().for_each(|(asker, verdict)| asker.complete(verdict));
        closed.into_iter().for_each(|(promise, _)| promise.succeed());
    }
}

/// The promise of a close, on its way through the loop's queue behind the writes that it speaks
/// for. Wherever it is dropped, it begins to wait for the verdict.
#[derive(Default)]
pub(crate) struct CloseWatch(Promise);

impl CloseWatch {
    pub(crate) fn new(promise: Promise) -> Self {
        Self(promise)
    }
}

impl Drop for CloseWatch {
    fn drop(&mut self) {
        let promise = mem::take(&mut self.0);
        let Some(channel) = promise.channel().cloned() else { return };
        // Writes in the queue of a closed channel never arrive.
        let stranded = !channel.is_open() && channel.0.writability.in_transit() > 0;
        let mut details = channel.0.details.lock();
        let finished = channel.0.is_finished(&details);
        let ending = &mut details.extras_mut().ending;
        let refused = stranded || ending.refused_write;
        if !finished {
            return ending.askers.push((promise, refused));
        }
        let verdict = ending.verdict(&channel.0.cause, refused);
        drop(details);
        promise.complete(verdict);
    }
}

/// # Ending
impl Channel {
    /// Sends what was written, and closes.
    ///
    /// The future succeeds only when the peer's system has acknowledged every byte that was written
    /// before this call. Handlers hear `inactive` earlier, as soon as our own system has them all.
    /// If the channel has closed already, the future says whether that lost anything. For a child
    /// channel, other than a QUIC stream, it is enough that the parent has sent them.
    ///
    /// It fails with [`Error::CloseTimeout`] at the
    /// [close timeout](crate::ChannelOptions::close_timeout), and otherwise with what ended the
    /// connection.
    pub fn close(&self) -> ChannelFuture {
        self.submit_watched(|promise| Operation::Close(CloseWatch::new(promise)))
    }

    /// Asks the handlers to [finish what they are doing](crate::Handler::drain) and close. A
    /// listener first accepts the connections that wait. The future is as that of
    /// [`close`](Self::close).
    pub fn drain(&self) -> ChannelFuture {
        self.submit_watched(|promise| Operation::Drain(CloseWatch::new(promise)))
    }

    /// Closes at once: no handler is asked, what is queued is dropped, and a TCP peer sees a
    /// reset. It also ends a close that is still waiting. Returns the
    /// [close future](Self::close_future).
    pub fn abort(&self) -> ChannelFuture {
        self.submit(Operation::Abort);
        self.close_future()
    }

    /// Like [`close`](Self::close), but ends with a reset once the peer has acknowledged
    /// everything. That is how a proxy passes on a failure: the peer gets what there is, and does
    /// not take it for the whole. The reset also comes at the close timeout. A Unix socket has none,
    /// so its peer sees an ordinary end.
    pub fn close_with_reset(&self) -> ChannelFuture {
        self.submit_watched(|promise| Operation::CloseWithReset(CloseWatch::new(promise)))
    }

    /// Whether it has been aborted, or is to end in a reset.
    pub(crate) fn is_aborted(&self) -> bool {
        self.0.cause.kind.load(Ordering::Relaxed) == Cause::ABORTED
    }

    pub(crate) fn fail_close(&self, error: &Error) {
        self.0.note_failure(error);
        self.0.note_loss();
    }

    /// Completes when the channel has closed, its handlers are removed, and it no longer waits for
    /// its peer. It never fails: [`close`](Self::close) says whether the peer has everything, and
    /// [`close_cause`](Self::close_cause) says why it closed.
    pub fn close_future(&self) -> ChannelFuture {
        let mut details = self.0.details.lock();
        if self.0.is_finished(&details) {
            let (promise, future) = self.promise();
            promise.succeed();
            return future;
        }
        details.extras_mut().ending.closed.get_or_insert_with(|| self.promise()).1.clone()
    }

    /// Why the channel has closed, or `None` while it is open. Handlers can ask in `inactive`. It
    /// may still turn into a failure until the [close future](Self::close_future) completes.
    pub fn close_cause(&self) -> Option<CloseCause> {
        if self.is_open() {
            return None;
        }
        Some(match (self.0.failure(), self.0.cause.kind.load(Ordering::Acquire)) {
            (Some(error), _) => CloseCause::Failed(error),
            (None, Cause::PEER_CLOSED) => CloseCause::PeerClosed,
            (None, Cause::SHUT_DOWN) => CloseCause::ShutDown,
            (None, Cause::ABORTED) => CloseCause::Aborted,
            (None, _) => CloseCause::Asked,
        })
    }

    /// The error of an operation that was dropped because the channel had closed.
    pub(crate) fn closed_error(&self) -> Error {
        self.0.failure().filter(|error| matches!(error, Error::ShutDown)).unwrap_or(Error::Closed)
    }
}
