//! The UDP sockets under QUIC: they move packets in batches, with their congestion marks.

use std::cell::RefCell;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;

use bytes::BytesMut;
use quinn_udp::{BATCH_SIZE, EcnCodepoint, RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, Socket, Type};

#[cfg(feature = "simulation")]
use super::simulated::{Station, packets::SimulatedPackets};
use super::system::{self, invalid};
use crate::address::Address;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};

/// Holds the longest run of packets that the system joins.
const SLOT: usize = 64 << 10;
/// One socket takes the packets of all its connections, so the system's default is too little.
pub(super) const RECEIVE_BUFFER: usize = 2 << 20;
/// So many packets of a full Ethernet frame fit into one call.
const MOST_SEGMENTS: usize = 44;

thread_local! {
    /// The sockets of a loop share it. Only the pages that packets have filled cost memory.
    static SLOTS: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH_SIZE * SLOT]);
}

/// A packet in an allocation of its own, so that what is kept of it pins no others.
pub(crate) struct Packet {
    pub(crate) data: BytesMut,
    pub(crate) peer: SocketAddr,
    /// The address of ours that it came to, where the socket has several.
    pub(crate) own: Option<IpAddr>,
    pub(crate) ecn: Option<EcnCodepoint>,
}

pub(crate) struct PacketSocket {
    kind: Kind,
    local: SocketAddr,
}

enum Kind {
    System(Socket, UdpSocketState),
    #[cfg(feature = "simulation")]
    Simulated(SimulatedPackets),
}

fn ip_address(address: &Address) -> io::Result<SocketAddr> {
    address.socket_addr().ok_or_else(|| invalid("QUIC needs an IP address"))
}

fn ip_of(raw: io::Result<socket2::SockAddr>) -> io::Result<SocketAddr> {
    raw?.as_socket().ok_or_else(|| invalid("the socket has no IP address"))
}

fn bind_socket(local: SocketAddr, options: &ChannelOptions) -> io::Result<Socket> {
    let socket = system::open(Domain::for_address(local), Type::DGRAM, options)?;
    if options.receive_buffer_size.is_none() {
        // A system that refuses so much keeps its default.
        let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
    }
    system::configure(&socket, options)?;
    socket.bind(&local.into())?;
    Ok(socket)
}

impl PacketSocket {
    fn new(socket: Socket) -> io::Result<Self> {
        let (local, state) = (ip_of(socket.local_addr())?, UdpSocketState::new((&socket).into())?);
        Ok(Self { kind: Kind::System(socket, state), local })
    }

    /// Binds `count` sockets to one port, among which the system spreads peers.
    ///
    /// The first is bound alone and shares its port only afterwards. So a port that is taken is an
    /// error, even if its holder would share it.
    pub(crate) fn bind(
        local: &Address,
        count: usize,
        options: &ChannelOptions,
    ) -> io::Result<Vec<Self>> {
        let (local, shared) = (ip_address(local)?, options.clone().reuse_port(true));
        #[cfg(feature = "simulation")]
        if let Some(host) = Station::current() {
            let local = SimulatedPackets::bind(&host, local, options)?.local();
            let bind = |_| SimulatedPackets::bind(&host, local, &shared).map(Self::simulated);
            return (0..count).map(bind).collect();
        }
        let first = bind_socket(local, options)?;
        if count > 1 {
            first.set_reuse_port(true)?;
        }
        let local = ip_of(first.local_addr())?;
        let others = (1..count).map(|_| bind_socket(local, &shared));
        [Ok(first)].into_iter().chain(others).map(|socket| Self::new(socket?)).collect()
    }

    /// A socket that hears only `peer`, and that peer's address as its packets will bear it.
    pub(crate) fn connect(
        peer: &Address,
        local: Option<&Address>,
        options: &ChannelOptions,
    ) -> io::Result<(Self, SocketAddr)> {
        let peer = ip_address(peer)?;
        if peer.port() == 0 {
            return Err(invalid("no server can listen on port 0"));
        }
        let local = match local {
            Some(local) => ip_address(local)?,
            None if peer.is_ipv6() => (Ipv6Addr::UNSPECIFIED, 0).into(),
            None => (Ipv4Addr::UNSPECIFIED, 0).into(),
        };
        #[cfg(feature = "simulation")]
        if let Some(host) = Station::current() {
            let mut socket = SimulatedPackets::bind(&host, local, options)?;
            let peer = socket.connect(peer)?;
            return Ok((Self::simulated(socket), peer));
        }
        let socket = bind_socket(local, options)?;
        socket.connect(&peer.into())?;
        let peer = ip_of(socket.peer_addr())?;
        Ok((Self::new(socket)?, peer))
    }

    #[cfg(feature = "simulation")]
    fn simulated(socket: SimulatedPackets) -> Self {
        Self { local: socket.local(), kind: Kind::Simulated(socket) }
    }

    pub(crate) fn local(&self) -> SocketAddr {
        self.local
    }

    pub(crate) fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        match &self.kind {
            Kind::System(socket, _) => reactor.watch_input(socket.as_fd(), key),
            #[cfg(feature = "simulation")]
            Kind::Simulated(socket) => socket.watch(reactor.notifier(key)),
        }
    }

    fn state(&self) -> Option<&UdpSocketState> {
        match &self.kind {
            Kind::System(_, state) => Some(state),
            #[cfg(feature = "simulation")]
            Kind::Simulated(_) => None,
        }
    }

    /// Whether a packet that is too large is dropped and not split, so that sizes can be probed.
    pub(crate) fn keeps_packets_whole(&self) -> bool {
        self.state().is_none_or(|state| !state.may_fragment())
    }

    /// How many packets one send may hold.
    pub(crate) fn segments(&self) -> usize {
        self.state().map_or(MOST_SEGMENTS, |state| state.max_gso_segments().min(MOST_SEGMENTS))
    }

    /// Appends one batch to `packets`. Returns whether more may be waiting.
    pub(crate) fn receive(&self, packets: &mut Vec<Packet>) -> io::Result<bool> {
        let is_wildcard = self.local.ip().is_unspecified();
        let count = match &self.kind {
            Kind::System(socket, state) => SLOTS
                .with_borrow_mut(|slots| receive_batch(socket, state, slots, is_wildcard, packets)),
            #[cfg(feature = "simulation")]
            Kind::Simulated(socket) => socket.receive(BATCH_SIZE, packets),
        };
        match count {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
            count => Ok(count? == BATCH_SIZE),
        }
    }

    pub(crate) fn send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        let each = || transmit.contents.chunks(transmit.segment_size.unwrap_or(usize::MAX));
        match &self.kind {
            Kind::System(socket, state) => match state.try_send(socket.into(), transmit) {
                // The system has just refused to segment, and is not asked to again.
                Err(_) if transmit.segment_size.is_some() && state.max_gso_segments() == 1 => {
                    each().try_for_each(|contents| {
                        let one = Transmit { contents, segment_size: None, ..*transmit };
                        state.try_send(socket.into(), &one)
                    })
                }
                result => result,
            },
            #[cfg(feature = "simulation")]
            Kind::Simulated(socket) => {
                each().try_for_each(|packet| socket.send(packet, transmit.destination))
            }
        }
    }
}

/// Returns how many slots were filled.
fn receive_batch(
    socket: &Socket,
    state: &UdpSocketState,
    slots: &mut [u8],
    is_wildcard: bool,
    packets: &mut Vec<Packet>,
) -> io::Result<usize> {
    let (mut slots, mut facts) = (slots.chunks_mut(SLOT), [RecvMeta::default(); BATCH_SIZE]);
    let mut slots: [_; BATCH_SIZE] =
        std::array::from_fn(|_| IoSliceMut::new(slots.next().unwrap_or_default()));
    let count = state.recv(socket.into(), &mut slots, &mut facts)?;
    // An answer to port 0 fails in a way that looks like a refusal to segment.
    let filled = slots.iter().zip(&facts).take(count).filter(|(_, facts)| facts.addr.port() != 0);
    for (slot, facts) in filled {
        let (peer, own, ecn) = (facts.addr, facts.dst_ip.filter(|_| is_wildcard), facts.ecn);
        let run = slot[..facts.len].chunks(facts.stride.max(1));
        packets.extend(run.map(|data| Packet { data: data.into(), peer, own, ecn }));
    }
    Ok(count)
}
