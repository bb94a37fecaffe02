//! A connected stream of bytes: TCP, a Unix socket, or the in-process transport.

use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::time::Duration;

use bytes::Bytes;
use socket2::{Socket, Type};

use super::local::LocalStream;
use super::socket::{self, SEND_FLAGS, address_of, raw_address, retry};
use super::{Buffers, FileRegion, Outbound, Progress};
use crate::event_loop::{Engine, Key, SHORT_COUNT_BLOCKS};
use crate::{Address, ChannelOptions};

/// Far below the `IOV_MAX` of any system, and enough for what a socket takes at once.
const SLICES_PER_SEND: usize = 64;
/// How much of a file one call may move, which bounds how long a cold disk holds the loop.
const FILE_BYTES_PER_SEND: usize = 1 << 20;

pub(crate) enum Stream {
    Socket(Socket),
    Local(LocalStream),
}

impl Stream {
    /// Starts connecting.
    pub(crate) fn connect(
        peer: &Address,
        local: Option<&Address>,
        options: &ChannelOptions,
    ) -> io::Result<Self> {
        if let Address::Local(name) = peer {
            return LocalStream::connect(name).map(Self::Local);
        }
        let peer = raw_address(peer)?;
        let socket = socket::open(peer.domain(), Type::STREAM, options)?;
        if !peer.is_unix() {
            socket::set_tcp_options(&socket, options)?;
        }
        if let Some(local) = local {
            socket.bind(&raw_address(local)?)?;
        }
        match socket.connect(&peer) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(Self::Socket(socket)),
        }
    }

    pub(crate) fn is_connected(&self) -> io::Result<bool> {
        let Self::Socket(socket) = self else { return Ok(true) };
        if let Some(error) = socket.take_error()? {
            return Err(error);
        }
        match socket.peer_addr() {
            Err(error) if error.kind() == io::ErrorKind::NotConnected => Ok(false),
            result => result.map(|_| true),
        }
    }

    pub(crate) fn watch(&self, engine: &Engine, key: Key) -> io::Result<()> {
        match self {
            Self::Socket(socket) => socket::watch(socket, engine, key),
            Self::Local(stream) => {
                stream.watch(engine.local.event_loop.clone(), key);
                Ok(())
            }
        }
    }

    pub(crate) fn local_address(&self) -> Option<Address> {
        match self {
            Self::Socket(socket) => address_of(&socket.local_addr().ok()?),
            Self::Local(_) => None,
        }
    }

    pub(crate) fn peer_address(&self) -> Option<Address> {
        match self {
            Self::Socket(socket) => address_of(&socket.peer_addr().ok()?),
            Self::Local(stream) => Some(stream.server_address()),
        }
    }

    /// Reads once; no bytes mean the end of input. The flag says that there was no more.
    #[inline]
    pub(crate) fn read(&self, buffers: &mut Buffers) -> io::Result<(Bytes, bool)> {
        match self {
            Self::Socket(socket) => retry(|| buffers.read(socket)),
            Self::Local(stream) => Ok((stream.read()?, true)),
        }
    }

    pub(crate) fn discard(&self, buffers: &mut Buffers) -> io::Result<usize> {
        match self {
            Self::Socket(socket) => retry(|| buffers.discard(socket)),
            Self::Local(stream) => stream.read().map(|bytes| bytes.len()),
        }
    }

    /// Sends from the front of `queue`, with one system call.
    #[inline]
    pub(crate) fn send(&self, queue: &mut Outbound) -> io::Result<Progress> {
        let result = match queue.front_file() {
            // Only EAGAIN proves a socket full here: a short count may be the file's doing.
            Some(region) => retry(|| self.send_file(region)).map(|bytes| (bytes, false)),
            None if let Some(bytes) = queue.only_small_writes() => {
                retry(|| self.send_slices(&[IoSlice::new(bytes)], false))
                    .map(|sent| (sent, sent < bytes.len()))
            }
            None => {
                let mut slices = [IoSlice::new(&[]); SLICES_PER_SEND];
                let (used, more) = queue.gather(&mut slices);
                let offered: usize = slices[..used].iter().map(|slice| slice.len()).sum();
                retry(|| self.send_slices(&slices[..used], more))
                    .map(|bytes| (bytes, bytes < offered))
            }
        };
        match result {
            Ok((bytes, short)) => {
                queue.advance(bytes);
                Ok(Progress { bytes, full: short && SHORT_COUNT_BLOCKS, dropped: None })
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(Progress::FULL),
            Err(error) => Err(error),
        }
    }

    /// With `more`, a head waits to share a packet with the file behind it.
    #[inline]
    fn send_slices(&self, slices: &[IoSlice<'_>], more: bool) -> io::Result<usize> {
        #[cfg(any(target_os = "linux", target_os = "android"))]
        let flags = if more { SEND_FLAGS | libc::MSG_MORE } else { SEND_FLAGS };
        #[cfg(not(any(target_os = "linux", target_os = "android")))]
        let (flags, _) = (SEND_FLAGS, more);
        match (self, slices) {
            (Self::Socket(socket), [only]) => socket.send_with_flags(only, flags),
            (Self::Socket(socket), _) => socket.send_vectored_with_flags(slices, flags),
            (Self::Local(stream), _) => stream.write(slices),
        }
    }

    fn send_file(&self, region: &FileRegion) -> io::Result<usize> {
        let length = region.len().min(FILE_BYTES_PER_SEND as u64) as usize;
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if let (Self::Socket(socket), Ok(offset)) = (self, usize::try_from(region.offset())) {
            match socket.sendfile(&**region.file(), offset, std::num::NonZeroUsize::new(length)) {
                Ok(0) => return Err(FileRegion::truncated()),
                // Some file systems cannot splice; sendfile(2) says to fall back on read and write.
                Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOSYS)) => {
                }
                result => return result,
            }
        }
        let chunk = region.clone().read_chunk(length.min(64 << 10))?;
        self.send_slices(&[IoSlice::new(&chunk)], false)
    }

    /// How many sent bytes the peer has yet to acknowledge, where the system tells.
    #[allow(unsafe_code)]
    pub(crate) fn unacknowledged(&self) -> u64 {
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if let Self::Socket(socket) = self
            && socket.domain().is_ok_and(|domain| domain != socket2::Domain::UNIX)
        {
            use std::os::fd::AsRawFd;
            let mut bytes: libc::c_int = 0;
            // SAFETY: SIOCOUTQ, which is TIOCOUTQ, stores one int through the pointer (tcp(7)).
            if unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) } == 0 {
                return bytes.max(0) as u64;
            }
        }
        0
    }

    pub(crate) fn shutdown_output(&self) -> io::Result<()> {
        match self {
            Self::Socket(socket) => socket.shutdown(Shutdown::Write),
            Self::Local(stream) => {
                stream.shutdown_output();
                Ok(())
            }
        }
    }

    /// Makes the coming close tell the peer that the stream was cut short.
    pub(crate) fn reset_on_close(&self) {
        match self {
            Self::Socket(socket) => drop(socket.set_linger(Some(Duration::ZERO))),
            Self::Local(stream) => stream.reset(),
        }
    }
}
