//! A listener: TCP, a Unix socket, or the in-process transport.

use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use socket2::{Domain, SockAddr, Socket, Type};

use super::Stream;
use super::local::LocalListener;
use super::socket::{self, address_of, raw_address, retry};
use crate::event_loop::{Engine, Key};
use crate::{Address, ChannelOptions};

pub(crate) enum Listener {
    Tcp(Socket),
    Unix {
        socket: Socket,
        /// Absent for an inherited socket, whose file is not ours to remove.
        _file: Option<SocketFile>,
    },
    Local(LocalListener),
}

impl Listener {
    pub(crate) fn bind(
        address: &Address,
        options: &ChannelOptions,
        children: &ChannelOptions,
    ) -> io::Result<Self> {
        if let Address::Local(name) = address {
            return LocalListener::bind(name, options.backlog as usize).map(Self::Local);
        }
        let raw = raw_address(address)?;
        let socket = socket::open(raw.domain(), Type::STREAM, options)?;
        if let Address::Unix(path) = address {
            remove_if_abandoned(path, &raw);
            socket.bind(&raw)?;
            let file = SocketFile::claim(path);
            listen(&socket, options)?;
            return Ok(Self::Unix { socket, _file: file });
        }
        socket.set_reuse_address(options.reuse_address.unwrap_or(true))?;
        socket.bind(&raw)?;
        Self::adopt(socket, options, children)
    }

    /// Listens on a socket that is bound already.
    pub(crate) fn adopt(
        socket: Socket,
        options: &ChannelOptions,
        children: &ChannelOptions,
    ) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        if socket.local_addr()?.is_unix() {
            listen(&socket, options)?;
            return Ok(Self::Unix { socket, _file: None });
        }
        listen(&socket, options)?;
        // Linux copies these to each connection, which saves system calls for every one.
        socket::set_buffer_sizes(&socket, children)?;
        socket::set_tcp_options(&socket, children)?;
        Ok(Self::Tcp(socket))
    }

    pub(crate) fn watch(&self, engine: &Engine, key: Key) -> io::Result<()> {
        match self {
            Self::Tcp(socket) | Self::Unix { socket, .. } => socket::watch(socket, engine, key),
            Self::Local(listener) => {
                listener.watch(engine.local.event_loop.clone(), key);
                Ok(())
            }
        }
    }

    /// An inherited socket may outlive our descriptor, and would go on waking the loop.
    pub(crate) fn unwatch(&self, engine: &Engine) {
        if let (Self::Tcp(socket) | Self::Unix { socket, .. }, Some(poller)) =
            (self, &engine.poller)
        {
            poller.forget(socket.as_fd());
        }
    }

    pub(crate) fn local_address(&self) -> Option<Address> {
        match self {
            Self::Tcp(socket) | Self::Unix { socket, .. } => address_of(&socket.local_addr().ok()?),
            Self::Local(listener) => Some(listener.address()),
        }
    }

    pub(crate) fn accept(&self, options: &ChannelOptions) -> io::Result<(Stream, Option<Address>)> {
        let (connection, peer) = match self {
            Self::Local(listener) => return Ok((Stream::Local(listener.accept()?), None)),
            Self::Tcp(socket) | Self::Unix { socket, .. } => retry(|| accept(socket))?,
        };
        // A connection that was reset meanwhile may refuse options. Its first read will say so.
        if peer.is_unix() || !cfg!(target_os = "linux") {
            let _ = socket::set_buffer_sizes(&connection, options);
        }
        if !peer.is_unix() && !cfg!(target_os = "linux") {
            let _ = socket::set_tcp_options(&connection, options);
        }
        Ok((Stream::Socket(connection), address_of(&peer)))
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
pub(crate) struct SocketFile {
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
