//! A connected socket: TCP or Unix.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::num::NonZeroU8;
use std::os::fd::AsFd;
use std::time::Duration;

use socket2::{Socket, Type};

use super::spliced::Splicer;
use super::stream::{Stream, copy_file};
use super::system::{self, SEND_FLAGS, raw_address, retry};
use super::{Buffers, Ends, FileRegion, Received, Spliced};
use crate::address::Address;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};

/// Who runs the process at the other end of a Unix socket, as of the moment that it connected or
/// began to listen. The system vouches for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias = "SO_PEERCRED")]
pub struct PeerCredentials {
    /// The effective user.
    pub uid: u32,
    /// The effective group.
    pub gid: u32,
    /// The process, unless it lives in a namespace that this one cannot see.
    pub pid: Option<u32>,
}

pub(super) struct SocketStream {
    socket: Socket,
    is_unix: bool,
    output_ended: bool,
    /// An error that was taken from the socket before its turn.
    early_error: Option<NonZeroU8>,
    /// The last `sendfile` or `splice` moved less than it was asked to. These calls send in steps,
    /// and if a later step fails they return the count so far, and drop the socket's error.
    came_up_short: bool,
    splicer: Option<Box<Splicer>>,
}

impl SocketStream {
    pub(super) fn new(socket: Socket, is_unix: bool, options: &ChannelOptions) -> Self {
        let splicer = (options.splice && !is_unix).then(Box::default);
        Self {
            socket,
            is_unix,
            output_ended: false,
            early_error: None,
            came_up_short: false,
            splicer,
        }
    }

    /// Takes the result of a `sendfile` or a `splice` of `wanted` bytes.
    fn note_transfer(&mut self, sent: io::Result<usize>, wanted: usize) -> io::Result<usize> {
        let sent = sent.map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => self.lost_reset().unwrap_or(error),
            _ => error,
        });
        self.came_up_short = matches!(sent, Ok(bytes) if (1..wanted).contains(&bytes));
        sent
    }

    /// Starts connecting. `WouldBlock` means that the backlog of a Unix listener is full.
    pub(super) fn connect(
        peer: &Address,
        local: Option<&Address>,
        options: &ChannelOptions,
    ) -> io::Result<Self> {
        let peer = raw_address(peer)?;
        let socket = system::open(peer.domain(), Type::STREAM, options)?;
        if !peer.is_unix() {
            system::set_tcp_options(&socket, peer.is_ipv6(), options)?;
        }
        system::configure(&socket, options)?;
        if let Some(local) = local {
            socket.bind(&raw_address(local)?)?;
        }
        match socket.connect(&peer) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(Self::new(socket, peer.is_unix(), options)),
        }
    }

    /// Takes over a socket that is connected already.
    pub(super) fn adopt(socket: Socket, options: &ChannelOptions) -> io::Result<Self> {
        let local = system::take_over(&socket)?;
        let mut this = Self::new(socket, local.is_unix(), options);
        if !this.is_connected()? {
            return Err(io::Error::new(io::ErrorKind::NotConnected, "the socket is not connected"));
        }
        system::set_stream_options(&this.socket, &local, options)?;
        system::configure(&this.socket, options)?;
        Ok(this)
    }
}

impl Stream for SocketStream {
    const TAKES_SPLICED: bool = true;

    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        reactor.watch(self.socket.as_fd(), key)
    }

    /// A refused connection polls as writable too, so the socket itself is asked.
    fn is_connected(&mut self) -> io::Result<bool> {
        if self.socket.peer_addr().is_ok() {
            return Ok(true);
        }
        let Some(error) = self.socket.take_error()? else { return Ok(false) };
        match error.raw_os_error() {
            // It was connected, and what the peer sent before its reset is there to be read.
            Some(code @ (libc::ECONNRESET | libc::EPIPE)) => {
                self.early_error = NonZeroU8::new(code as u8)
            }
            _ => return Err(error),
        }
        Ok(true)
    }

    fn ends(&self) -> Ends {
        system::ends(&self.socket)
    }

    fn peer_credentials(&self) -> Option<PeerCredentials> {
        self.is_unix.then(|| system::peer_credentials(&self.socket))?
    }

    #[inline]
    fn read(&self, buffers: &mut Buffers) -> io::Result<(Received, bool)> {
        let (bytes, short) = retry(|| buffers.read(&self.socket))?;
        // A read of a Unix socket also stops short where a descriptor was attached (unix(7)).
        Ok((bytes, short && !self.is_unix))
    }

    #[inline]
    fn relays(&self) -> bool {
        self.splicer.is_some()
    }

    fn read_to_relay(&mut self, buffers: &mut Buffers) -> io::Result<(Received, bool)> {
        let spliced = self.splicer.as_ref().map_or(Ok(None), |splicer| splicer.read(&self.socket));
        let (received, drained) = match spliced? {
            Some(message) if message.size() == 0 => (Received::End, false),
            // A pipe may be full before it has all its bytes, so a short count proves nothing.
            Some(message) => (Received::Message(message), false),
            None => self.read(buffers)?,
        };
        if let Some(splicer) = &mut self.splicer {
            splicer.note_read(buffers.size_of(&received), buffers.pipes());
        }
        Ok((received, drained))
    }

    fn discard(&self, buffers: &mut Buffers) -> io::Result<usize> {
        retry(|| buffers.discard(&self.socket))
    }

    fn is_exhausted(&self) -> bool {
        match retry(|| self.socket.peek(&mut [MaybeUninit::uninit()])) {
            Ok(length) => length == 0,
            Err(error) => error.kind() != io::ErrorKind::WouldBlock,
        }
    }

    #[inline]
    fn write(&self, slices: &[IoSlice<'_>], more: bool) -> io::Result<usize> {
        #[cfg(any(target_os = "linux", target_os = "android"))]
        let flags = if more { SEND_FLAGS | libc::MSG_MORE } else { SEND_FLAGS };
        #[cfg(not(any(target_os = "linux", target_os = "android")))]
        let (flags, _) = (SEND_FLAGS, more);
        retry(|| match slices {
            [only] => system::send(&self.socket, only, flags),
            _ => self.socket.send_vectored_with_flags(slices, flags),
        })
    }

    fn write_file(&mut self, region: &FileRegion) -> io::Result<usize> {
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if let Ok(offset) = usize::try_from(region.offset()) {
            /// How much one call may move, which bounds how long a cold disk holds the loop.
            const MOST: u64 = 1 << 20;
            let wanted = region.len().min(MOST) as usize;
            let length = std::num::NonZeroUsize::new(wanted);
            let sent = retry(|| self.socket.sendfile(&**region.file(), offset, length));
            match self.note_transfer(sent, wanted) {
                Ok(0) => return Err(FileRegion::truncated()),
                // Some file systems cannot splice; sendfile(2) says to fall back on read and write.
                Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOSYS)) => {
                }
                result => return result,
            }
        }
        copy_file(self, region)
    }

    fn write_spliced(&mut self, spliced: &Spliced) -> io::Result<usize> {
        self.note_transfer(spliced.send_to(&self.socket), spliced.len())
    }

    #[inline(never)]
    fn lost_reset(&self) -> Option<io::Error> {
        let is_lost = self.came_up_short && system::has_peer_finished(&self.socket) == Some(false);
        is_lost.then(|| io::Error::from_raw_os_error(libc::ECONNRESET))
    }

    /// A Unix socket puts what it is given straight into its peer's queue. In TCP the end of the
    /// stream counts as one byte, and is the last to be acknowledged.
    fn unacknowledged(&self) -> u64 {
        if self.is_unix {
            return 0;
        }
        system::unacknowledged(&self.socket).saturating_sub(self.output_ended.into())
    }

    fn end_output(&mut self) -> io::Result<()> {
        if !self.output_ended {
            self.socket.shutdown(Shutdown::Write)?;
            self.output_ended = true;
        }
        Ok(())
    }

    fn end_both(&mut self) {
        self.output_ended |= self.socket.shutdown(Shutdown::Both).is_ok();
    }

    fn take_error(&mut self) -> Option<io::Error> {
        let early =
            self.early_error.take().map(|code| io::Error::from_raw_os_error(code.get().into()));
        early.or_else(|| self.socket.take_error().unwrap_or_else(Some))
    }

    fn reset(&self) {
        let _ = self.socket.set_linger(Some(Duration::ZERO));
    }
}
