//! UDP sockets.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;

use bytes::Bytes;
use socket2::{MsgHdr, SockAddr, SockAddrStorage, Socket, Type};

use super::datagram::{Datagrams, ip_address};
use super::reply_source::{self, Asked, Control};
use super::system::{self, address_of, invalid, retry};
use super::{Buffers, Datagram, Ends};
use crate::address::Address;
use crate::error::Result;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};

/// A multicast group to join or leave, and the interface.
#[derive(Clone, Copy)]
pub(crate) enum Membership {
    JoinV4(Ipv4Addr, Ipv4Addr),
    LeaveV4(Ipv4Addr, Ipv4Addr),
    JoinV6(Ipv6Addr, u32),
    LeaveV6(Ipv6Addr, u32),
}

pub(super) struct UdpSocket {
    socket: Socket,
    ipv6: bool,
    connected: bool,
    /// Present if it is bound to a wildcard address.
    asked: Option<Asked>,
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
        Ok(Self { connected, ..Self::with_options(socket, local, options)? })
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
        let tells = local.ip().is_unspecified() && reply_source::enable(&socket, ipv6)?;
        system::configure(&socket, options)?;
        Ok(Self { socket, ipv6, connected: false, asked: tells.then(Asked::default) })
    }

    /// An IPv6 socket reaches IPv4 peers by their mapped addresses.
    fn destination(&self, mut peer: SocketAddr) -> SockAddr {
        if let (true, IpAddr::V4(ip)) = (self.ipv6, peer.ip()) {
            peer.set_ip(ip.to_ipv6_mapped().into());
        }
        peer.into()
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
        self.socket.connect(&self.destination(peer))?;
        self.connected = true;
        Ok(())
    }

    fn read(&mut self, buffers: &mut Buffers) -> io::Result<Datagram> {
        let (data, sender, own) = match self.asked {
            Some(_) if !self.connected => retry(|| buffers.read_addressed(&self.socket))?,
            _ => {
                retry(|| buffers.read_from(&self.socket)).map(|(data, from)| (data, from, None))?
            }
        };
        let peer = address_of(&sender).as_ref().and_then(Address::socket_addr);
        let peer = peer.ok_or_else(|| invalid("a datagram has no IP sender"))?;
        if let (Some(asked), Some(own)) = (&mut self.asked, own) {
            asked.note(peer, own);
        }
        Ok(Datagram::received(data, peer, own))
    }

    fn send(&self, data: &Bytes) -> io::Result<usize> {
        self.socket.send(data)
    }

    fn send_to(&self, datagram: &Datagram) -> io::Result<usize> {
        let to = self.destination(datagram.peer());
        if let Some(asked) = self.asked.as_ref().filter(|_| !self.connected)
            && let Some(own) = datagram.own().or_else(|| asked.by(datagram.peer()))
        {
            let (data, mut control) = ([IoSlice::new(datagram.data())], Control([0; _]));
            let header = MsgHdr::new().with_addr(&to).with_buffers(&data);
            let header = header.with_control(reply_source::encode(own, &mut control));
            match self.socket.sendmsg(&header, 0) {
                // The host no longer has that address, or cannot send from it.
                Err(error)
                    if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENETUNREACH)) => {}
                result => return result,
            }
        }
        self.socket.send_to(datagram.data(), &to)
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
