//! What a channel has given to its transport, and how much of it has gone.

use std::io;

use bytes::BytesMut;

use super::outbound::{Outbound, Progress};
use super::{Io, Transport};
use crate::error::{Error, Result};
use crate::future::Promise;

#[derive(Default)]
pub(crate) struct Outbox {
    /// Borrowed from the loop while there is something to send.
    queue: Option<Box<Outbound>>,
    /// Bytes that were passed on at once, to a parent that has not sent them yet.
    passed_on: usize,
    sent: u64,
}

impl Outbox {
    #[inline]
    pub(super) fn queue(&mut self, io: &mut Io) -> &mut Outbound {
        self.queue.get_or_insert_with(|| io.buffers.lend())
    }

    #[inline]
    pub(super) fn pass_on(&mut self, bytes: usize) {
        self.passed_on += bytes;
    }

    /// The parent has sent `bytes` of those that were passed on to it.
    #[inline]
    pub(crate) fn sent_by_parent(&mut self, bytes: usize) {
        let bytes = bytes.min(self.passed_on);
        self.passed_on -= bytes;
        self.sent += bytes as u64;
    }

    /// Queues the bytes that `fill` appends, or gives the promise back if it fails.
    #[inline]
    pub(crate) fn write_in_place(
        &mut self,
        io: &mut Io,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) -> Result<(), super::Refused> {
        let queue = self.queue(io);
        match queue.push_in_place(fill) {
            Ok(()) => queue.promise(promise),
            Err(error) => return Err(super::Refused(promise, error)),
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn is_pending(&self) -> bool {
        self.queue.is_some()
    }

    #[inline]
    pub(crate) fn has_flushed(&self) -> bool {
        self.queue.as_ref().is_some_and(|queue| queue.has_flushed())
    }

    /// Marks all that is queued to be sent. Returns its weight, if there is any.
    #[inline]
    pub(crate) fn flush(&mut self) -> Option<usize> {
        let queue = self.queue.as_mut()?;
        queue.flush();
        Some(queue.weight())
    }

    /// How much counts toward writability. A file counts little, since it holds no memory.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.weight()) + self.passed_on
    }

    #[inline]
    pub(crate) fn sent(&self) -> u64 {
        self.sent
    }

    /// How many bytes wait, with files at their full length.
    #[inline]
    pub(crate) fn unsent(&self) -> u64 {
        self.queue.as_ref().map_or(0, |queue| queue.unsent()) + self.passed_on as u64
    }

    #[inline(always)]
    pub(crate) fn send_once(&mut self, transport: &mut Transport) -> io::Result<Progress> {
        let Some(queue) = &mut self.queue else { return Ok(Progress::FULL) };
        let progress = transport.send(queue)?;
        self.sent += progress.bytes as u64;
        Ok(progress)
    }

    /// Completes the writes that have gone, and gives an empty queue back to the loop.
    #[inline]
    pub(crate) fn settle(&mut self, io: &mut Io) {
        if let Some(queue) = &mut self.queue {
            queue.complete_sent();
        }
        if let Some(empty) = self.queue.take_if(|queue| queue.is_empty()) {
            io.buffers.take_back(empty);
        }
    }

    /// Fails every write that has not gone.
    pub(crate) fn fail(&mut self, error: &Error) {
        self.passed_on = 0;
        if let Some(mut queue) = self.queue.take() {
            queue.complete_sent();
            queue.fail_all(error);
        }
    }
}
