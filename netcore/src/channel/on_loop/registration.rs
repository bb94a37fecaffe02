//! How a channel joins its loop, and leaves it for a while.

use std::mem;
use std::sync::Arc;

use super::opening::Attempt;
use super::{Channels, Core, OnLoop};
use crate::channel::shared::{Kinship, Shared};
use crate::channel::{Acceptor, Channel, Initializer};
use crate::error::Error;
use crate::event_loop::{EventLoop, Task};
use crate::future::Promise;
use crate::lifecycle::{ChannelState, Event as Life, Step};
use crate::options::ChannelOptions;
use crate::pipeline::{Event, Line, Pipeline};
use crate::reactor::Key;
use crate::transport::{Opening, Role, Transport};

/// Which events handlers have heard, and are owed the opposite of.
#[derive(Default)]
pub(super) struct Heard {
    registered: bool,
    active: bool,
}

impl Heard {
    #[inline]
    pub(super) fn is_registered(&self) -> bool {
        self.registered
    }

    /// Returns whether that is a change.
    #[inline]
    pub(super) fn set_registered(&mut self, registered: bool) -> bool {
        mem::replace(&mut self.registered, registered) != registered
    }

    #[inline]
    pub(super) fn take_active(&mut self) -> bool {
        mem::take(&mut self.active)
    }
}

/// What a new channel starts from.
pub(crate) enum Start {
    Open(Transport),
    /// A bind or a connect will open it. A listener has the means to accept.
    Unopened(Box<(Role, Option<Arc<Acceptor>>)>),
}

/// A new channel on its way to its loop. If the loop does not take it, it closes.
pub(crate) struct Registration {
    channel: Channel,
    parts: Option<(Start, Initializer)>,
}

impl Registration {
    /// Sends a new channel to `event_loop`, where its pipeline is built.
    pub(crate) fn create(
        event_loop: &EventLoop,
        options: Arc<ChannelOptions>,
        start: Start,
        initializer: Initializer,
    ) -> Channel {
        let is_listener = matches!(&start, Start::Unopened(plan) if plan.1.is_some());
        let kinship = if is_listener { Kinship::Listener } else { Kinship::Alone };
        let mut shared = Shared::new(event_loop.clone(), options, kinship);
        if let Start::Open(transport) = &start {
            shared.details.get_mut().set_ends(transport.ends(), transport.peer_credentials());
        }
        Self::submit(shared, start, initializer)
    }

    pub(in crate::channel) fn submit(
        shared: Shared,
        start: Start,
        initializer: Initializer,
    ) -> Channel {
        let channel = Channel::new(shared);
        let registration = Self { channel: channel.clone(), parts: Some((start, initializer)) };
        channel.event_loop().submit(Task::Register(registration));
        channel
    }

    /// Sends a new channel that `parent` carries to their loop. The promise is for its initializer.
    #[cfg(feature = "quic")]
    pub(crate) fn carried_by(
        parent: &Channel,
        opened: crate::error::Result<(Transport, impl FnOnce(Promise) -> Initializer)>,
    ) -> crate::future::ChannelFuture {
        let (event_loop, options) = (parent.event_loop().clone(), parent.0.options.clone());
        let kinship = Kinship::CarriedBy(parent.clone());
        let channel = Channel::new(Shared::new(event_loop, options, kinship));
        let (promise, future) = channel.promise();
        match opened {
            Ok((transport, initializer)) => {
                let parts = Some((Start::Open(transport), initializer(promise)));
                parent.event_loop().submit(Task::Register(Self { channel, parts }));
            }
            Err(error) => {
                channel.0.note_failure(&error);
                channel.0.set_state(ChannelState::Closed);
                channel.0.finish();
                promise.fail(error);
            }
        }
        future
    }

    pub(crate) fn complete(mut self, channels: &mut Channels) {
        let is_unopened = matches!(self.parts, Some((Start::Unopened(_), _)));
        if is_unopened && !channels.takes_on(&self.channel) {
            return;
        }
        let Some((start, initializer)) = self.parts.take() else { return };
        let key = channels.add(self.channel.clone(), start);
        channels.drive(key, |this| {
            this.start(|pipeline| initializer(pipeline));
            this.core.line.shrink();
        });
        channels.drain_if_late(key, is_unopened);
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(parts) = self.parts.take() {
            drop(parts);
            let shared = &self.channel.0;
            shared.note_failure(&Error::ShutDown);
            shared.set_state(ChannelState::Closed);
            shared.run_hooks();
            shared.finish();
        }
    }
}

impl Channels {
    /// Gives a channel its place in the registry. It must then be [started](OnLoop::start).
    fn add(&mut self, channel: Channel, start: Start) -> Key {
        let (key, options) = (self.reserve_for(&channel), channel.options());
        let line = Line::new(options.auto_read, options.half_closure);
        let core = match start {
            Start::Open(transport) => {
                let mut core = Core::new(key, channel, line, transport);
                if core.channel.parent().is_none() {
                    core.output.inherit_history();
                }
                core
            }
            Start::Unopened(plan) => {
                let opening = Opening::new(plan.0, channel.0.options.clone());
                let mut core = Core::new(key, channel, line, opening.stand_in());
                core.rare().attempt = Some(Box::new(Attempt::new(opening)));
                core.rare().acceptor = plan.1;
                core
            }
        };
        self.registry.check_in(key, Box::new(core));
        key
    }

    /// Starts a channel on this very thread, for a test.
    pub(crate) fn embed(
        &mut self,
        event_loop: &EventLoop,
        options: ChannelOptions,
        transport: Transport,
        initializer: impl FnOnce(&mut Pipeline<'_>),
    ) -> Channel {
        let channel = Channel::new(Shared::new(event_loop.clone(), options.into(), Kinship::Alone));
        let key = self.add(channel.clone(), Start::Open(transport));
        self.drive(key, |this| this.start(initializer));
        channel
    }
}

impl OnLoop<'_> {
    /// Builds the pipeline, and tells it that the channel is registered and perhaps active.
    pub(super) fn start(&mut self, initializer: impl FnOnce(&mut Pipeline<'_>)) {
        initializer(&mut self.pipeline().editor());
        self.core.heard.registered = true;
        self.pipeline().run_if_pending();
        self.pipeline().pass_registered();
        if self.core.lifecycle.is_opening()
            && self.core.rare.as_ref().is_none_or(|rare| rare.attempt.is_none())
        {
            match self.core.transport.watch(self.site.io.reactor(), self.core.key) {
                Ok(()) => self.activate(|this| this.pipeline().pass_active()),
                Err(error) => self.transport_failed(error.into()),
            }
            // What was flushed while the pipeline was being built.
            if self.core.output.is_pending() || self.core.lifecycle.admit_write().is_err() {
                self.send();
            }
        }
        self.pipeline().run_if_pending();
    }

    /// The transport is open. `tell` lets the handlers know, before a close that was waiting.
    #[inline]
    pub(super) fn activate(&mut self, tell: impl FnOnce(&mut Self)) {
        let step = self.core.lifecycle.on(Life::Opened);
        self.core.channel.0.set_state(self.core.lifecycle.state());
        self.core.heard.active = true;
        tell(self);
        if step == Step::ActivateAndClose && self.core.channel.is_open() {
            self.take(step, None);
        }
    }

    pub(super) fn ask_deregister(&mut self, promise: Promise) {
        match self.core.lifecycle.state() {
            ChannelState::Opening => {
                self.fail(promise, Error::unsupported("be deregistered before it is active"))
            }
            ChannelState::Active => {
                if self.core.heard.set_registered(false) {
                    self.fire(Event::Unregistered);
                }
                self.fire(Event::Complete(promise));
            }
            _ => self.fail(promise, Error::Closed),
        }
    }

    pub(super) fn reregister(&mut self, promise: Promise) {
        if self.core.heard.set_registered(true) {
            self.fire(Event::Registered);
            self.pipeline().continue_reading();
            self.continue_next_turn();
        }
        self.fire(Event::Complete(promise));
    }
}
