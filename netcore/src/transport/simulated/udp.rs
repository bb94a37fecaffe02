//! Simulated UDP: datagrams that may be lost, doubled and overtaken.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use bytes::Bytes;

use super::binding::Binding;
use super::fabric::Event;
use super::{Fabric, HostId};
use crate::reactor::{Notifier, Readiness};

/// What fits in an IPv4 packet.
const LARGEST: usize = 65_507;
/// What a waiting datagram costs its socket's buffer, beside its payload.
const OVERHEAD: usize = 256;

#[derive(Clone)]
pub(super) struct Packet {
    hosts: [HostId; 2],
    ends: [SocketAddr; 2],
    /// Without it, this is the report that nobody listens at the first address.
    data: Option<Bytes>,
}

pub(super) struct Socket {
    binding: Binding,
    peer: Option<SocketAddr>,
    pub(super) notifier: Option<Notifier>,
    waiting: VecDeque<(Bytes, SocketAddr)>,
    room: usize,
    is_refused: bool,
}

impl Socket {
    /// Connects or disconnects it, and returns the two addresses of the connection.
    pub(super) fn associate(
        &mut self,
        fabric: &Fabric,
        peer: Option<SocketAddr>,
    ) -> io::Result<Option<[SocketAddr; 2]>> {
        let route = peer.map(|peer| fabric.route(&self.binding, peer)).transpose()?;
        self.peer = route.map(|(_, [_, peer])| peer);
        Ok(route.map(|(_, ends)| ends))
    }

    pub(super) fn receive(&mut self) -> io::Result<(Bytes, SocketAddr)> {
        if std::mem::take(&mut self.is_refused) {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        let next = self.waiting.pop_front().ok_or(ErrorKind::WouldBlock)?;
        self.room += next.0.len() + OVERHEAD;
        Ok(next)
    }

    pub(super) fn send(
        &self,
        fabric: &mut Fabric,
        data: &Bytes,
        to: SocketAddr,
    ) -> io::Result<usize> {
        if data.len() > LARGEST {
            return Err(io::Error::from_raw_os_error(libc::EMSGSIZE));
        }
        let (other, ends) = fabric.route(&self.binding, to)?;
        launch(
            fabric,
            Packet { hosts: [self.binding.host, other], ends, data: Some(data.clone()) },
        );
        Ok(data.len())
    }
}

fn launch(fabric: &mut Fabric, packet: Packet) {
    if fabric.befalls(packet.hosts, |link| link.loss) {
        return fabric.note_between(packet.ends, "a datagram is lost");
    }
    for _ in 0..=u8::from(fabric.befalls(packet.hosts, |link| link.duplication)) {
        let at = fabric.arrival(packet.hosts, packet.data.as_ref().map_or(0, Bytes::len));
        fabric.schedule(at, Event::Udp(packet.clone()));
    }
}

#[derive(Default)]
pub(super) struct Udp {
    sockets: BTreeMap<u64, Socket>,
    made: u64,
}

impl Udp {
    pub(super) fn bind(
        &mut self,
        fabric: &mut Fabric,
        wanted: Binding,
        room: usize,
    ) -> io::Result<(u64, SocketAddr)> {
        let is_taken =
            |wanted: &Binding| self.sockets.values().any(|other| other.binding.excludes(wanted));
        let binding = fabric.claim(wanted, is_taken)?;
        self.made += 1;
        let socket = Socket {
            binding,
            peer: None,
            notifier: None,
            waiting: VecDeque::new(),
            room,
            is_refused: false,
        };
        self.sockets.insert(self.made, socket);
        Ok((self.made, binding.address))
    }

    pub(super) fn socket(&mut self, id: u64) -> io::Result<&mut Socket> {
        Ok(self.sockets.get_mut(&id).ok_or(ErrorKind::NetworkDown)?)
    }

    pub(super) fn close(&mut self, id: u64) {
        self.sockets.remove(&id);
    }

    pub(super) fn deliver(
        &mut self,
        fabric: &mut Fabric,
        Packet { hosts, ends: [from, to], data }: Packet,
    ) {
        if !fabric.connects(hosts) {
            return fabric.note_between([from, to], "a datagram does not get through");
        }
        let is_for = |socket: &&mut Socket| {
            socket.binding.takes(hosts[1], to) && socket.peer.is_none_or(|peer| peer == from)
        };
        // Of sockets that share a port, one sender always reaches the same.
        let takers: Vec<_> = self.sockets.values_mut().filter(is_for).collect();
        let chosen = usize::from(from.port()) % takers.len().max(1);
        let socket = match (takers.into_iter().nth(chosen), data) {
            (Some(socket), Some(data)) if data.len() + OVERHEAD <= socket.room => {
                fabric.note_between([from, to], format_args!("a datagram of {} bytes", data.len()));
                socket.room -= data.len() + OVERHEAD;
                socket.waiting.push_back((data, from));
                socket
            }
            (Some(_), Some(_)) => {
                return fabric.note_between([from, to], "a datagram finds the buffer full");
            }
            // Only a connected socket hears of ICMP.
            (Some(socket), None) if socket.peer.is_some() => {
                socket.is_refused = true;
                socket
            }
            (None, Some(_)) => {
                fabric.note_between([from, to], "a datagram finds no socket");
                return launch(
                    fabric,
                    Packet { hosts: [hosts[1], hosts[0]], ends: [to, from], data: None },
                );
            }
            (_, None) => return,
        };
        socket.notifier.iter().for_each(|notifier| notifier.notify(Readiness::READABLE));
    }

    pub(super) fn forget(&mut self, host: HostId) {
        self.sockets.retain(|_, socket| socket.binding.host != host);
    }

    pub(super) fn open_sockets(&self) -> usize {
        self.sockets.len()
    }
}
