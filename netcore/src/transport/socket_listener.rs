//! A listening socket: TCP or Unix.

use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use socket2::{Domain, SockAddr, Socket, Type};

use super::Transport;
use super::listener::Listener;
use super::socket_stream::SocketStream;
use super::system::{self, address_of, raw_address, retry};
use crate::address::Address;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};

/// Whether a TCP connection starts with the options of its listener, which saves system calls for
/// every one.
const INHERITS_OPTIONS: bool = cfg!(target_os = "linux");

pub(super) struct SocketListener {
    socket: Socket,
    children: Arc<ChannelOptions>,
    /// It was inherited, and connections may wait that are older than its options.
    has_early_connections: bool,
    /// Absent for an inherited socket, whose file is not ours to remove.
    _file: Option<SocketFile>,
}

impl SocketListener {
    pub(super) fn bind(
        address: &Address,
        options: &ChannelOptions,
        children: Arc<ChannelOptions>,
    ) -> io::Result<Self> {
        let raw = raw_address(address)?;
        let socket = system::open(raw.domain(), Type::STREAM, options)?;
        let path = raw.as_pathname();
        if !raw.is_unix() {
            socket.set_reuse_address(options.reuse_address.unwrap_or(true))?;
            system::set_stream_options(&socket, &raw, &children)?;
        }
        system::configure(&socket, options)?;
        path.inspect(|path| remove_if_abandoned(path, &raw));
        socket.bind(&raw)?;
        let file = path.and_then(SocketFile::claim);
        listen(&socket, options)?;
        Ok(Self { socket, children, has_early_connections: false, _file: file })
    }

    /// Listens on a socket that is bound already.
    pub(super) fn adopt(
        socket: Socket,
        options: &ChannelOptions,
        children: Arc<ChannelOptions>,
    ) -> io::Result<Self> {
        let local = system::take_over(&socket)?;
        listen(&socket, options)?;
        if !local.is_unix() {
            system::set_stream_options(&socket, &local, &children)?;
        }
        system::configure(&socket, options)?;
        Ok(Self { socket, children, has_early_connections: true, _file: None })
    }
}

impl Listener for SocketListener {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        reactor.watch(self.socket.as_fd(), key)
    }

    /// An inherited socket may outlive our descriptor, and would go on waking the loop.
    fn unwatch(&self, reactor: &Reactor) {
        reactor.forget(self.socket.as_fd());
    }

    fn address(&self) -> Option<Address> {
        address_of(&self.socket.local_addr().ok()?)
    }

    fn accept(&mut self) -> io::Result<(Transport, Option<Address>)> {
        let (connection, peer) = retry(|| accept(&self.socket)).inspect_err(|error| {
            self.has_early_connections &= error.kind() != io::ErrorKind::WouldBlock;
        })?;
        if peer.is_unix() || self.has_early_connections || !INHERITS_OPTIONS {
            // A connection that was reset meanwhile may refuse options. Its first read will say so.
            let _ = system::set_stream_options(&connection, &peer, &self.children);
        }
        if self.has_early_connections {
            let _ = system::forbid_blocking_close(&connection);
        }
        if let Err(error) = system::configure(&connection, &self.children) {
            tracing::warn!(%error, "a connection is refused, because `configure_socket` failed on it");
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        let stream = SocketStream::new(connection, peer.is_unix(), &self.children);
        Ok((Transport::socket(stream), address_of(&peer)))
    }
}

fn listen(socket: &Socket, options: &ChannelOptions) -> io::Result<()> {
    socket.listen(options.backlog.try_into().unwrap_or(i32::MAX))
}

#[cfg(target_os = "linux")]
fn accept(listener: &Socket) -> io::Result<(Socket, SockAddr)> {
    // accept(2): Linux reports a new connection's pending network error here. It is that
    // connection's end, not the listener's. EOPNOTSUPP and EPERM can be either, so they are left
    // to be tried again after a rest.
    use libc::{
        EHOSTDOWN, EHOSTUNREACH, ENETDOWN, ENETUNREACH, ENONET, ENOPROTOOPT, EPROTO, ETIMEDOUT,
    };
    listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC).map_err(|error| {
        match error.raw_os_error() {
            Some(
                ENETDOWN | EPROTO | ENOPROTOOPT | EHOSTDOWN | ENONET | EHOSTUNREACH | ENETUNREACH
                | ETIMEDOUT,
            ) => io::ErrorKind::ConnectionAborted.into(),
            _ => error,
        }
    })
}

#[cfg(not(target_os = "linux"))]
fn accept(listener: &Socket) -> io::Result<(Socket, SockAddr)> {
    let (connection, peer) = listener.accept()?;
    connection.set_nonblocking(true)?;
    Ok((connection, peer))
}

/// A server that was killed leaves its socket file behind, and nobody answers there.
fn remove_if_abandoned(path: &Path, address: &SockAddr) {
    let probe = || {
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        socket.connect(address)
    };
    if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && probe().is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        let _ = fs::remove_file(path);
    }
}

/// Removes a socket's file when the listener closes, unless another has taken its place.
struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

impl SocketFile {
    fn identity(path: &Path) -> Option<(u64, u64)> {
        fs::symlink_metadata(path).ok().map(|file| (file.dev(), file.ino()))
    }

    fn claim(path: &Path) -> Option<Self> {
        Some(Self { identity: Self::identity(path)?, path: std::path::absolute(path).ok()? })
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if Self::identity(&self.path) == Some(self.identity) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
