//! The transport of an `EmbeddedChannel`, which keeps whatever leaves either end of the pipeline.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::outbound::{Outbound, Progress};
use super::{Io, Outbox, Refused, Transport, Wire, datagram};
use crate::error::Error;
use crate::future::Promise;
use crate::message::Message;

/// What has reached the tail of a pipeline.
pub(crate) enum Unclaimed {
    Message(Message),
    Event(Message),
    Error(Error),
}

#[derive(Clone, Default)]
pub(crate) struct Capture(Arc<Mutex<Captured>>);

#[derive(Default)]
struct Captured {
    outbound: VecDeque<Message>,
    inbound: VecDeque<Message>,
    events: VecDeque<Message>,
    errors: VecDeque<Error>,
    output_ended: bool,
    /// The imagined peer is not reading.
    stalled: bool,
}

impl Capture {
    pub(crate) fn transport(&self) -> Transport {
        Transport::new(self.clone())
    }

    pub(crate) fn set_stalled(&self, stalled: bool) {
        self.0.lock().stalled = stalled;
    }

    pub(crate) fn take_outbound(&self) -> Option<Message> {
        self.0.lock().outbound.pop_front()
    }

    pub(crate) fn take_inbound(&self) -> Option<Message> {
        self.0.lock().inbound.pop_front()
    }

    pub(crate) fn take_event(&self, wanted: impl Fn(&Message) -> bool) -> Option<Message> {
        let events = &mut self.0.lock().events;
        events.remove(events.iter().position(wanted)?)
    }

    pub(crate) fn take_error(&self) -> Option<Error> {
        self.0.lock().errors.pop_front()
    }

    pub(crate) fn has_output_ended(&self) -> bool {
        self.0.lock().output_ended
    }
}

impl Wire for Capture {
    fn keep(&self, unclaimed: Unclaimed) -> Option<Unclaimed> {
        let mut captured = self.0.lock();
        match unclaimed {
            Unclaimed::Message(message) => captured.inbound.push_back(message),
            Unclaimed::Event(event) => captured.events.push_back(event),
            Unclaimed::Error(error) => captured.errors.push_back(error),
        }
        None
    }

    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        datagram::enqueue_any(message, promise, outbox, io);
        Ok(())
    }

    fn send(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        let mut captured = self.0.lock();
        let mut progress = Progress { bytes: 0, full: captured.stalled, dropped: None };
        while !captured.stalled
            && let Some((message, promise)) = queue.pop_whole()
        {
            progress.bytes += message.size();
            captured.outbound.push_back(message);
            promise.succeed();
        }
        Ok(progress)
    }

    fn can_end_output(&self) -> bool {
        true
    }

    fn end_output(&mut self, promises: Vec<Promise>, _: &mut Io) {
        self.0.lock().output_ended = true;
        promises.into_iter().for_each(Promise::succeed);
    }

    /// It still collects what reaches the tail.
    fn release(&mut self, _: &mut Io) -> bool {
        false
    }
}
