//! The operating system's readiness queue. Nothing else names mio.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use super::registry::Key;

const WAKE: Token = Token(usize::MAX);
pub(crate) const EVENTS_PER_TURN: usize = 1024;

/// Whether a short read or write of a stream is as good as `WouldBlock`. epoll(7) says so; mio
/// promises the next edge only after `WouldBlock` itself.
pub(crate) const SHORT_COUNT_BLOCKS: bool = cfg!(target_os = "linux");

/// What a transport may be ready for. It is edge-triggered: each flag stays true until an
/// operation finds otherwise.
#[derive(Clone, Copy, Default)]
#[repr(align(4))]
pub(crate) struct Readiness {
    pub(crate) readable: bool,
    pub(crate) writable: bool,
    /// A short read proves nothing, since more may wait behind it and raise no edge of its own:
    /// the end of input, an error, or what follows urgent data.
    pub(crate) read_until_blocked: bool,
    /// It may have an error to report.
    pub(crate) failed: bool,
}

impl Readiness {
    pub(crate) const READABLE: Self = Self::new(true, false);
    pub(crate) const WRITABLE: Self = Self::new(false, true);
    pub(crate) const HUNG_UP: Self = Self { read_until_blocked: true, ..Self::new(true, true) };
    pub(crate) const FAILED: Self = Self { failed: true, ..Self::HUNG_UP };

    const fn new(readable: bool, writable: bool) -> Self {
        Self { readable, writable, read_until_blocked: false, failed: false }
    }

    #[inline]
    pub(crate) fn merge(&mut self, more: Self) {
        self.readable |= more.readable;
        self.writable |= more.writable;
        self.read_until_blocked |= more.read_until_blocked;
        self.failed |= more.failed;
    }
}

pub(crate) struct Poller {
    poll: Poll,
    events: Events,
}

/// Interrupts [`Poller::wait`] from another thread.
pub(super) struct Interrupter(mio::Waker);

impl Interrupter {
    pub(super) fn interrupt(&self) {
        if let Err(error) = self.0.wake() {
            tracing::error!(%error, "cannot wake an event loop");
        }
    }
}

impl Poller {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self { poll: Poll::new()?, events: Events::with_capacity(EVENTS_PER_TURN) })
    }

    /// A poller may have only one.
    pub(super) fn interrupter(&self) -> io::Result<Interrupter> {
        mio::Waker::new(self.poll.registry(), WAKE).map(Interrupter)
    }

    #[cfg(feature = "tokio")]
    pub(super) fn descriptor(&self) -> std::os::fd::RawFd {
        self.poll.as_raw_fd()
    }

    /// Watches `socket` in both directions until it is closed, so it is registered only once.
    pub(super) fn watch(&self, socket: BorrowedFd<'_>, key: Key) -> io::Result<()> {
        let interest = Interest::READABLE | Interest::WRITABLE;
        #[cfg(target_os = "linux")]
        let interest = interest | Interest::PRIORITY;
        self.poll.registry().register(
            &mut SourceFd(&socket.as_raw_fd()),
            Token(key.token()),
            interest,
        )
    }

    #[cfg(feature = "quic")]
    pub(super) fn watch_input(&self, socket: BorrowedFd<'_>, key: Key) -> io::Result<()> {
        let source = &mut SourceFd(&socket.as_raw_fd());
        self.poll.registry().register(source, Token(key.token()), Interest::READABLE)
    }

    pub(super) fn forget(&self, socket: BorrowedFd<'_>) {
        let _ = self.poll.registry().deregister(&mut SourceFd(&socket.as_raw_fd()));
    }

    /// Waits for readiness and appends it to `ready`, as the tokens of keys. The timeout is
    /// rounded up to a whole millisecond, so a short timer does not spin.
    pub(super) fn wait(
        &mut self,
        timeout: Option<Duration>,
        ready: &mut Vec<(usize, Readiness)>,
    ) -> io::Result<()> {
        match self.poll.poll(&mut self.events, timeout) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        ready.extend(self.events.iter().filter(|event| event.token() != WAKE).map(|event| {
            let hung_up = event.is_read_closed() || event.is_error();
            let readable = event.is_readable() || hung_up;
            let writable = event.is_writable() || event.is_write_closed() || event.is_error();
            let read_until_blocked = hung_up || event.is_priority() || !SHORT_COUNT_BLOCKS;
            (
                event.token().0,
                Readiness { readable, writable, read_until_blocked, failed: event.is_error() },
            )
        }));
        Ok(())
    }
}
