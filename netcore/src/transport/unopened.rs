//! What stands in for a transport before it is open, and after it has closed.

use super::{Io, Outbox, Refused, Wire, datagram, listener, stream};
use crate::error::Error;
use crate::future::Promise;
use crate::message::Message;

/// It queues the writes that the coming transport will take.
pub(super) enum Unopened {
    Stream,
    Datagrams,
    Listener,
}

impl Wire for Unopened {
    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        match self {
            Self::Stream => stream::enqueue(message, promise, outbox, io),
            Self::Datagrams => datagram::enqueue(message, promise, outbox, io),
            Self::Listener => Err(listener::refuse(promise)),
        }
    }

    fn takes_bytes_in_place(&self) -> bool {
        matches!(self, Self::Stream)
    }

    fn can_end_output(&self) -> bool {
        matches!(self, Self::Stream)
    }
}

pub(super) struct Closed;

impl Wire for Closed {
    fn write(
        &mut self,
        _: Message,
        promise: Promise,
        _: &mut Outbox,
        _: &mut Io,
    ) -> Result<(), Refused> {
        Err(Refused(promise, Error::Closed))
    }
}
