//! Creating and configuring sockets, and translating their addresses.

use std::io;
use std::os::fd::AsFd;

use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use crate::event_loop::{Engine, Key};
use crate::{Address, ChannelOptions};

/// A write to a closed connection must be an error, not a signal.
#[cfg(not(target_vendor = "apple"))]
pub(super) const SEND_FLAGS: libc::c_int = libc::MSG_NOSIGNAL;
/// socket2 sets `SO_NOSIGPIPE` there.
#[cfg(target_vendor = "apple")]
pub(super) const SEND_FLAGS: libc::c_int = 0;

pub(super) fn invalid(reason: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, reason)
}

pub(super) fn raw_address(address: &Address) -> io::Result<SockAddr> {
    match address {
        Address::Ip(address) => Ok((*address).into()),
        Address::Unix(path) => SockAddr::unix(path),
        Address::Host(..) => {
            Err(invalid("the local address must be an IP address, not a host name"))
        }
        Address::Local(_) => Err(invalid("an in-process address cannot be used with a socket")),
    }
}

/// An IPv4 peer of an IPv6 socket is reported as IPv4, so that it has one spelling.
pub(crate) fn address_of(raw: &SockAddr) -> Option<Address> {
    match raw.as_socket() {
        Some(mut address) => {
            address.set_ip(address.ip().to_canonical());
            Some(Address::Ip(address))
        }
        None => raw.as_pathname().map(Address::unix),
    }
}

/// A non-blocking socket with the options that must be set before it is bound.
pub(super) fn open(domain: Domain, kind: Type, options: &ChannelOptions) -> io::Result<Socket> {
    let socket = Socket::new(domain, kind, None)?;
    socket.set_nonblocking(true)?;
    if domain != Domain::UNIX {
        if let Some(on) = options.reuse_address {
            socket.set_reuse_address(on)?;
        }
        if options.reuse_port {
            socket.set_reuse_port(true)?;
        }
    }
    if let (Domain::IPV6, Some(on)) = (domain, options.ipv6_only) {
        socket.set_only_v6(on)?;
    }
    set_buffer_sizes(&socket, options)?;
    Ok(socket)
}

pub(super) fn set_buffer_sizes(socket: &Socket, options: &ChannelOptions) -> io::Result<()> {
    let fits = |bytes: usize| bytes.min(i32::MAX as usize);
    options.send_buffer_size.map_or(Ok(()), |bytes| socket.set_send_buffer_size(fits(bytes)))?;
    options.receive_buffer_size.map_or(Ok(()), |bytes| socket.set_recv_buffer_size(fits(bytes)))
}

pub(super) fn set_tcp_options(socket: &Socket, options: &ChannelOptions) -> io::Result<()> {
    socket.set_tcp_nodelay(options.no_delay)?;
    if let Some(idle) = options.keep_alive {
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(idle))?;
    }
    options.linger.map_or(Ok(()), |time| socket.set_linger(Some(time)))
}

pub(super) fn watch(socket: &Socket, engine: &Engine, key: Key) -> io::Result<()> {
    match &engine.poller {
        Some(poller) => poller.watch(socket.as_fd(), key),
        None => Err(invalid("the loop of an EmbeddedChannel cannot serve sockets")),
    }
}

/// Repeats a system call that a signal interrupted.
#[inline]
pub(super) fn retry<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
