//! Simulated TCP: listeners, and the connections whose packets cross the fabric.
//!
//! No packet of a stream is ever lost for good. One that cannot get through waits, with all that
//! follow it, until the path is back or its sender gives up. That is what retransmission comes to.

mod end;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::mem;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub(super) use end::{End, Tuning};

use self::end::{Packet, Phase};
use super::fabric::Event;
use super::{Fabric, HostId};
use crate::reactor::{Notifier, Readiness, deadline_after};

/// The least time after which Linux sends a packet again.
const RETRANSMISSION: Duration = Duration::from_millis(200);

/// A connection, and which of its ends: the client's is 0.
#[derive(Clone, Copy)]
pub(super) struct EndId(u64, usize);

pub(super) enum Happening {
    /// The next packet from the other end arrives.
    Arrival,
    /// It is time to see whether the peer has been silent for too long.
    Check,
    KeepAlive,
}

/// The packets on their way to one end, and what that end has heard.
struct Inbound {
    packets: VecDeque<Packet>,
    /// How many of them have no arrival scheduled, because the path was down.
    stalled: usize,
    last_arrival: Instant,
    /// When the peer was last heard, or an answer from it first became due.
    heard: Instant,
    is_checked: bool,
    probes: u32,
}

struct Connection {
    ends: [End; 2],
    inbound: [Inbound; 2],
}

struct Listener {
    host: HostId,
    address: SocketAddr,
    is_shared: bool,
    backlog: usize,
    tuning: Tuning,
    waiting: VecDeque<EndId>,
    notifier: Option<Notifier>,
}

#[derive(Default)]
pub(super) struct Tcp {
    connections: BTreeMap<u64, Connection>,
    listeners: BTreeMap<u64, Listener>,
    made: u64,
}

impl Connection {
    fn hosts_toward(&self, side: usize) -> [HostId; 2] {
        [self.ends[1 - side].host, self.ends[side].host]
    }

    fn addresses_toward(&self, side: usize) -> [SocketAddr; 2] {
        [self.ends[1 - side].address, self.ends[side].address]
    }

    fn schedule_arrival(&mut self, fabric: &mut Fabric, to: EndId, size: usize, delay: Duration) {
        let hosts = self.hosts_toward(to.1);
        let is_lost = fabric.befalls(hosts, |link| link.loss);
        let at = fabric.arrival(hosts, size) + delay + RETRANSMISSION * u32::from(is_lost);
        let last = &mut self.inbound[to.1].last_arrival;
        *last = at.max(*last);
        fabric.schedule(*last, Event::Tcp(to, Happening::Arrival));
    }

    /// Puts what the end has decided to send on its way.
    fn flush(&mut self, fabric: &mut Fabric, EndId(id, side): EndId) {
        let (end, own) = (&mut self.ends[side], &mut self.inbound[side]);
        let was_waiting = end.awaits_acknowledgement();
        end.transmit(fabric);
        if end.awaits_acknowledgement() && !was_waiting {
            own.heard = fabric.now();
        }
        for packet in mem::take(&mut end.outgoing) {
            let size = if let Packet::Data(data) = &packet { data.len() } else { 0 };
            self.inbound[1 - side].packets.push_back(packet);
            self.schedule_arrival(fabric, EndId(id, 1 - side), size, Duration::ZERO);
        }
    }

    /// Takes the packet whose arrival this is, unless it cannot get through.
    fn take_arrival(&mut self, fabric: &mut Fabric, EndId(id, side): EndId) -> Option<Packet> {
        let passes = fabric.connects(self.hosts_toward(side));
        let inbound = &mut self.inbound[side];
        if passes && inbound.stalled == 0 {
            (inbound.heard, inbound.probes) = (fabric.now(), 0);
            return inbound.packets.pop_front();
        }
        // Nobody sends these a second time.
        match inbound.packets.get(inbound.stalled) {
            Some(Packet::Reset | Packet::Probe) => drop(inbound.packets.remove(inbound.stalled)),
            Some(_) => inbound.stalled += 1,
            None => {}
        }
        (0..2).for_each(|side| self.schedule_check(fabric, EndId(id, side)));
        None
    }

    fn schedule_check(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound) = (&self.ends[at.1], &mut self.inbound[at.1]);
        if end.awaits_acknowledgement() && !mem::replace(&mut inbound.is_checked, true) {
            let limit = deadline_after(inbound.heard, end.tuning.give_up);
            fabric.schedule(limit.max(fabric.now()), Event::Tcp(at, Happening::Check));
        }
    }

    fn check(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound) = (&self.ends[at.1], &mut self.inbound[at.1]);
        inbound.is_checked = false;
        if end.awaits_acknowledgement() && fabric.now() - inbound.heard >= end.tuning.give_up {
            self.time_out(fabric, at.1);
        } else {
            self.schedule_check(fabric, at);
        }
    }

    fn keep_alive(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound) = (&mut self.ends[at.1], &mut self.inbound[at.1]);
        let Some((idle, interval, count)) = end.tuning.keep_alive else { return };
        let mut next = inbound.heard + idle;
        if end.phase != Phase::Open || !end.is_held {
            return;
        } else if next <= fabric.now() {
            if inbound.probes == count {
                return self.time_out(fabric, at.1);
            }
            inbound.probes += 1;
            end.outgoing.push(Packet::Probe);
            next = fabric.now() + interval;
        }
        fabric.schedule(next, Event::Tcp(at, Happening::KeepAlive));
    }

    fn time_out(&mut self, fabric: &mut Fabric, side: usize) {
        fabric.note_between(self.addresses_toward(1 - side), "timed out");
        self.ends[side].fail(ErrorKind::TimedOut);
        self.drop_stalled_from(side);
    }

    /// A dead end sends nothing again. What was behind the gap can never be read either.
    fn drop_stalled_from(&mut self, side: usize) {
        let inbound = &mut self.inbound[1 - side];
        if mem::take(&mut inbound.stalled) > 0 {
            inbound.packets.clear();
        }
    }
}

impl Tcp {
    fn is_taken(&self, host: HostId, port: u16, shares: bool) -> bool {
        let mut listeners = self.listeners.values();
        listeners.any(|other| {
            (other.host, other.address.port()) == (host, port) && !(shares && other.is_shared)
        })
    }

    pub(super) fn listen(
        &mut self,
        fabric: &mut Fabric,
        host: HostId,
        address: SocketAddr,
        (backlog, is_shared): (usize, bool),
        tuning: Tuning,
    ) -> io::Result<(u64, SocketAddr)> {
        let address = fabric.claim(host, address, |port| self.is_taken(host, port, is_shared))?;
        let name = fabric.name(host).to_owned();
        fabric.note(format_args!("{name} listens on port {}", address.port()));
        self.made += 1;
        let (waiting, notifier) = (VecDeque::new(), None);
        self.listeners.insert(
            self.made,
            Listener { host, address, is_shared, backlog, tuning, waiting, notifier },
        );
        Ok((self.made, address))
    }

    pub(super) fn watch_listener(&mut self, id: u64, notifier: Notifier) {
        if let Some(listener) = self.listeners.get_mut(&id) {
            listener.notifier.insert(notifier).notify(Readiness::READABLE);
        }
    }

    /// The next connection, with its local address and its peer's.
    pub(super) fn accept(&mut self, id: u64) -> Option<(EndId, [SocketAddr; 2])> {
        let end = self.listeners.get_mut(&id)?.waiting.pop_front()?;
        Some((end, self.connections.get(&end.0)?.addresses_toward(0)))
    }

    pub(super) fn close_listener(&mut self, fabric: &mut Fabric, id: u64) {
        let Some(listener) = self.listeners.remove(&id) else { return };
        let name = fabric.name(listener.host).to_owned();
        fabric.note(format_args!("{name} stops listening on port {}", listener.address.port()));
        for end in listener.waiting {
            self.with_end(fabric, end, |end, _| {
                end.reset();
                end.close();
            });
        }
    }

    /// Starts a connection, and returns its local address too.
    pub(super) fn connect(
        &mut self,
        fabric: &mut Fabric,
        host: HostId,
        [local, peer]: [SocketAddr; 2],
        tuning: Tuning,
    ) -> io::Result<(EndId, SocketAddr)> {
        let (other, source) = fabric.route(host, peer.ip())?;
        let port = fabric.claim(host, local, |port| self.is_taken(host, port, false))?.port();
        let (local, now) = (SocketAddr::new(source, port), fabric.now());
        let inbound = || Inbound {
            packets: VecDeque::new(),
            stalled: 0,
            last_arrival: now,
            heard: now,
            is_checked: false,
            probes: 0,
        };
        let ends = [End::new(host, local, tuning), End::new(other, peer, tuning)];
        self.made += 1;
        self.connections.insert(self.made, Connection { ends, inbound: [inbound(), inbound()] });
        fabric.note_between([local, peer], "connects");
        self.with_end(fabric, EndId(self.made, 0), |end, _| end.connect());
        Ok((EndId(self.made, 0), local))
    }

    /// Makes a system call on one end, and sends what follows from it.
    pub(super) fn with_end<R>(
        &mut self,
        fabric: &mut Fabric,
        at: EndId,
        call: impl FnOnce(&mut End, &mut Fabric) -> R,
    ) -> Option<R> {
        let connection = self.connections.get_mut(&at.0)?;
        let result = call(&mut connection.ends[at.1], fabric);
        connection.flush(fabric, at);
        if connection.ends[at.1].phase == Phase::Dead {
            connection.drop_stalled_from(at.1);
        }
        let is_quiet = connection.inbound.iter().all(|inbound| inbound.packets.is_empty());
        if is_quiet && connection.ends.iter().all(End::is_finished) {
            self.connections.remove(&at.0);
        }
        Some(result)
    }

    pub(super) fn on_event(&mut self, fabric: &mut Fabric, at: EndId, happening: Happening) {
        let Some(connection) = self.connections.get_mut(&at.0) else { return };
        match happening {
            Happening::Check => connection.check(fabric, at),
            Happening::KeepAlive => connection.keep_alive(fabric, at),
            Happening::Arrival => {
                if let Some(packet) = connection.take_arrival(fabric, at) {
                    self.on_packet(fabric, at, packet);
                }
            }
        }
        self.with_end(fabric, at, |_, _| ());
    }

    fn on_packet(&mut self, fabric: &mut Fabric, at: EndId, packet: Packet) {
        let Some(connection) = self.connections.get_mut(&at.0) else { return };
        let (addresses, end) = (connection.addresses_toward(at.1), &mut connection.ends[at.1]);
        match packet {
            Packet::Syn(window) if end.phase == Phase::Connecting => {
                return self.on_syn(fabric, at, window);
            }
            Packet::SynAck(_) => {
                fabric.schedule(fabric.now(), Event::Tcp(at, Happening::KeepAlive))
            }
            Packet::Data(ref data) => fabric.note_bytes(addresses, data.len()),
            Packet::Fin => fabric.note_between(addresses, "ends its output"),
            Packet::Reset if end.phase == Phase::Connecting => {
                fabric.note_between(addresses, "refuses")
            }
            Packet::Reset if end.phase == Phase::Open => fabric.note_between(addresses, "resets"),
            _ => {}
        }
        end.receive(packet);
    }

    fn on_syn(&mut self, fabric: &mut Fabric, at: EndId, window: usize) {
        let Some(connection) = self.connections.get_mut(&at.0) else { return };
        let [client, server] = &mut connection.ends;
        let answers = |listener: &&mut Listener| {
            let (bound, asked) = (listener.address.ip(), server.address.ip());
            (listener.host, listener.address.port()) == (server.host, server.address.port())
                && (bound.is_unspecified() || bound.is_loopback() == (asked != server.host.ip()))
        };
        let mut listeners: Vec<_> = self.listeners.values_mut().filter(answers).collect();
        if listeners.is_empty() || client.phase == Phase::Dead {
            return server.reset();
        }
        let listener = listeners.swap_remove(fabric.rng().usize(..listeners.len()));
        if listener.waiting.len() > listener.backlog {
            // The system drops it, and the client tries again a second later.
            connection.inbound[1].packets.push_back(Packet::Syn(window));
            return connection.schedule_arrival(fabric, at, 0, Duration::from_secs(1));
        }
        server.accept(listener.tuning, window);
        fabric.schedule(fabric.now(), Event::Tcp(at, Happening::KeepAlive));
        listener.waiting.push_back(at);
        listener.notifier.iter().for_each(|notifier| notifier.notify(Readiness::READABLE));
    }

    pub(super) fn retransmit(&mut self, fabric: &mut Fabric) {
        for (&id, connection) in &mut self.connections {
            for side in 0..2 {
                if fabric.connects(connection.hosts_toward(side)) {
                    for _ in 0..mem::take(&mut connection.inbound[side].stalled) {
                        connection.schedule_arrival(fabric, EndId(id, side), 0, RETRANSMISSION);
                    }
                    connection.ends[1 - side].probe_shut_window();
                    connection.flush(fabric, EndId(id, 1 - side));
                }
            }
        }
    }

    pub(super) fn reset_between(&mut self, fabric: &mut Fabric, [a, b]: [HostId; 2]) {
        let is_between =
            |connection: &Connection| [[a, b], [b, a]].contains(&connection.hosts_toward(0));
        let hit: Vec<_> = self
            .connections
            .iter()
            .filter(|(_, each)| is_between(each))
            .map(|(id, _)| *id)
            .collect();
        for end in hit.into_iter().flat_map(|id| [EndId(id, 0), EndId(id, 1)]) {
            self.with_end(fabric, end, |end, _| end.fail(ErrorKind::ConnectionReset));
        }
    }

    pub(super) fn forget(&mut self, host: HostId) {
        let gone = self.listeners.extract_if(.., |_, listener| listener.host == host);
        for EndId(id, side) in gone.flat_map(|(_, listener)| listener.waiting) {
            self.connections
                .entry(id)
                .and_modify(|connection| connection.ends[side].is_held = false);
        }
        for connection in self.connections.values_mut() {
            for side in 0..2 {
                let end = &mut connection.ends[side];
                // A server's end that no packet has reached yet may still meet the next listener.
                if end.host == host && (side == 0 || end.phase == Phase::Open) {
                    end.phase = Phase::Dead;
                    connection.drop_stalled_from(side);
                }
            }
        }
    }

    pub(super) fn open_sockets(&self) -> usize {
        let ends = self.connections.values().flat_map(|connection| &connection.ends);
        self.listeners.len() + ends.filter(|end| end.is_held).count()
    }
}
