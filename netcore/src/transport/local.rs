//! The in-process transport: streams of bytes between loops, with no socket and no descriptor.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind, IoSlice};
use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::event_loop::{Key, Readiness, Task};
use crate::{Address, EventLoop};

/// How much each direction buffers before the writer has to wait, as with a socket.
const CAPACITY: usize = 128 << 10;

static SERVERS: Mutex<BTreeMap<Arc<str>, Backlog>> = Mutex::new(BTreeMap::new());

/// The channel to tell about readiness, once it has reached its loop.
#[derive(Clone, Default)]
struct Watcher(Option<(EventLoop, Key)>);

impl Watcher {
    fn notify(&self, readiness: Readiness) {
        if let Some((event_loop, key)) = &self.0 {
            event_loop.submit(Task::Ready(*key, readiness));
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Flow {
    #[default]
    Open,
    Ended,
    Reset,
}

#[derive(Default)]
struct End {
    input: Vec<u8>,
    /// What follows `input`.
    flow: Flow,
    closed: bool,
    watcher: Watcher,
}

pub(crate) struct LocalStream {
    link: Arc<Link>,
    side: usize,
}

struct Link {
    name: Arc<str>,
    ends: Mutex<[End; 2]>,
}

impl LocalStream {
    pub(super) fn connect(name: &Arc<str>) -> io::Result<Self> {
        let mut servers = SERVERS.lock();
        let backlog =
            servers.get_mut(name).filter(|backlog| backlog.waiting.len() <= backlog.limit);
        let backlog = backlog.ok_or(ErrorKind::ConnectionRefused)?;
        let link = Arc::new(Link { name: name.clone(), ends: Mutex::default() });
        backlog.waiting.push_back(Self { link: link.clone(), side: 1 });
        backlog.watcher.notify(Readiness::READABLE);
        Ok(Self { link, side: 0 })
    }

    pub(super) fn server_address(&self) -> Address {
        Address::Local(self.link.name.clone())
    }

    pub(super) fn watch(&self, event_loop: EventLoop, key: Key) {
        let own = &mut self.link.ends.lock()[self.side];
        own.watcher = Watcher(Some((event_loop, key)));
        own.watcher.notify(Readiness {
            readable: true,
            writable: true,
            read_until_blocked: own.flow != Flow::Open,
        });
    }

    pub(super) fn read(&self) -> io::Result<Bytes> {
        let mut ends = self.link.ends.lock();
        let input = mem::take(&mut ends[self.side].input);
        if input.len() == CAPACITY {
            ends[1 - self.side].watcher.notify(Readiness::WRITABLE);
        }
        match ends[self.side].flow {
            Flow::Open if input.is_empty() => Err(ErrorKind::WouldBlock.into()),
            Flow::Reset if input.is_empty() => Err(ErrorKind::ConnectionReset.into()),
            _ => Ok(input.into()),
        }
    }

    pub(super) fn write(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        let peer = &mut self.link.ends.lock()[1 - self.side];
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

    pub(super) fn shutdown_output(&self) {
        self.end_output(Flow::Ended);
    }

    pub(super) fn reset(&self) {
        self.end_output(Flow::Reset);
    }

    fn end_output(&self, how: Flow) {
        let peer = &mut self.link.ends.lock()[1 - self.side];
        if peer.flow == Flow::Open {
            peer.flow = how;
        }
        peer.watcher.notify(Readiness::HUNG_UP);
    }
}

impl Drop for LocalStream {
    fn drop(&mut self) {
        self.link.ends.lock()[self.side] = End { closed: true, ..End::default() };
        self.shutdown_output();
    }
}

struct Backlog {
    waiting: VecDeque<LocalStream>,
    limit: usize,
    watcher: Watcher,
}

/// Owns its name in the process until it is dropped.
pub(crate) struct LocalListener(Arc<str>);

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

    pub(super) fn address(&self) -> Address {
        Address::Local(self.0.clone())
    }

    pub(super) fn watch(&self, event_loop: EventLoop, key: Key) {
        if let Some(backlog) = SERVERS.lock().get_mut(&self.0) {
            backlog.watcher = Watcher(Some((event_loop, key)));
            backlog.watcher.notify(Readiness::READABLE);
        }
    }

    pub(super) fn accept(&self) -> io::Result<LocalStream> {
        let next = SERVERS.lock().get_mut(&self.0).and_then(|backlog| backlog.waiting.pop_front());
        next.ok_or_else(|| ErrorKind::WouldBlock.into())
    }
}

impl Drop for LocalListener {
    fn drop(&mut self) {
        let backlog = SERVERS.lock().remove(&self.0);
        backlog.iter().flat_map(|backlog| &backlog.waiting).for_each(LocalStream::reset);
    }
}
