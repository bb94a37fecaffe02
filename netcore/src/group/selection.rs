//! One operation on many channels, at the cost of one task for each loop.

use std::any::Any;

use super::GroupFuture;
use crate::channel::{CloseWatch, Operation};
use crate::event_loop::Task;
use crate::pipeline::TAIL;
use crate::{Channel, ChannelFuture, EventLoop, Message, Promise};

/// Some channels of a [`ChannelGroup`](crate::ChannelGroup), ready for one operation.
///
/// Each operation is that of [`Channel`], and keeps its order with the same thread's other
/// operations on those channels.
#[derive(Clone, Debug)]
#[must_use = "a selection does nothing until it is given an operation"]
pub struct Selection(pub(super) Vec<Channel>);

impl Selection {
    /// The selected channels.
    pub fn channels(&self) -> &[Channel] {
        &self.0
    }

    /// Queues `message` on each channel without sending it.
    pub fn write(self, message: impl Any + Clone + Send) {
        self.write_each(message, false, |_| Promise::unwatched());
    }

    /// Sends what was written.
    pub fn flush(self) {
        self.submit(|_| Some(Operation::Flush));
    }

    /// Writes and flushes. A failure goes to that channel's error event.
    pub fn write_and_flush(self, message: impl Any + Clone + Send) {
        self.write_each(message, true, |_| Promise::unwatched());
    }

    /// Writes and flushes. The future has each channel's result.
    pub fn send(self, message: impl Any + Clone + Send) -> GroupFuture {
        let mut futures = Vec::new();
        self.write_each(message, true, |channel| watch(channel, &mut futures));
        GroupFuture::new(futures)
    }

    /// Pauses each channel; a listener stops accepting.
    pub fn pause_reads(self) {
        self.submit(|_| Some(Operation::SetAutoRead(false)));
    }

    /// Undoes [`pause_reads`](Self::pause_reads).
    pub fn resume_reads(self) {
        self.submit(|_| Some(Operation::SetAutoRead(true)));
    }

    /// [Disconnects](Channel::disconnect) each channel.
    pub fn disconnect(self) -> GroupFuture {
        let mut futures = Vec::new();
        self.submit(|channel| Some(Operation::Disconnect(watch(channel, &mut futures))));
        GroupFuture::new(futures)
    }

    /// [Drains](Channel::drain) each channel. The future has the result of each.
    pub fn drain(self) -> GroupFuture {
        self.end(Operation::Drain)
    }

    /// [Closes](Channel::close) each channel. The future has the result of each.
    pub fn close(self) -> GroupFuture {
        self.end(Operation::Close)
    }

    /// [Aborts](Channel::abort) each channel. The future completes when all have closed.
    pub fn abort(self) -> GroupFuture {
        let futures = self.0.iter().map(Channel::close_future).collect();
        self.submit(|_| Some(Operation::Abort));
        GroupFuture::new(futures)
    }

    fn end(self, operation: fn(CloseWatch) -> Operation) -> GroupFuture {
        let mut futures = Vec::new();
        self.submit(|channel| Some(operation(CloseWatch::new(watch(channel, &mut futures)))));
        GroupFuture::new(futures)
    }

    fn write_each(
        mut self,
        message: impl Any + Clone + Send,
        flush: bool,
        mut promise: impl FnMut(&Channel) -> Promise,
    ) {
        self.0.retain(|channel| !channel.is_server());
        self.submit(|channel| {
            channel.prepare_write(Message::new(message.clone()), promise(channel), flush)
        });
    }

    fn submit(mut self, mut operation: impl FnMut(&Channel) -> Option<Operation>) {
        let servers: Vec<_> = self.0.extract_if(.., |channel| channel.is_server()).collect();
        let mut batches: Vec<(EventLoop, Vec<(Channel, Operation)>)> = Vec::new();
        let expected = servers.len() + self.0.len();
        for channel in servers.into_iter().chain(self.0) {
            let Some(operation) = operation(&channel) else { continue };
            let known =
                batches.iter().position(|(event_loop, _)| event_loop == channel.event_loop());
            let at = known.unwrap_or_else(|| {
                let share = Vec::with_capacity(expected / (batches.len() + 1));
                batches.push((channel.event_loop().clone(), share));
                batches.len() - 1
            });
            batches[at].1.push((channel, operation));
        }
        for (event_loop, batch) in batches {
            event_loop.submit(Task::with_channels(|channels| {
                for (channel, operation) in batch {
                    channels.operate(&channel, TAIL, operation);
                }
            }));
        }
    }
}

fn watch(channel: &Channel, futures: &mut Vec<ChannelFuture>) -> Promise {
    let (promise, future) = channel.promise();
    futures.push(future);
    promise
}
