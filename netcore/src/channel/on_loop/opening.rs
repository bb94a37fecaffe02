//! Binding and connecting, and the futures of that.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use super::OnLoop;
use crate::address::Address;
use crate::channel::CloseWatch;
use crate::channel::operation::Operation;
use crate::error::Error;
use crate::event_loop::Task;
use crate::future::Promise;
use crate::lifecycle::Event as Life;
use crate::pipeline::Event;
use crate::reactor::{Key, Reactor, Readiness};
use crate::resolve;
use crate::task::spawn_local;
#[cfg(feature = "simulation")]
use crate::transport::simulated::Station;
use crate::transport::{Attempted, Opening, Transport};

type Found = io::Result<VecDeque<Address>>;

/// A channel's one bind or connect.
pub(super) struct Attempt {
    opening: Opening,
    /// What was asked for, once it has been.
    asked: Option<(Arc<Address>, Promise)>,
}

impl Attempt {
    pub(super) fn new(opening: Opening) -> Self {
        Self { opening, asked: None }
    }

    pub(super) fn is_underway(&self) -> bool {
        self.asked.is_some()
    }
}

impl OnLoop<'_> {
    fn attempt(&mut self) -> Option<&mut Attempt> {
        self.core.rare.as_mut()?.attempt.as_deref_mut().filter(|_| self.core.lifecycle.is_opening())
    }

    fn cannot(&mut self, operation: &'static str, promise: Promise) {
        let is_open = self.core.channel.is_open();
        self.fail(promise, if is_open { Error::unsupported(operation) } else { Error::Closed });
    }

    pub(super) fn ask_bind(&mut self, local: Address, promise: Promise) {
        match self.attempt().filter(|attempt| !attempt.is_underway()) {
            Some(client) if client.opening.is_client() => {
                client.opening.connect_from(local);
                promise.succeed();
            }
            Some(_) => self.begin(local, promise),
            None => self.cannot("be bound again", promise),
        }
    }

    pub(super) fn ask_connect(&mut self, peer: Address, promise: Promise) {
        if self
            .attempt()
            .is_some_and(|attempt| attempt.opening.is_client() && !attempt.is_underway())
        {
            self.begin(peer, promise);
        } else if self.core.transport.can_associate() {
            self.resolve(peer.clone(), |this, found| this.associate(peer, found, promise));
        } else {
            self.cannot("be connected", promise);
        }
    }

    fn begin(&mut self, target: Address, promise: Promise) {
        let Some(attempt) = &mut self.core.rare.get_or_insert_default().attempt else { return };
        attempt.asked = Some((Arc::new(target.clone()), promise));
        let deadline = attempt.opening.begin(self.site.io.reactor());
        self.set_deadline(deadline);
        self.resolve(target, |this, found| {
            this.go_on_opening(|opening, reactor, key| {
                Some(
                    found.map_or_else(Attempted::Failed, |found| {
                        opening.resolved(found, reactor, key)
                    }),
                )
            });
        });
    }

    /// Calls `then` with what `address` stands for: later if it is a name, and otherwise now.
    fn resolve(
        &mut self,
        address: Address,
        then: impl FnOnce(&mut OnLoop<'_>, Found) + Send + 'static,
    ) {
        let Address::Host(name, port) = address else { return then(self, Ok([address].into())) };
        #[cfg(feature = "simulation")]
        if let (Some(host), None) = (Station::current(), &self.core.channel.options().resolver) {
            let found = host.look_up(&name, port);
            return then(self, found.map(|found| found.into_iter().map(Address::from).collect()));
        }
        let (event_loop, key) = (self.core.channel.event_loop().clone(), self.core.key);
        let options = self.core.channel.options();
        let lookup = match &options.resolver {
            Some(chosen) => chosen.ask(name, port, options.connect_timeout),
            None => resolve::system(&name, port),
        };
        spawn_local(async move {
            let found = lookup.await.map(|found| found.into_iter().map(Address::from).collect());
            event_loop.submit(Task::with_channels(move |channels| {
                channels.drive(key, |this| then(this, found));
            }));
        });
    }

    pub(super) fn check_connection(&mut self) {
        self.go_on_opening(Opening::on_ready);
    }

    pub(super) fn attempt_timed_out(&mut self) {
        self.go_on_opening(|opening, reactor, key| Some(opening.on_deadline(reactor, key)));
    }

    fn go_on_opening(
        &mut self,
        step: impl FnOnce(&mut Opening, &Reactor, Key) -> Option<Attempted>,
    ) {
        let attempt = self.core.rare.as_mut().and_then(|rare| rare.attempt.as_mut());
        let Some(attempt) = attempt.filter(|_| self.core.lifecycle.is_opening()) else { return };
        match step(&mut attempt.opening, self.site.io.reactor(), self.core.key) {
            None => {}
            Some(Attempted::Waiting(until)) => {
                self.core.readiness = Readiness::default();
                self.set_deadline(until);
            }
            Some(Attempted::Open(transport, address)) => self.opened(transport, address),
            Some(Attempted::Failed(cause)) => self.cannot_open(cause),
        }
    }

    fn opened(&mut self, transport: Transport, address: Address) {
        let Some(attempt) = self.core.rare().attempt.take() else { return };
        self.core.rare.take_if(|rare| rare.is_unused());
        self.clear_deadline();
        let mut ends = transport.ends();
        if attempt.opening.is_client() {
            // A socket that has been reset no longer tells.
            ends.peer.get_or_insert(address);
        }
        self.core.channel.0.details.lock().set_ends(ends, transport.peer_credentials());
        self.core.transport = transport;
        self.core.readiness.writable = true;
        self.activate(|this| {
            this.fire(Event::Active);
            attempt.asked.into_iter().for_each(|(_, promise)| this.fire(Event::Complete(promise)));
        });
        self.send();
        if self.core.readiness.readable {
            self.continue_next_turn();
        }
    }

    fn cannot_open(&mut self, cause: io::Error) {
        let Some(attempt) = self.core.rare().attempt.take() else { return };
        let Some((address, promise)) = attempt.asked else { return };
        let error = match (attempt.opening.is_client(), Arc::new(cause)) {
            (true, cause) => Error::Connect { address, cause },
            (false, cause) => Error::Bind { address, cause },
        };
        // The future reports it, for the writes that waited too.
        self.core.channel.0.note_failure(&error);
        if self.core.output.is_pending() {
            self.core.channel.0.note_loss();
        }
        self.fail_writes(&error);
        self.advance(Life::Abort);
        self.fail(promise, error);
    }

    fn associate(&mut self, target: Address, found: Found, promise: Promise) {
        let associated = found.and_then(|addresses| {
            let mut results =
                addresses.iter().map(|peer| self.core.transport.associate(Some(peer)));
            let first = results.next().unwrap_or(Err(io::ErrorKind::NotFound.into()));
            first.or_else(|error| results.find(Result::is_ok).unwrap_or(Err(error)))
        });
        match associated {
            Ok(()) => self.associated(promise),
            Err(_) if !self.core.channel.is_open() => self.fail(promise, Error::Closed),
            Err(cause) => {
                self.fail(promise, Error::Connect { address: target.into(), cause: cause.into() })
            }
        }
    }

    fn associated(&mut self, promise: Promise) {
        self.core.channel.0.details.lock().ends = self.core.transport.ends().into();
        promise.succeed();
    }

    pub(super) fn ask_disconnect(&mut self, promise: Promise) {
        if !self.core.transport.can_associate() {
            // From the tail, so that every handler can say its goodbye.
            return self.core.channel.submit(Operation::Close(CloseWatch::new(promise)));
        }
        match self.core.transport.associate(None) {
            Ok(()) => self.associated(promise),
            Err(error) => self.fail(promise, error.into()),
        }
    }
}
