//! Simulated TCP: listeners, and the connections whose packets cross the fabric.
//!
//! No packet of a stream is ever lost for good. One that cannot get through waits, with all that
//! follow it, until the path is back or its sender gives up. That is what retransmission comes to.

mod connection;
mod end;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

pub(super) use end::{End, Tuning};

use self::connection::Connection;
use self::end::{Packet, Phase};
use super::binding::Binding;
use super::fabric::Event;
use super::{Fabric, HostId};
use crate::reactor::{Notifier, Readiness};

/// A connection, and which of its ends: the client's is 0.
#[derive(Clone, Copy)]
pub(super) struct EndId(u64, usize);

pub(super) enum Happening {
    /// The next packet from the other end arrives.
    Arrival,
    /// It is time to see whether the peer has been silent for too long.
    Check,
    KeepAlive,
    /// It is time to probe a window that is shut.
    Persist,
}

struct Listener {
    binding: Binding,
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

impl Tcp {
    fn is_taken(&self, wanted: &Binding) -> bool {
        self.listeners.values().any(|other| other.binding.excludes(wanted))
    }

    pub(super) fn listen(
        &mut self,
        fabric: &mut Fabric,
        wanted: Binding,
        backlog: usize,
        tuning: Tuning,
    ) -> io::Result<(u64, SocketAddr)> {
        let binding = fabric.claim(wanted, |wanted| self.is_taken(wanted))?;
        let Binding { host, address, .. } = binding;
        let name = fabric.name(host).to_owned();
        fabric.note(format_args!("{name} listens on port {}", address.port()));
        self.made += 1;
        let (waiting, notifier) = (VecDeque::new(), None);
        self.listeners.insert(self.made, Listener { binding, backlog, tuning, waiting, notifier });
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
        let Binding { host, address, .. } = listener.binding;
        let name = fabric.name(host).to_owned();
        fabric.note(format_args!("{name} stops listening on port {}", address.port()));
        for end in listener.waiting {
            self.with_end(fabric, end, |end, _| {
                end.reset();
                end.close();
            });
        }
    }

    /// Starts a connection, and returns its own address and its peer's too.
    pub(super) fn connect(
        &mut self,
        fabric: &mut Fabric,
        from: Binding,
        peer: SocketAddr,
        tuning: Tuning,
    ) -> io::Result<(EndId, [SocketAddr; 2])> {
        let from = fabric.claim(from, |wanted| self.is_taken(wanted))?;
        let (other, [local, peer]) = fabric.route(&from, peer)?;
        let ends = [End::new(from.host, local, tuning), End::new(other, peer, tuning)];
        self.made += 1;
        self.connections.insert(self.made, Connection::new(ends, fabric.now()));
        fabric.note_between([local, peer], "connects");
        self.with_end(fabric, EndId(self.made, 0), |end, _| end.connect());
        Ok((EndId(self.made, 0), [local, peer]))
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
        if connection.is_finished() {
            self.connections.remove(&at.0);
        }
        Some(result)
    }

    pub(super) fn on_event(&mut self, fabric: &mut Fabric, at: EndId, happening: Happening) {
        let Some(connection) = self.connections.get_mut(&at.0) else { return };
        match happening {
            Happening::Check => connection.check(fabric, at),
            Happening::KeepAlive => connection.keep_alive(fabric, at),
            Happening::Persist => connection.persist(fabric, at),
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
        let answers =
            |listener: &&mut Listener| listener.binding.takes(server.host, server.address);
        let mut listeners: Vec<_> = self.listeners.values_mut().filter(answers).collect();
        if listeners.is_empty() || client.phase == Phase::Dead {
            return server.reset();
        }
        let listener = listeners.swap_remove(fabric.rng().usize(..listeners.len()));
        if listener.waiting.len() > listener.backlog {
            // The system drops it, and the client tries again a second later.
            return connection.repeat(fabric, at, Packet::Syn(window), Duration::from_secs(1));
        }
        server.accept(listener.tuning, window);
        fabric.schedule(fabric.now(), Event::Tcp(at, Happening::KeepAlive));
        listener.waiting.push_back(at);
        listener.notifier.iter().for_each(|notifier| notifier.notify(Readiness::READABLE));
    }

    pub(super) fn retransmit(&mut self, fabric: &mut Fabric) {
        for (&id, connection) in &mut self.connections {
            (0..2).for_each(|side| connection.retransmit(fabric, EndId(id, side)));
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
        let gone = self.listeners.extract_if(.., |_, listener| listener.binding.host == host);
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
