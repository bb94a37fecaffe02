//! One connection: quinn-proto's state, and what stands between that and its channels.
//!
//! Its endpoint, its channels and its handles share it behind a lock, which only a handle on another
//! thread contends for. Whoever gives it something to send [touches](Connection::touch) it, and the
//! endpoint serves it once, after all that the present turn of the loop has to add.

mod datagrams;
mod ending;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem};

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use quinn_proto::{
    Connection as Proto, ConnectionEvent, ConnectionHandle, Dir, Endpoint, Event, StreamEvent,
    StreamId, Transmit, VarInt,
};

use self::datagrams::Datagrams;
pub(super) use self::ending::CloseKind;
use super::endpoint::Agenda;
use super::error::Failure;
use super::options::{KeepAlive, Settings};
use super::streams::Streams;
use crate::address::Address;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::reactor::{Key, Readiness, deadline_after};
use crate::tls::{self, TlsSession};
use crate::transport::Io;
use crate::transport::layered::Signal;

#[derive(Clone)]
pub(super) struct Link(Arc<Mutex<Connection>>);

impl Link {
    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, Connection> {
        self.0.lock()
    }
}

enum Stage {
    /// Its time runs from the peer's first packet.
    Handshaking(Option<Instant>),
    Open,
    /// It takes no new streams from the peer, and closes when the others have ended.
    Draining,
    /// It has asked its streams to close, and waits for them until this time.
    Closing(Instant),
    /// It is to close at once, with this code.
    Abandoned(VarInt),
    Ended(End),
}

struct End {
    failure: Failure,
    /// The peer has closed it with a code that means no error.
    is_orderly: bool,
    loss: Option<Error>,
    /// The channel's handler has seen to the streams, so the channel itself may hear of it.
    is_known: bool,
}

/// Who hears what happens to the connection as a whole.
#[derive(Clone, Copy)]
enum Audience {
    Nobody,
    /// Its channel, which is not active yet.
    Channel(Key),
    Handler(Key, u16),
}

pub(super) struct Connection {
    proto: Proto,
    handle: ConnectionHandle,
    settings: Arc<Settings>,
    agenda: Arc<Agenda>,
    /// It is on the agenda.
    is_due: bool,
    stage: Stage,
    was_established: bool,
    audience: Audience,
    /// Its audience is to be woken once its packets have left.
    has_news: bool,
    streams: Streams,
    datagrams: Datagrams,
    next_close: CloseKind,
    /// What its close says, in place of the usual code.
    farewell: Option<(VarInt, Bytes)>,
    keep_alive: KeepAlive,
    ping_interval: Duration,
    /// When it last heard from its peer, or pinged it.
    quiet_since: Instant,
    /// The last address that the peer has proved.
    peer: SocketAddr,
    /// That address, until the channel has taken it.
    moved_to: Option<SocketAddr>,
    rebinds: Vec<(Address, Promise)>,
}

impl Connection {
    pub(super) fn link(
        (handle, proto): (ConnectionHandle, Proto),
        settings: Arc<Settings>,
        agenda: Arc<Agenda>,
        now: Instant,
    ) -> Link {
        let deadline = deadline_after(now, settings.handshake_timeout);
        let mut this = Self {
            handle,
            agenda,
            is_due: false,
            stage: Stage::Handshaking(proto.side().is_server().then_some(deadline)),
            was_established: false,
            audience: Audience::Nobody,
            has_news: false,
            streams: Streams::new(settings.clone()),
            datagrams: Datagrams::default(),
            next_close: CloseKind::Now,
            farewell: None,
            keep_alive: settings.quic.keep_alive,
            ping_interval: settings.quic.ping_interval(Duration::ZERO),
            quiet_since: now,
            peer: proto.remote_address(),
            moved_to: None,
            rebinds: Vec::new(),
            settings,
            proto,
        };
        this.touch();
        Link(Arc::new(Mutex::new(this)))
    }

    /// Has the endpoint serve it.
    #[inline]
    pub(super) fn touch(&mut self) {
        if !mem::replace(&mut self.is_due, true) {
            self.agenda.add(self.handle);
        }
    }

    /// For a look at its streams, which gives it nothing to send.
    #[inline]
    pub(super) fn streams(&mut self) -> &mut Streams {
        &mut self.streams
    }

    /// For anything else with its streams.
    #[inline]
    pub(super) fn work(&mut self) -> (&mut Streams, &mut Proto) {
        self.touch();
        (&mut self.streams, &mut self.proto)
    }

    fn wake_audience(&self, io: &mut Io) {
        match self.audience {
            Audience::Nobody => {}
            Audience::Channel(key) => io.signal(key, Signal::Ready(Readiness::READABLE)),
            Audience::Handler(key, number) => io.signal(key, Signal::Wake(number)),
        }
    }

    fn signal_channel(&self, readiness: Readiness, io: &mut Io) {
        if let Audience::Handler(key, _) = self.audience {
            io.signal(key, Signal::Ready(readiness));
        }
    }
}

/// For its channel and its handles.
impl Connection {
    pub(super) fn watch(&mut self, key: Key) {
        self.audience = Audience::Channel(key);
    }

    pub(super) fn set_handler(&mut self, key: Key, number: u16) {
        self.audience = Audience::Handler(key, number);
    }

    /// Whether the handshake has succeeded, whatever has happened since.
    pub(super) fn is_connected(&self) -> io::Result<bool> {
        match self.failure() {
            Some(failure) if !self.was_established => Err(failure.to_io()),
            _ => Ok(self.was_established),
        }
    }

    /// A drain allows streams of our own while the peer has one open, which they may have to answer.
    pub(super) fn open_stream(&mut self, dir: Dir) -> Result<StreamId> {
        let is_late = match &self.stage {
            Stage::Handshaking(_) | Stage::Open => false,
            Stage::Draining if self.streams.are_serving(self.proto.side()) => true,
            Stage::Draining | Stage::Closing(_) | Stage::Abandoned(_) => return Err(Error::Closed),
            Stage::Ended(end) => return Err(end.failure.to_error()),
        };
        let (streams, proto) = self.work();
        streams.open(dir, is_late, proto)
    }

    pub(super) fn session(&self) -> Option<TlsSession> {
        tls::quic::outcome(self.proto.crypto_session())?.ok()
    }

    pub(super) fn peer(&self) -> SocketAddr {
        self.peer
    }

    pub(super) fn take_move(&mut self) -> Option<SocketAddr> {
        self.moved_to.take()
    }

    /// The address that the peer has written to, on a socket that is bound to `socket`.
    pub(super) fn local(&self, socket: SocketAddr) -> SocketAddr {
        self.proto.local_ip().map_or(socket, |ip| (ip, socket.port()).into())
    }

    pub(super) fn proto(&self) -> &Proto {
        &self.proto
    }

    pub(super) fn set_keep_alive(&mut self, when: KeepAlive) {
        self.keep_alive = when;
        self.touch();
    }

    pub(super) fn ask_rebind(&mut self, local: Address, promise: Promise) {
        match self.failure() {
            Some(failure) => promise.fail(failure.to_error()),
            None if self.proto.side().is_server() => {
                promise.fail(Error::unsupported("change its address: only a QUIC client can"));
            }
            None => {
                self.rebinds.push((local, promise));
                self.touch();
            }
        }
    }
}

/// For its endpoint.
impl Connection {
    #[inline]
    pub(super) fn receive(&mut self, packet: ConnectionEvent, now: Instant) {
        self.proto.handle_event(packet);
        self.quiet_since = now;
        if let Stage::Handshaking(deadline @ None) = &mut self.stage {
            *deadline = Some(deadline_after(now, self.settings.handshake_timeout));
        }
        self.touch();
    }

    /// Tells the channels what has happened. Returns whether the handshake has just succeeded.
    pub(super) fn digest(&mut self, io: &mut Io) -> bool {
        let (was_established, mut last_readable) = (self.was_established, None);
        while let Some(event) = self.proto.poll() {
            match event {
                _ if self.failure().is_some() => {}
                Event::Connected if matches!(self.stage, Stage::Handshaking(_)) => {
                    (self.stage, self.was_established) = (Stage::Open, true);
                    let limit = tls::quic::peer_idle_timeout(self.proto.crypto_session());
                    self.ping_interval = self.settings.quic.ping_interval(limit);
                    self.wake_audience(io);
                }
                // Each packet of a run says it again.
                Event::Stream(StreamEvent::Readable { id })
                    if last_readable.replace(id) == Some(id) => {}
                Event::Stream(event) => self.streams.on_event(event, &mut self.proto, io),
                Event::DatagramReceived => {
                    self.collect_datagrams();
                    self.signal_channel(Readiness::READABLE, io);
                }
                Event::DatagramsUnblocked => self.signal_channel(Readiness::WRITABLE, io),
                Event::ConnectionLost { reason } => {
                    self.end(Failure::of_connection(reason, self.proto.crypto_session()), io);
                }
                Event::Connected | Event::HandshakeDataReady => {}
            }
        }
        self.streams.tell_channels(io);
        if self.streams.have_arrived() {
            self.wake_audience(io);
        }
        self.was_established && !was_established
    }

    /// Does what is due before its packets leave. Returns as [`digest`](Self::digest) does.
    pub(super) fn prepare(&mut self, now: Instant, endpoint: &mut Endpoint, io: &mut Io) -> bool {
        if self.proto.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.proto.handle_timeout(now);
        }
        while let Some(request) = self.proto.poll_endpoint_events() {
            if let Some(answer) = endpoint.handle_event(self.handle, request) {
                self.proto.handle_event(answer);
            }
        }
        self.streams.save_unread(&mut self.proto);
        let is_new = self.digest(io);
        self.streams.expire(now, &mut self.proto, io);
        self.streams.announce_credit(&mut self.proto);
        if self.ping_time().is_some_and(|time| time <= now) {
            self.proto.ping();
            self.quiet_since = now;
        }
        self.go_on_ending(now, io);
        is_new
    }

    fn ping_time(&self) -> Option<Instant> {
        let pings = match (&self.stage, self.keep_alive) {
            (Stage::Handshaking(_) | Stage::Ended(_), _) | (_, KeepAlive::Never) => false,
            (_, KeepAlive::WhileStreamsAreOpen) => self.streams.are_busy(),
            (_, KeepAlive::Always) => true,
        };
        pings.then(|| self.quiet_since + self.ping_interval)
    }

    /// A client may move only once the server has confirmed the handshake (RFC 9000, section 9).
    pub(super) fn take_rebind(&mut self) -> Option<(Address, Promise)> {
        let may = !self.rebinds.is_empty() && self.proto.stats().frame_rx.handshake_done > 0;
        may.then(|| self.rebinds.remove(0))
    }

    pub(super) fn on_rebound(&mut self) {
        self.proto.local_address_changed();
    }

    /// Writes the next packets into `buffer`.
    ///
    /// quinn-proto sends to a peer's new address at once, and challenges it in every packet until it
    /// has answered from there. So the first ordinary packet without a challenge shows it proved.
    #[inline]
    pub(super) fn next_packets(
        &mut self,
        now: Instant,
        most: usize,
        buffer: &mut Vec<u8>,
    ) -> Option<Transmit> {
        let claimed = self.proto.remote_address();
        let probes = |proto: &Proto| {
            let stats = proto.stats();
            (stats.frame_tx.path_challenge, stats.path.sent_plpmtud_probes)
        };
        let before = (claimed != self.peer && !self.proto.is_closed()).then(|| probes(&self.proto));
        let transmit = self.proto.poll_transmit(now, most, buffer)?;
        if before.is_some_and(|before| before == probes(&self.proto))
            && transmit.destination == claimed
        {
            (self.peer, self.moved_to, self.has_news) = (claimed, Some(claimed), true);
        }
        Some(transmit)
    }

    /// Its packets have left. Returns when it is to be served next, if nothing touches it.
    pub(super) fn rest(&mut self, has_sent: bool, now: Instant, io: &mut Io) -> Option<Instant> {
        /// A timer for the present moment would keep a simulation's clock from moving.
        const SOON: Duration = Duration::from_micros(20);
        self.is_due = false;
        if mem::take(&mut self.has_news) {
            self.wake_audience(io);
        }
        let own = match self.stage {
            Stage::Handshaking(deadline) => deadline,
            // Those may have been the last of its datagrams.
            Stage::Closing(_) if has_sent => Some(now),
            Stage::Closing(deadline) => Some(deadline),
            _ => None,
        };
        let deadlines = [own, self.proto.poll_timeout(), self.streams.deadline(), self.ping_time()];
        deadlines.into_iter().flatten().min().map(|deadline| deadline.max(now + SOON))
    }
}
