//! What joins the handler of a connection to those of its streams, which are all on one loop.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::task::Waker;
use std::time::Instant;

use netcore::Channel;

use crate::error::ConnectionError;
use crate::protocol::Connection;

pub(crate) type Link = Rc<RefCell<Shared>>;

/// The user event that has a request stream look again at what it shares.
pub(crate) struct Nudge;

/// Whether the connection takes new requests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Open,
    /// The first `GOAWAY` is sent, and requests that crossed it are still taken.
    Announced,
    Closed,
}

pub(crate) struct Shared {
    pub(crate) protocol: Connection,
    pub(crate) admission: Admission,
    /// A graceful shutdown of the loop waits for the connection.
    pub(crate) is_draining: bool,
    /// A client's request has gone unacknowledged for so long that later ones had better go by TCP.
    pub(crate) is_silent: bool,
    failure: Option<ConnectionError>,
    /// The connection's handler.
    owner: Waker,
    open_requests: usize,
    /// The id after that of the last request that was admitted.
    next_request: u64,
    /// When the last request ended.
    idle_since: Instant,
    /// The streams that may need a nudge, by their ids: a client's, and those that were blocked.
    reachable: BTreeMap<u64, Channel>,
}

/// A request's share in its connection, which counts as open until this is dropped.
pub(crate) struct Place(Link);

impl Place {
    #[inline]
    pub(crate) fn take(link: &Link) -> Self {
        link.borrow_mut().open_requests += 1;
        Self(link.clone())
    }

    #[inline]
    pub(crate) fn shared(&self) -> RefMut<'_, Shared> {
        self.0.borrow_mut()
    }
}

impl Drop for Place {
    #[inline]
    fn drop(&mut self) {
        let mut shared = self.shared();
        shared.open_requests -= 1;
        if shared.open_requests == 0 && shared.is_going() {
            shared.wake_owner();
        }
    }
}

impl Shared {
    pub(crate) fn link(protocol: Connection, owner: Waker, now: Instant) -> Link {
        Rc::new(RefCell::new(Self {
            protocol,
            admission: Admission::Open,
            is_draining: false,
            is_silent: false,
            failure: None,
            owner,
            open_requests: 0,
            next_request: 0,
            idle_since: now,
            reachable: BTreeMap::new(),
        }))
    }

    #[inline]
    pub(crate) fn failure(&self) -> Option<&ConnectionError> {
        self.failure.as_ref()
    }

    /// Ends the connection, unless an earlier fault has.
    #[cold]
    pub(crate) fn fail(&mut self, error: ConnectionError) {
        self.failure.get_or_insert(error);
        self.wake_owner();
    }

    pub(crate) fn wake_owner(&self) {
        self.owner.wake_by_ref();
    }

    /// Sees to it that what a stream has caused on the connection's own streams is sent.
    #[inline]
    pub(crate) fn send_output(&self) {
        if self.protocol.has_output() {
            self.wake_owner();
        }
    }

    /// Whether either end has said that the connection is to end.
    pub(crate) fn is_going(&self) -> bool {
        self.admission != Admission::Open
            || self.failure.is_some()
            || self.protocol.control.peer_go_away().is_some()
    }

    #[inline]
    pub(crate) fn admit(&mut self, id: u64) {
        self.next_request = self.next_request.max(id + 4);
    }

    #[inline]
    pub(crate) fn dismiss(&mut self, id: u64, now: Instant) {
        self.reachable.remove(&id);
        self.idle_since = now;
    }

    pub(crate) fn next_request(&self) -> u64 {
        self.next_request
    }

    /// Since when it has had no request, unless it has one.
    pub(crate) fn idle_since(&self) -> Option<Instant> {
        (self.open_requests == 0).then_some(self.idle_since)
    }

    pub(crate) fn keep_in_reach(&mut self, id: u64, channel: &Channel) {
        self.reachable.insert(id, channel.clone());
    }

    pub(crate) fn nudge_unblocked(&mut self) {
        while let Some(id) = self.protocol.next_unblocked() {
            self.reachable.get(&id).into_iter().for_each(|stream| stream.fire_user_event(Nudge));
        }
    }

    pub(crate) fn nudge_from(&self, first: u64) {
        self.reachable.range(first..).for_each(|(_, stream)| stream.fire_user_event(Nudge));
    }
}
