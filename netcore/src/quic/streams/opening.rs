//! How streams of either side come to have channels, within the limits of both.

use std::time::Instant;

use quinn_proto::{Connection as Proto, Dir, StreamId, VarInt};

use super::credit::Credit;
use super::stream::{Holder, Stream};
use super::{Intake, Streams};
use crate::channel::Channel;
use crate::error::Result;
use crate::future::Promise;
use crate::quic::error::{Failure, QuicError};
use crate::reactor::Readiness;
use crate::transport::Io;
use crate::transport::layered::Signal;

/// Streams of one direction come first, since they tend to steer the others.
const DIRECTIONS: [Dir; 2] = [Dir::Uni, Dir::Bi];

impl Streams {
    /// One that is late hears `drain` when its channel has started.
    pub(in crate::quic) fn open(
        &mut self,
        dir: Dir,
        is_late: bool,
        proto: &mut Proto,
    ) -> Result<StreamId> {
        let (id, waits) = self.credit[dir as usize].open(dir, proto, &self.settings)?;
        let mut stream = Stream::new(id, proto.side(), self.settings.quic.abort_code);
        stream.awaits_credit = waits;
        if is_late {
            stream.holder = Holder::AwaitedToDrain;
        }
        self.table.insert(id, stream);
        Ok(id)
    }

    fn has_room_for(&self, dir: Dir) -> bool {
        let arrivals = &self.arrivals[dir as usize];
        let has_room = arrivals.channels < self.settings.quic.max_streams(dir);
        !arrivals.unopened.is_empty() && (has_room || self.intake == Intake::Shut)
    }

    pub(in crate::quic) fn have_arrived(&self) -> bool {
        DIRECTIONS.into_iter().any(|dir| self.has_room_for(dir))
    }

    /// The next stream of the peer's that is to be given a channel.
    pub(in crate::quic) fn next_arrival(&mut self) -> Option<StreamId> {
        let dir = DIRECTIONS.into_iter().find(|dir| self.has_room_for(*dir))?;
        let arrivals = &mut self.arrivals[dir as usize];
        arrivals.channels += 1;
        arrivals.unopened.pop_front()
    }

    /// The stream's channel is starting. `promise` is that of the stream's being allowed.
    pub(in crate::quic) fn attach(
        &mut self,
        id: StreamId,
        channel: &Channel,
        promise: Promise,
        proto: &mut Proto,
        io: &mut Io,
    ) {
        let Some(stream) = self.table.get_mut(&id) else { return };
        if let Holder::AwaitedToDrain = stream.holder {
            self.late_to_drain.push(id);
        }
        stream.holder = Holder::Channel(channel.key(), channel.id());
        if id.initiator() != proto.side() {
            stream.set_readable();
            self.offered.push(id);
        } else if stream.is_readable() {
            stream.signal(Signal::Ready(Readiness::READABLE), io);
            self.offered.push(id);
        }
        stream.announce_stop(io);
        if stream.find_reset(proto) || !stream.expects_input() {
            stream.report(io);
        }
        if promise.is_watched()
            && let Some(promise) = self.credit[id.dir() as usize].watch(id, promise)
        {
            let failure = stream.failure().filter(|_| stream.awaits_credit || proto.is_closed());
            let result = failure.map_or(Ok(()), |failure| Err(failure.to_error()));
            // Its handlers hear `active` first.
            let _ = channel.event_loop().execute(|| promise.complete(result));
        }
    }

    pub(super) fn accept(&mut self, dir: Dir, proto: &mut Proto) {
        while let Some(id) = proto.streams().accept(dir) {
            let mut stream = Stream::new(id, proto.side(), self.settings.quic.abort_code);
            if self.intake == Intake::Open {
                self.table.insert(id, stream);
                self.arrivals[dir as usize].unopened.push_back(id);
            } else {
                stream.fail(&QuicError::ResetLocally.into(), proto);
            }
        }
    }

    pub(super) fn grant(&mut self, dir: Dir, proto: &mut Proto, io: &mut Io) {
        while let Some((id, promise)) = self.credit[dir as usize].next_granted(proto) {
            if let Some(stream) = self.table.get_mut(&id) {
                stream.on_granted(proto);
                stream.signal(Signal::Ready(Readiness::WRITABLE), io);
            }
            promise.succeed();
            self.forget_if_done(id);
        }
    }

    pub(in crate::quic) fn deadline(&self) -> Option<Instant> {
        self.credit.iter().filter_map(Credit::deadline).min()
    }

    /// Fails the streams that have waited too long for the peer to allow them.
    pub(in crate::quic) fn expire(&mut self, now: Instant, proto: &mut Proto, io: &mut Io) {
        for (id, promise) in self.credit.iter_mut().flat_map(|credit| credit.expire(Some(now))) {
            let limit = self.settings.channel.connect_timeout;
            let failure = Failure::from(QuicError::NoStreamCredit(limit));
            if let Some(stream) = self.table.get_mut(&id) {
                stream.fail(&failure, proto);
                stream.report(io);
            }
            promise.fail(failure.to_error());
        }
    }

    /// quinn-proto tells the peer of ended streams only once they are an eighth of the limit, so a
    /// peer that keeps most of its streams open would wait for ever. With no limit, it tells at once.
    pub(in crate::quic) fn announce_credit(&self, proto: &mut Proto) {
        for dir in DIRECTIONS {
            let limit = self.settings.quic.max_streams(dir);
            if proto.streams().remote_open_streams(dir) + u64::from(limit / 8) >= limit.into() {
                proto.set_max_concurrent_streams(dir, VarInt::from_u32(0));
                proto.set_max_concurrent_streams(dir, limit.into());
            }
        }
    }
}
