//! UDP sockets, and the addressed messages that they carry.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bytes::Bytes;
use socket2::{SockAddr, SockAddrStorage, Socket, Type};

use super::socket::{self, address_of, invalid, retry};
use super::{Buffers, Outbound, Progress};
use crate::event_loop::{Engine, Key};
use crate::{Address, ChannelOptions, Message};

/// One UDP datagram and its peer: the sender of an inbound one, the recipient of an outbound one.
///
/// Writing a datagram back therefore answers its sender. A connected channel also takes plain
/// bytes, each write being one datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "DatagramPacket")]
pub struct Datagram {
    data: Bytes,
    peer: SocketAddr,
}

impl Datagram {
    /// A datagram for `peer`.
    pub fn new(data: impl Into<Bytes>, peer: SocketAddr) -> Self {
        Self { data: data.into(), peer }
    }

    /// The payload.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The payload, by value.
    pub fn into_data(self) -> Bytes {
        self.data
    }

    /// The sender or the recipient.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }
}

pub(crate) struct UdpSocket {
    socket: Socket,
    ipv6: bool,
    connected: bool,
}

fn ip_address(address: &Address) -> io::Result<SocketAddr> {
    address.socket_addr().ok_or_else(|| invalid("UDP needs an IP address"))
}

impl UdpSocket {
    /// Bound to `local`, or to any address of the family of `peer`.
    pub(crate) fn open(
        local: Option<&Address>,
        peer: Option<&Address>,
        options: &ChannelOptions,
    ) -> io::Result<Self> {
        let local = match (local, peer.and_then(Address::socket_addr)) {
            (Some(local), _) => ip_address(local)?,
            (None, Some(SocketAddr::V6(_))) => (Ipv6Addr::UNSPECIFIED, 0).into(),
            (None, _) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        };
        let socket = socket::open(socket2::Domain::for_address(local), Type::DGRAM, options)?;
        socket.set_broadcast(options.broadcast)?;
        if local.is_ipv6() {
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
        socket.bind(&local.into())?;
        let mut this = Self { socket, ipv6: local.is_ipv6(), connected: false };
        peer.map_or(Ok(()), |peer| this.connect(peer))?;
        Ok(this)
    }

    pub(crate) fn raw(&self) -> &Socket {
        &self.socket
    }

    pub(crate) fn watch(&self, engine: &Engine, key: Key) -> io::Result<()> {
        socket::watch(&self.socket, engine, key)
    }

    pub(crate) fn local_address(&self) -> Option<Address> {
        address_of(&self.socket.local_addr().ok()?)
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.connected
    }

    /// An IPv6 socket reaches IPv4 peers by their mapped addresses.
    fn destination(&self, mut peer: SocketAddr) -> SockAddr {
        if let (true, IpAddr::V4(ip)) = (self.ipv6, peer.ip()) {
            peer.set_ip(ip.to_ipv6_mapped().into());
        }
        peer.into()
    }

    pub(crate) fn connect(&mut self, peer: &Address) -> io::Result<()> {
        self.socket.connect(&self.destination(ip_address(peer)?))?;
        self.connected = true;
        Ok(())
    }

    #[allow(unsafe_code)]
    pub(crate) fn disconnect(&mut self) -> io::Result<()> {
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

    pub(crate) fn receive(&self, buffers: &mut Buffers) -> io::Result<Datagram> {
        let (data, sender) = retry(|| buffers.read_from(&self.socket))?;
        let peer = address_of(&sender).as_ref().and_then(Address::socket_addr);
        Ok(Datagram { data, peer: peer.ok_or_else(|| invalid("a datagram has no IP sender"))? })
    }

    /// Sends flushed datagrams until one fails or the socket is full.
    pub(crate) fn send(&self, queue: &mut Outbound) -> Progress {
        const DATAGRAMS_PER_SEND: usize = 64;
        let mut progress = Progress { bytes: 0, full: false, dropped: None };
        for _ in 0..DATAGRAMS_PER_SEND {
            let Some(message) = queue.front_whole() else { break };
            let result = retry(|| self.send_one(message));
            if result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
                return Progress { full: true, ..progress };
            }
            let promise = queue.pop_whole().map(|(_, promise)| promise).unwrap_or_default();
            match result {
                Ok(bytes) => progress.bytes += bytes,
                Err(error) => {
                    return Progress { dropped: Some((promise, error.into())), ..progress };
                }
            }
            promise.succeed();
        }
        progress
    }

    fn send_one(&self, message: &Message) -> io::Result<usize> {
        match (message.downcast_ref::<Datagram>(), message.downcast_ref::<Bytes>()) {
            (Some(datagram), _) => {
                self.socket.send_to(&datagram.data, &self.destination(datagram.peer))
            }
            (_, Some(bytes)) if self.connected => self.socket.send(bytes),
            _ => Err(invalid(
                "an unconnected UDP channel needs a Datagram, which names its recipient",
            )),
        }
    }
}
