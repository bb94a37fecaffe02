//! The in-process transport: streams of bytes between loops, with no socket and no descriptor.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind, IoSlice};
use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;

use super::listener::Listener;
use super::stream::{Stream, Streaming};
use super::{Buffers, Ends, Received, Transport};
use crate::address::Address;
use crate::reactor::{Key, Notifier, Reactor, Readiness};

/// How much each direction buffers before the writer has to wait, as with a socket.
const CAPACITY: usize = 128 << 10;

static SERVERS: Mutex<BTreeMap<Arc<str>, Backlog>> = Mutex::new(BTreeMap::new());

/// The channel to tell about readiness, once it has reached its loop.
#[derive(Clone, Default)]
struct Watcher(Option<Notifier>);

impl Watcher {
    fn notify(&self, readiness: Readiness) {
        self.0.iter().for_each(|notifier| notifier.notify(readiness));
    }
}

#[derive(Default)]
struct End {
    input: Vec<u8>,
    /// Nothing follows `input`.
    input_ended: bool,
    /// Set when the peer has reset the stream.
    error: Option<ErrorKind>,
    /// It takes no more input.
    closed: bool,
    watcher: Watcher,
}

pub(super) struct LocalStream {
    link: Arc<Link>,
    side: usize,
}

struct Link {
    name: Arc<str>,
    ends: Mutex<[End; 2]>,
}

impl LocalStream {
    /// `WouldBlock` means that the listener's backlog is full.
    pub(super) fn connect(name: &Arc<str>) -> io::Result<Self> {
        let mut servers = SERVERS.lock();
        let backlog = servers.get_mut(name).ok_or(ErrorKind::ConnectionRefused)?;
        if backlog.waiting.len() > backlog.limit {
            return Err(ErrorKind::WouldBlock.into());
        }
        let link = Arc::new(Link { name: name.clone(), ends: Mutex::default() });
        backlog.waiting.push_back(Self { link: link.clone(), side: 1 });
        backlog.watcher.notify(Readiness::READABLE);
        Ok(Self { link, side: 0 })
    }

    fn end_peers_input(&self) {
        let peer = &mut self.link.ends.lock()[1 - self.side];
        peer.input_ended = true;
        peer.watcher.notify(Readiness::HUNG_UP);
    }
}

impl Stream for LocalStream {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        let own = &mut self.link.ends.lock()[self.side];
        own.watcher = Watcher(Some(reactor.notifier(key)));
        own.watcher.notify(Readiness {
            readable: true,
            writable: true,
            read_until_blocked: own.input_ended,
            failed: own.error.is_some(),
        });
        Ok(())
    }

    fn is_connected(&mut self) -> io::Result<bool> {
        Ok(true)
    }

    fn ends(&self) -> Ends {
        let server = Some(Address::Local(self.link.name.clone()));
        match self.side {
            0 => Ends { local: None, peer: server },
            _ => Ends { local: server, peer: None },
        }
    }

    fn read(&self, _: &mut Buffers) -> io::Result<(Received, bool)> {
        let mut ends = self.link.ends.lock();
        let input = mem::take(&mut ends[self.side].input);
        if input.len() == CAPACITY {
            ends[1 - self.side].watcher.notify(Readiness::WRITABLE);
        }
        let own = &mut ends[self.side];
        match own.error {
            _ if !input.is_empty() => Ok((Received::of_stream(input.into()), true)),
            Some(ErrorKind::ConnectionReset) => Err(ErrorKind::ConnectionReset.into()),
            _ if own.input_ended => Ok((Received::End, true)),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn is_exhausted(&self) -> bool {
        let own = &self.link.ends.lock()[self.side];
        own.input.is_empty() && own.input_ended
    }

    fn write(&self, slices: &[IoSlice<'_>], _: bool) -> io::Result<usize> {
        let mut ends = self.link.ends.lock();
        if let Some(error) = ends[self.side].error {
            return Err(error.into());
        }
        let peer = &mut ends[1 - self.side];
        let before = peer.input.len();
        if peer.closed {
            return Err(ErrorKind::BrokenPipe.into());
        } else if before == CAPACITY {
            return Err(ErrorKind::WouldBlock.into());
        }
        for slice in slices {
            peer.input.extend_from_slice(&slice[..slice.len().min(CAPACITY - peer.input.len())]);
        }
        if before == 0 {
            peer.watcher.notify(Readiness::READABLE);
        }
        Ok(peer.input.len() - before)
    }

    /// A write goes straight into the peer's queue.
    fn unacknowledged(&self) -> u64 {
        0
    }

    fn end_output(&mut self) -> io::Result<()> {
        self.end_peers_input();
        Ok(())
    }

    fn end_both(&mut self) {
        self.end_peers_input();
        let own = &mut self.link.ends.lock()[self.side];
        (own.input_ended, own.closed) = (true, true);
    }

    fn take_error(&mut self) -> Option<io::Error> {
        self.link.ends.lock()[self.side].error.map(Into::into)
    }

    fn reset(&self) {
        let peer = &mut self.link.ends.lock()[1 - self.side];
        let was_whole = mem::replace(&mut peer.input_ended, true);
        peer.error =
            Some(if was_whole { ErrorKind::BrokenPipe } else { ErrorKind::ConnectionReset });
        peer.watcher.notify(Readiness::FAILED);
    }
}

impl Drop for LocalStream {
    fn drop(&mut self) {
        self.link.ends.lock()[self.side] = End { closed: true, ..End::default() };
        self.end_peers_input();
    }
}

struct Backlog {
    waiting: VecDeque<LocalStream>,
    limit: usize,
    watcher: Watcher,
}

/// Owns its name in the process until it is dropped.
pub(super) struct LocalListener(Arc<str>);

impl LocalListener {
    pub(super) fn bind(name: &Arc<str>, limit: usize) -> io::Result<Self> {
        let mut servers = SERVERS.lock();
        if servers.contains_key(name) {
            return Err(ErrorKind::AddrInUse.into());
        }
        servers.insert(
            name.clone(),
            Backlog { waiting: VecDeque::new(), limit, watcher: Watcher::default() },
        );
        Ok(Self(name.clone()))
    }
}

impl Listener for LocalListener {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        if let Some(backlog) = SERVERS.lock().get_mut(&self.0) {
            backlog.watcher = Watcher(Some(reactor.notifier(key)));
            backlog.watcher.notify(Readiness::READABLE);
        }
        Ok(())
    }

    fn address(&self) -> Option<Address> {
        Some(Address::Local(self.0.clone()))
    }

    fn accept(&mut self) -> io::Result<(Transport, Option<Address>)> {
        let next = SERVERS.lock().get_mut(&self.0).and_then(|backlog| backlog.waiting.pop_front());
        Ok((Transport::new(Streaming(next.ok_or(ErrorKind::WouldBlock)?)), None))
    }
}

impl Drop for LocalListener {
    fn drop(&mut self) {
        let backlog = SERVERS.lock().remove(&self.0);
        backlog.iter().flat_map(|backlog| &backlog.waiting).for_each(LocalStream::reset);
    }
}
