//! UDP sockets.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;

use socket2::{SockAddr, SockAddrStorage, Socket, Type};

use super::batch::{self, Sender};
use super::datagram::{Datagrams, Outgoing, ip_address};
use super::reply_source::Asked;
use super::system::{self, invalid, retry};
use super::{Datagram, Ends, Io};
use crate::address::Address;
use crate::error::Result;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};

/// How much room an idle socket keeps for the datagrams of its next batch.
const KEPT_PLACES: usize = 32;

/// A multicast group to join or leave, and the interface.
#[derive(Clone, Copy)]
pub(crate) enum Membership {
    JoinV4(Ipv4Addr, Ipv4Addr),
    LeaveV4(Ipv4Addr, Ipv4Addr),
    JoinV6(Ipv6Addr, u32),
    LeaveV6(Ipv6Addr, u32),
}

/// A datagram as the system takes it.
#[derive(Clone, Copy)]
pub(super) struct Parcel<'a> {
    pub(super) data: &'a [u8],
    pub(super) to: Option<SocketAddr>,
    pub(super) from: Option<IpAddr>,
}

/// The datagrams that a batch has brought, and that the channel has yet to take.
#[derive(Default)]
struct ReadAhead {
    waiting: VecDeque<Datagram>,
    /// The turn in which the socket was found empty. What comes after that raises an edge.
    drained_in: Option<u64>,
}

impl ReadAhead {
    fn next(&mut self, socket: &Socket, most: usize, io: &mut Io) -> io::Result<Datagram> {
        let turn = Some(io.reactor.turns());
        if self.waiting.is_empty()
            && self.drained_in != turn
            && retry(|| io.buffers.slots().receive(socket, most, &mut self.waiting))?
        {
            self.drained_in = turn;
        }
        let next = self.waiting.pop_front();
        if self.waiting.is_empty() {
            self.waiting.shrink_to(KEPT_PLACES);
        }
        next.ok_or_else(|| io::ErrorKind::WouldBlock.into())
    }
}

pub(super) struct UdpSocket {
    socket: Socket,
    ipv6: bool,
    connected: bool,
    /// Present if it is bound to a wildcard address.
    asked: Option<Asked>,
    /// Another process may read it after us, so we take no datagram before it is wanted.
    is_adopted: bool,
    ahead: ReadAhead,
    sender: Sender,
}

impl UdpSocket {
    /// Bound to `local`, or to any address of the family of `peer`.
    pub(super) fn open(
        local: Option<&Address>,
        peer: Option<&Address>,
        options: &ChannelOptions,
    ) -> io::Result<Self> {
        let local = match (local, peer.and_then(Address::socket_addr)) {
            (Some(local), _) => ip_address(local)?,
            (None, Some(SocketAddr::V6(_))) => (Ipv6Addr::UNSPECIFIED, 0).into(),
            (None, _) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        };
        let socket = system::open(socket2::Domain::for_address(local), Type::DGRAM, options)?;
        socket.set_broadcast(options.broadcast)?;
        batch::allow_merging(&socket);
        let mut this = Self::with_options(socket, local, options)?;
        this.socket.bind(&local.into())?;
        peer.map_or(Ok(()), |peer| this.associate(Some(ip_address(peer)?)))?;
        Ok(this)
    }

    /// Takes over a socket that is bound already.
    pub(super) fn adopt(socket: Socket, options: &ChannelOptions) -> io::Result<Self> {
        let local = system::take_over(&socket)?.as_socket();
        let local = local.ok_or_else(|| invalid("a datagram socket must be one of UDP"))?;
        system::set_buffer_sizes(&socket, options)?;
        if options.broadcast {
            socket.set_broadcast(true)?;
        }
        let connected = socket.peer_addr().is_ok();
        Ok(Self { connected, is_adopted: true, ..Self::with_options(socket, local, options)? })
    }

    fn with_options(
        socket: Socket,
        local: SocketAddr,
        options: &ChannelOptions,
    ) -> io::Result<Self> {
        let ipv6 = local.is_ipv6();
        if ipv6 {
            options.multicast_loop.map_or(Ok(()), |on| socket.set_multicast_loop_v6(on))?;
            options.multicast_hops.map_or(Ok(()), |hops| socket.set_multicast_hops_v6(hops))?;
            options
                .multicast_interface_v6
                .map_or(Ok(()), |index| socket.set_multicast_if_v6(index))?;
        } else {
            options.multicast_loop.map_or(Ok(()), |on| socket.set_multicast_loop_v4(on))?;
            options.multicast_hops.map_or(Ok(()), |hops| socket.set_multicast_ttl_v4(hops))?;
            options.multicast_interface_v4.map_or(Ok(()), |ip| socket.set_multicast_if_v4(&ip))?;
        }
        system::set_type_of_service(&socket, ipv6, options)?;
        let tells = local.ip().is_unspecified() && batch::tell_destinations(&socket, ipv6)?;
        system::configure(&socket, options)?;
        Ok(Self {
            ipv6,
            connected: false,
            asked: tells.then(Asked::default),
            is_adopted: false,
            ahead: ReadAhead::default(),
            sender: Sender::new(&socket),
            socket,
        })
    }

    /// An IPv6 socket reaches IPv4 peers by their mapped addresses.
    fn destination(&self, mut peer: SocketAddr) -> SocketAddr {
        if let (true, IpAddr::V4(ip)) = (self.ipv6, peer.ip()) {
            peer.set_ip(ip.to_ipv6_mapped().into());
        }
        peer
    }

    fn parcel<'a>(&self, outgoing: Outgoing<'a>) -> Parcel<'a> {
        match outgoing {
            Outgoing::Plain(data) => Parcel { data, to: None, from: None },
            Outgoing::Addressed(datagram) => {
                let asked = self.asked.as_ref().filter(|_| !self.connected);
                let from =
                    asked.and_then(|asked| datagram.own().or_else(|| asked.by(datagram.peer())));
                Parcel { data: datagram.data(), to: Some(self.destination(datagram.peer())), from }
            }
        }
    }

    #[allow(unsafe_code)]
    fn disconnect(&mut self) -> io::Result<()> {
        let before = self.socket.local_addr()?;
        let storage = SockAddrStorage::zeroed();
        let length = storage.size_of();
        // SAFETY: zeroed storage is a whole address of the family AF_UNSPEC, which connect(2)
        // takes to mean "no peer".
        let nobody = unsafe { SockAddr::new(storage, length) };
        match self.socket.connect(&nobody) {
            // The BSDs dissolve the association, and report this all the same.
            Err(error) if error.raw_os_error() != Some(libc::EAFNOSUPPORT) => return Err(error),
            _ => self.connected = false,
        }
        // Linux gives up a port that it chose itself, and the channel would hear no more.
        match self.socket.local_addr()?.as_socket() {
            Some(now) if now.port() == 0 => {
                let port = before.as_socket().map_or(0, |before| before.port());
                self.socket.bind(&SocketAddr::new(now.ip(), port).into())
            }
            _ => Ok(()),
        }
    }
}

impl Datagrams for UdpSocket {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        reactor.watch(self.socket.as_fd(), key)
    }

    /// An adopted socket may outlive our descriptor, and would go on waking the loop.
    fn unwatch(&self, reactor: &Reactor) {
        reactor.forget(self.socket.as_fd());
    }

    fn ends(&self) -> Ends {
        system::ends(&self.socket)
    }

    fn is_connected(&self) -> bool {
        self.connected
    }

    fn associate(&mut self, peer: Option<SocketAddr>) -> io::Result<()> {
        let Some(peer) = peer else { return self.disconnect() };
        self.socket.connect(&self.destination(peer).into())?;
        self.connected = true;
        Ok(())
    }

    fn read(&mut self, io: &mut Io) -> io::Result<Datagram> {
        let most = if self.is_adopted { 1 } else { usize::MAX };
        let datagram = self.ahead.next(&self.socket, most, io)?;
        if let (Some(asked), Some(own), false) = (&mut self.asked, datagram.own(), self.connected) {
            asked.note(datagram.peer(), own);
        }
        Ok(datagram)
    }

    fn send(&mut self, batch: &[Outgoing<'_>]) -> io::Result<usize> {
        let parcels: Vec<_> = batch.iter().map(|outgoing| self.parcel(*outgoing)).collect();
        match (self.sender.send(&self.socket, &parcels), parcels[0]) {
            // The host no longer has that address, or cannot send from it.
            (Err(error), first @ Parcel { from: Some(_), .. })
                if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENETUNREACH)) =>
            {
                self.sender.send(&self.socket, &[Parcel { from: None, ..first }])
            }
            (result, _) => result,
        }
    }

    fn change_membership(&mut self, change: Membership) -> Result<()> {
        Ok(match change {
            Membership::JoinV4(group, on) => self.socket.join_multicast_v4(&group, &on),
            Membership::LeaveV4(group, on) => self.socket.leave_multicast_v4(&group, &on),
            Membership::JoinV6(group, on) => self.socket.join_multicast_v6(&group, on),
            Membership::LeaveV6(group, on) => self.socket.leave_multicast_v6(&group, on),
        }?)
    }
}
