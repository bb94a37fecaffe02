//! The transport of a stream. It reads and writes its connection directly, as one does a socket.

use std::io;

use quinn_proto::StreamId;

use crate::error::Error;
use crate::future::Promise;
use crate::message::Message;
use crate::quic::connection::Link;
use crate::quic::error::Failure;
use crate::quic::streams::Stream;
use crate::reactor::Readiness;
use crate::transport::layered::Outbound;
use crate::transport::{Io, Outbox, Progress, Received, Refused, Transport, Wire};

const READS_PER_TURN: usize = 8;

pub(in crate::quic) struct StreamWire {
    link: Link,
    id: StreamId,
    can_write: bool,
    /// Whether it is let go of in good order. A channel that never starts does not say so.
    ending: Ending,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Unsaid,
    Reset,
    Orderly,
}

impl StreamWire {
    pub(in crate::quic) fn transport(link: Link, id: StreamId, can_write: bool) -> Transport {
        Transport::layered(Self { link, id, can_write, ending: Ending::Unsaid })
    }

    fn look<R: Default>(&self, at: impl FnOnce(&mut Stream) -> R) -> R {
        self.link.lock().streams().get(self.id).map(at).unwrap_or_default()
    }
}

impl Wire for StreamWire {
    fn stands_alone(&self) -> bool {
        true
    }

    fn reads_per_turn(&self) -> usize {
        READS_PER_TURN
    }

    fn receive(&mut self, io: &mut Io, readiness: &mut Readiness) -> Received {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        streams.read(self.id, proto, readiness, io)
    }

    /// It never tells of dropped bytes: they put nothing of ours at risk, as they do on TCP.
    fn discard(&mut self, _: &mut Io) -> io::Result<usize> {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        let goes_on = streams.get(self.id).is_some_and(|stream| stream.discard(proto));
        if goes_on { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(0) }
    }

    fn is_exhausted(&self) -> bool {
        self.look(|stream| stream.is_exhausted())
    }

    fn outlives_output(&self) -> bool {
        self.look(|stream| stream.expects_input())
    }

    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        if !self.can_write {
            let error = Error::unsupported("be written to: only the peer sends on this stream");
            return Err(Refused(promise, error));
        }
        outbox.add_to_stream(message, promise, io)
    }

    fn takes_bytes_in_place(&self) -> bool {
        self.can_write
    }

    fn send(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        streams.write(self.id, queue, proto)
    }

    fn unacknowledged(&self) -> u64 {
        self.look(Stream::unacknowledged)
    }

    fn can_end_output(&self) -> bool {
        true
    }

    fn end_output(&mut self, promises: Vec<Promise>, io: &mut Io) {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        let result = streams.finish(self.id, proto, io);
        drop(connection);
        promises.into_iter().for_each(|promise| promise.complete(result.clone()));
    }

    fn begin_close(&mut self, io: &mut Io) -> bool {
        self.look(|stream| stream.begin_close(io));
        false
    }

    fn take_failure(&mut self) -> Option<io::Error> {
        self.look(|stream| stream.failure().map(Failure::to_io))
    }

    fn reset(&mut self) {
        self.ending = Ending::Reset;
    }

    fn release(&mut self, _: &mut Io) -> bool {
        if self.ending == Ending::Unsaid {
            self.ending = Ending::Orderly;
        }
        true
    }
}

impl Drop for StreamWire {
    fn drop(&mut self) {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        streams.release(self.id, self.ending != Ending::Orderly, proto);
    }
}
