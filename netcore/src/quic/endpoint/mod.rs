//! One UDP socket and the connections on it: a client's one, or a worker's share of a server's.
//!
//! A turn of the loop has two halves. In the first, a batch of packets goes to its connections, whose
//! channels read and write. In the second, each connection that anything has touched is served once:
//! its timers run and its packets leave. Both have bounds, and what is left waits for the next turn.

mod admission;
mod agenda;
mod driver;
mod outlet;
mod routing;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};
use std::{io, mem};

use quinn_proto::{
    ClientConfig, ConnectionHandle, DatagramEvent, EcnCodepoint, EndpointConfig, ServerConfig,
};

use self::admission::Door;
pub(super) use self::agenda::Agenda;
use self::outlet::{Outlet, with_buffer};
pub(super) use self::routing::{Member, Team};
use super::connection::{Connection, Link};
use super::options::Settings;
use crate::address::Address;
use crate::error::Error;
use crate::reactor::{Key, TimerKey, Timers};
use crate::testing::simulated::fill_if_simulated;
use crate::tls;
use crate::transport::Io;
use crate::transport::layered::Signal;
use crate::transport::packets::{Packet, PacketSocket};

/// Each is one system call, of up to 64 KB.
const SENDS_PER_TURN: usize = 128;
const SENDS_PER_CONNECTION: usize = 16;
/// Enough for all that a socket's buffer holds by default.
const BATCHES_BEFORE_DRAIN: usize = 256;
/// The socket is not watched for room, since it would then wake the loop after every send.
const RETRY_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Since this time.
    Handshake(Instant),
    Established,
}

struct Seat {
    link: Link,
    timer: TimerKey,
    phase: Phase,
    /// It has ended, and does not keep the socket open.
    is_settled: bool,
}

/// What is left of the bounds of one turn.
#[derive(Default)]
struct Allowance {
    turn: u64,
    sends: usize,
    may_receive: bool,
    may_take_mail: bool,
}

pub(super) struct Endpoint {
    proto: quinn_proto::Endpoint,
    settings: Arc<Settings>,
    agenda: Arc<Agenda>,
    outlet: Outlet,
    /// That of its own channel, once that has started.
    key: Option<Key>,
    door: Option<Door>,
    seats: BTreeMap<ConnectionHandle, Seat>,
    unsettled: usize,
    timers: Timers<ConnectionHandle>,
    is_readable: bool,
    packets: Vec<Packet>,
    /// The connections that the present batch has had packets for.
    heard: Vec<ConnectionHandle>,
    due: VecDeque<ConnectionHandle>,
    allowance: Allowance,
}

/// Round trips on a near link are shorter than the steps of the loop's cheap clock.
fn now(io: &Io) -> Instant {
    io.reactor().clock().after(Duration::ZERO)
}

/// Starting and stopping.
impl Endpoint {
    fn new(
        socket: PacketSocket,
        mut config: EndpointConfig,
        server: Option<(Arc<ServerConfig>, Door)>,
        settings: Arc<Settings>,
    ) -> Self {
        let (mut seed, (server, door)) = ([0; 32], server.unzip());
        config.supported_versions(vec![tls::quic::VERSION]);
        config.rng_seed(fill_if_simulated(&mut seed).then_some(seed));
        let may_probe = socket.keeps_packets_whole();
        Self {
            proto: quinn_proto::Endpoint::new(Arc::new(config), server, may_probe, None),
            settings,
            agenda: door.as_ref().map_or_else(Arc::default, |door| door.member.agenda().clone()),
            outlet: Outlet::new(Some(socket)),
            key: None,
            door,
            seats: BTreeMap::new(),
            unsettled: 0,
            timers: Timers::new(crate::task::now()),
            is_readable: true,
            packets: Vec::new(),
            heard: Vec::new(),
            due: VecDeque::new(),
            allowance: Allowance::default(),
        }
    }

    pub(super) fn server(
        socket: PacketSocket,
        member: Member,
        backlog: u32,
        server: Arc<ServerConfig>,
        settings: Arc<Settings>,
    ) -> Self {
        let (mut config, ids) = (EndpointConfig::default(), member.clone());
        config.cid_generator(move || Box::new(ids.clone()));
        Self::new(socket, config, Some((server, Door::new(member, backlog))), settings)
    }

    /// An endpoint with one connection, to `peer`.
    pub(super) fn client(
        socket: PacketSocket,
        peer: SocketAddr,
        client: ClientConfig,
        settings: Arc<Settings>,
    ) -> io::Result<(Self, Link)> {
        let mut this = Self::new(socket, EndpointConfig::default(), None, settings);
        let now = crate::task::now();
        // The TLS settings know the server's name.
        let connection = this.proto.connect(now, client, peer, "");
        let invalid = |error: quinn_proto::ConnectError| {
            io::Error::new(io::ErrorKind::InvalidInput, error.to_string())
        };
        let link = this.seat(connection.map_err(invalid)?, now);
        Ok((this, link))
    }

    fn watch(&mut self, key: Key, waker: Waker, io: &mut Io) -> io::Result<()> {
        self.key = Some(key);
        self.agenda.set_waker(waker);
        self.outlet.socket().map_or(Ok(()), |socket| socket.watch(io.reactor(), key))
    }

    fn is_finished(&self) -> bool {
        self.unsettled == 0 && !self.door.as_ref().is_some_and(Door::is_open)
    }

    /// Its channel has closed. If that is before its time, the peers are told once.
    fn stop(&mut self, io: &mut Io) {
        self.door.iter().for_each(|door| door.signal_listener(Signal::Close, io));
        self.seats.values().for_each(|seat| seat.link.lock().abandon(true));
        self.stop_listening(None);
        self.serve_all(io);
        self.outlet = Outlet::new(None);
        self.seats.clear();
    }

    fn seat(&mut self, new: (ConnectionHandle, quinn_proto::Connection), now: Instant) -> Link {
        let handle = new.0;
        let link = Connection::link(new, self.settings.clone(), self.agenda.clone(), now);
        let (timer, phase) = (self.timers.insert(handle), Phase::Handshake(now));
        self.seats.insert(handle, Seat { link: link.clone(), timer, phase, is_settled: false });
        self.unsettled += 1;
        link
    }

    fn unseat(&mut self, handle: ConnectionHandle) {
        let Some(seat) = self.seats.remove(&handle) else { return };
        self.timers.remove(seat.timer);
        self.unsettled -= usize::from(!seat.is_settled);
        if let (Some(door), Phase::Handshake(began)) = (&mut self.door, seat.phase) {
            door.end_handshake(began, handle);
        }
    }

    fn on_established(&mut self, handle: ConnectionHandle, io: &mut Io) {
        let Some(seat) = self.seats.get_mut(&handle) else { return };
        let phase = mem::replace(&mut seat.phase, Phase::Established);
        if let (Some(door), Phase::Handshake(began)) = (&mut self.door, phase) {
            door.end_handshake(began, handle);
            door.offer(seat.link.clone(), io);
        }
    }
}

/// The turn.
impl Endpoint {
    fn allowance(&mut self, io: &Io) -> &mut Allowance {
        let turn = io.reactor().turns();
        if self.allowance.turn != turn {
            self.allowance =
                Allowance { turn, sends: SENDS_PER_TURN, may_receive: true, may_take_mail: true };
        }
        &mut self.allowance
    }

    fn on_readable(&mut self, io: &mut Io) {
        self.is_readable = true;
        self.receive(io);
    }

    fn on_timer(&mut self, io: &mut Io) {
        self.receive(io);
        let now = now(io);
        while let Some(handle) = self.timers.pop_expired(now) {
            self.seats.get(&handle).iter().for_each(|seat| seat.link.lock().touch());
        }
        self.agenda.wake();
    }

    fn on_woken(&mut self, io: &mut Io) {
        self.agenda.take_due(&mut self.due);
        self.outlet.retry();
        for _ in 0..self.due.len() {
            if self.allowance(io).sends > 0
                && !self.outlet.is_full()
                && let Some(handle) = self.due.pop_front()
            {
                self.serve(handle, io);
            }
        }
        // The connections that this touches are served at the next wake-up, after their channels.
        if self.agenda.has_mail() && mem::take(&mut self.allowance(io).may_take_mail) {
            self.deliver(&mut self.agenda.take_mail(), io);
        }
    }

    /// When it has work again, unless a packet or a wake-up comes first.
    fn deadline(&self, io: &Io) -> Option<Instant> {
        let has_input = self.is_readable
            || self.door.as_ref().is_some_and(|door| door.has_knocks() || self.agenda.has_mail());
        if has_input || !self.due.is_empty() && !self.outlet.is_full() {
            // A timer for now waits for the next turn, unless the clock stands still.
            return Some(now(io) + Duration::from_nanos(1));
        }
        if self.outlet.is_full() { Some(now(io) + RETRY_INTERVAL) } else { self.timers.next_due() }
    }

    fn receive(&mut self, io: &mut Io) {
        if mem::take(&mut self.allowance(io).may_receive) {
            self.receive_batch(io);
            self.begin_handshakes(now(io));
        }
    }

    /// Before a drain: a request that waits in the socket is in flight too.
    pub(super) fn catch_up(&mut self, io: &mut Io) {
        self.is_readable = true;
        for _ in 0..BATCHES_BEFORE_DRAIN {
            self.receive_batch(io);
        }
        self.deliver(&mut self.agenda.take_mail(), io);
        self.agenda.wake();
    }

    fn receive_batch(&mut self, io: &mut Io) {
        let mut packets = mem::take(&mut self.packets);
        let socket = self.outlet.socket().filter(|_| self.is_readable);
        match socket.map_or(Ok(false), |socket| socket.receive(&mut packets)) {
            Ok(has_more) => self.is_readable = has_more,
            Err(error) => self.on_socket_error(&error, io),
        }
        self.deliver(&mut packets, io);
        packets.shrink_to(quinn_udp::BATCH_SIZE * 4);
        self.packets = packets;
    }

    /// Anyone can forge the ICMP behind such an error, so it ends nothing but a client's handshake.
    fn on_socket_error(&mut self, error: &io::Error, io: &mut Io) {
        tracing::debug!(%error, "a QUIC socket has reported an error");
        for seat in self.seats.values().take_while(|_| self.door.is_none()) {
            seat.link.lock().give_up(error.into(), now(io), io);
        }
    }

    fn deliver(&mut self, packets: &mut Vec<Packet>, io: &mut Io) {
        let now = now(io);
        for packet in packets.drain(..) {
            match self.door.as_ref().and_then(|door| door.member.other_owner(&packet.data)) {
                Some(owner) => owner.post(packet),
                None => self.take_packet(packet, now),
            }
        }
        self.heard.sort_unstable();
        self.heard.dedup();
        while let Some(handle) = self.heard.pop() {
            if self.seats.get(&handle).is_some_and(|seat| seat.link.lock().digest(io)) {
                self.on_established(handle, io);
            }
        }
    }

    fn take_packet(&mut self, Packet { data, peer, own, ecn }: Packet, now: Instant) {
        let (ecn, mut answer) =
            (ecn.and_then(|mark| EcnCodepoint::from_bits(mark as u8)), Vec::new());
        match self.proto.handle(now, peer, own, ecn, data, &mut answer) {
            Some(DatagramEvent::ConnectionEvent(handle, packet)) => {
                if let Some(seat) = self.seats.get(&handle) {
                    seat.link.lock().receive(packet, now);
                    self.heard.push(handle);
                }
            }
            Some(DatagramEvent::NewConnection(incoming)) => self.knock(incoming, now),
            Some(DatagramEvent::Response(transmit)) => drop(self.outlet.send(transmit, &answer)),
            None => {}
        }
    }

    /// Serves every connection that is due, beyond the turn's bounds.
    fn serve_all(&mut self, io: &mut Io) {
        self.agenda.take_due(&mut self.due);
        mem::take(&mut self.due).into_iter().for_each(|handle| self.serve(handle, io));
    }

    fn serve(&mut self, handle: ConnectionHandle, io: &mut Io) {
        let Some(link) = self.seats.get(&handle).map(|seat| seat.link.clone()) else { return };
        let (mut connection, now) = (link.lock(), now(io));
        if connection.prepare(now, &mut self.proto, io) {
            self.on_established(handle, io);
        }
        while let Some((local, promise)) = connection.take_rebind() {
            match self.rebind(&local, connection.proto().remote_address(), io) {
                Ok(bound) => {
                    connection.on_rebound();
                    promise.channel().iter().for_each(|own| own.set_local_address(bound.into()));
                    promise.succeed();
                }
                Err(cause) => {
                    promise.fail(Error::Bind { address: local.into(), cause: cause.into() })
                }
            }
        }
        let sends = self.transmit(&mut connection, now, io);
        let allowance = self.allowance(io);
        allowance.sends = allowance.sends.saturating_sub(sends);
        if sends == SENDS_PER_CONNECTION
            || self.outlet.is_full() && !connection.proto().is_drained()
        {
            return self.due.push_back(handle);
        }
        let deadline = connection.rest(sends > 0, now, io);
        let Some(seat) = self.seats.get_mut(&handle) else { return };
        match deadline {
            Some(deadline) => self.timers.arm(seat.timer, deadline),
            None => self.timers.disarm(seat.timer),
        }
        if !seat.is_settled && connection.is_settled() {
            seat.is_settled = true;
            self.unsettled -= 1;
        }
        if connection.proto().is_drained() {
            self.unseat(handle);
        }
    }

    /// Returns how many sends that took.
    fn transmit(&mut self, connection: &mut Connection, now: Instant, io: &mut Io) -> usize {
        with_buffer(|buffer| {
            let mut sends = 0;
            while sends < SENDS_PER_CONNECTION && !self.outlet.is_full() {
                let segments = self.outlet.socket().map_or(1, PacketSocket::segments);
                let now = if sends == 0 { now } else { self::now(io) };
                buffer.clear();
                let Some(packets) = connection.next_packets(now, segments, buffer) else { break };
                sends += 1;
                if let Err(error) = self.outlet.send(packets, buffer)
                    && self.door.is_none()
                {
                    connection.give_up((&error).into(), now, io);
                }
            }
            sends
        })
    }

    /// Moves a client to a new socket, and returns its address.
    fn rebind(&mut self, local: &Address, peer: SocketAddr, io: &Io) -> io::Result<SocketAddr> {
        let (socket, same) =
            PacketSocket::connect(&peer.into(), Some(local), &self.settings.channel)?;
        if same != peer {
            let reason = "the new address must be of the same family as the old one";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        self.key.map_or(Ok(()), |key| socket.watch(io.reactor(), key))?;
        let bound = socket.local();
        self.outlet = Outlet::new(Some(socket));
        Ok(bound)
    }
}
