//! How a server's endpoint takes on clients, within its limits, and hands them to its listener.

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::time::{Duration, Instant};

use quinn_proto::{ConnectionHandle, EndpointEvent, Incoming};

use super::outlet::{Outlet, with_buffer};
use super::routing::Member;
use super::{Endpoint, Phase};
use crate::quic::connection::Link;
use crate::quic::error::QuicError;
use crate::reactor::{Key, Readiness};
use crate::transport::Io;
use crate::transport::layered::Signal;

/// Each costs a signature, so more would keep the loop from its other channels.
const HANDSHAKES_PER_TURN: usize = 16;
/// An honest client has finished by then, unless it has lost packets.
const FAIR_CHANCE: Duration = Duration::from_secs(2);

pub(super) struct Door {
    pub(super) member: Member,
    listener: Listener,
    backlog: usize,
    /// First packets whose handshakes have yet to begin.
    knocks: VecDeque<Incoming>,
    /// Those that have begun and not succeeded, oldest first.
    handshakes: BTreeSet<(Instant, ConnectionHandle)>,
    /// Connections that wait for the listener.
    established: VecDeque<Link>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Listener {
    Starting,
    Open(Key),
    Closed,
}

impl Door {
    pub(super) fn new(member: Member, backlog: u32) -> Self {
        Self {
            member,
            listener: Listener::Starting,
            backlog: backlog.max(1) as usize,
            knocks: VecDeque::new(),
            handshakes: BTreeSet::new(),
            established: VecDeque::new(),
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.listener != Listener::Closed
    }

    pub(super) fn has_knocks(&self) -> bool {
        !self.knocks.is_empty()
    }

    pub(super) fn signal_listener(&self, signal: Signal, io: &mut Io) {
        if let Listener::Open(key) = self.listener {
            io.signal(key, signal);
        }
    }

    pub(super) fn end_handshake(&mut self, began: Instant, handle: ConnectionHandle) {
        self.handshakes.remove(&(began, handle));
    }

    pub(super) fn offer(&mut self, link: Link, io: &mut Io) {
        self.established.push_back(link);
        if self.established.len() == 1 {
            self.signal_listener(Signal::Ready(Readiness::READABLE), io);
        }
    }
}

impl Endpoint {
    /// A client's first packet has come.
    pub(super) fn knock(&mut self, incoming: Incoming, now: Instant) {
        let limits = &self.settings.quic;
        let is_full = self.seats.len() >= limits.max_connections;
        let Some(door) = self.door.as_mut().filter(|door| door.is_open() && !is_full) else {
            return self.refuse(incoming);
        };
        let unfinished = door.knocks.len() + door.handshakes.len();
        let must_prove = unfinished >= limits.retry_from.min(limits.max_handshakes);
        let stale = door.handshakes.first().filter(|(began, _)| now - *began >= FAIR_CHANCE);
        if door.established.len() >= door.backlog {
            self.proto.ignore(incoming);
        } else if must_prove && !incoming.remote_address_validated() {
            with_buffer(|buffer| match self.proto.retry(incoming, buffer) {
                Ok(retry) => drop(self.outlet.send(retry, buffer)),
                Err(error) => self.proto.ignore(error.into_incoming()),
            });
        } else if unfinished < limits.max_handshakes {
            door.knocks.push_back(incoming);
        } else if let Some(&(_, stale)) = stale {
            door.knocks.push_back(incoming);
            self.proto.handle_event(stale, EndpointEvent::drained());
            self.unseat(stale);
        } else {
            self.proto.ignore(incoming);
        }
    }

    fn refuse(&mut self, incoming: Incoming) {
        with_buffer(|buffer| drop(self.outlet.send(self.proto.refuse(incoming, buffer), buffer)));
    }

    pub(super) fn begin_handshakes(&mut self, now: Instant) {
        for _ in 0..HANDSHAKES_PER_TURN {
            let Some(incoming) = self.door.as_mut().and_then(|door| door.knocks.pop_front()) else {
                return;
            };
            if self.seats.len() >= self.settings.quic.max_connections {
                self.refuse(incoming);
                continue;
            }
            with_buffer(|buffer| match self.proto.accept(incoming, now, buffer, None) {
                Ok(accepted) => {
                    self.door
                        .iter_mut()
                        .for_each(|door| _ = door.handshakes.insert((now, accepted.0)));
                    self.seat(accepted, now);
                }
                Err(error) => {
                    tracing::debug!(cause = ?error.cause.to_string(), "a QUIC handshake failed");
                    error.response.into_iter().for_each(|no| drop(self.outlet.send(no, buffer)));
                }
            });
        }
    }

    pub(in crate::quic) fn set_listener(&mut self, key: Key) {
        self.door.iter_mut().for_each(|door| door.listener = Listener::Open(key));
    }

    /// The next connection that waits for the listener.
    pub(in crate::quic) fn accept(&mut self) -> Option<Link> {
        self.door.as_mut()?.established.pop_front()
    }

    /// Refuses all that the listener has not accepted. With nothing left, the port is free at once.
    pub(in crate::quic) fn stop_listening(&mut self, io: Option<&mut Io>) {
        let Some(door) = self.door.as_mut().filter(|door| door.is_open()) else { return };
        door.listener = Listener::Closed;
        door.established.drain(..).for_each(|link| link.lock().abandon(true));
        mem::take(&mut door.knocks).into_iter().for_each(|incoming| self.refuse(incoming));
        if let Some(io) = io {
            let now = super::now(io);
            for seat in self.seats.values().filter(|seat| matches!(seat.phase, Phase::Handshake(_)))
            {
                seat.link.lock().give_up(QuicError::Refused.into(), now, io);
            }
            self.serve_all(io);
        }
        if self.is_finished() {
            self.outlet = Outlet::new(None);
        }
        self.agenda.wake();
    }
}
