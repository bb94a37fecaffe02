//! How a channel joins its loop, and leaves it for a while.

use super::{ChannelCore, Driver, Initializer, Transport};
use crate::event_loop::{Engine, Key, Readiness, Task};
use crate::pipeline::{Callback, Chain, Event, HEAD};
use crate::{Channel, ChannelState, Error, Pipeline, Promise};

/// A new channel on its way to its loop. If it never arrives, it closes.
pub(crate) struct Registration {
    channel: Channel,
    parts: Option<(Transport, Initializer)>,
}

impl Registration {
    pub(crate) fn submit(channel: &Channel, transport: Transport, initializer: Initializer) {
        let registration = Self { channel: channel.clone(), parts: Some((transport, initializer)) };
        channel.event_loop().submit(Task::Register(registration));
    }

    pub(crate) fn complete(mut self, engine: &mut Engine) {
        let Some((transport, initializer)) = self.parts.take() else { return };
        let accepted = matches!(transport, Transport::Stream(_));
        let key = engine.adopt(self.channel.clone(), transport);
        engine.drive(key, |driver| {
            driver.start(|pipeline| initializer(pipeline));
            driver.core.chain.shrink();
            if (accepted || driver.core.channel.is_server()) && driver.engine.is_draining() {
                driver.drain_for_shutdown();
            }
        });
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(parts) = self.parts.take() {
            drop(parts);
            self.channel.0.set_state(ChannelState::Closed);
            self.channel.0.run_hooks();
            self.channel.0.finish();
        }
    }
}

impl Engine {
    /// Gives a channel its place in the registry. It must then be [started](Driver::start).
    pub(crate) fn adopt(&mut self, channel: Channel, transport: Transport) -> Key {
        let key = self.reserve_for(&channel);
        self.channels.check_in(Box::new(ChannelCore::new(key, channel, Chain::new(), transport)));
        key
    }

    pub(super) fn reserve_for(&mut self, channel: &Channel) -> Key {
        self.metrics.channels_total += 1;
        self.channels.reserve(channel.id().generation())
    }
}

impl Driver<'_> {
    /// Builds the pipeline, and tells it that the channel is registered and perhaps active.
    pub(crate) fn start(&mut self, initializer: impl FnOnce(&mut Pipeline<'_>)) {
        initializer(&mut Pipeline { driver: self.reborrow() });
        self.core.registered = true;
        self.run();
        self.pass_along(Event::Registered, Callback::Registered, |handler, ctx| {
            handler.registered(ctx)
        });
        match &self.core.transport {
            Transport::Stream(stream) => match stream.watch(self.engine, self.core.key) {
                Ok(()) => self.activate_now(),
                Err(error) => self.fail_transport(error.into()),
            },
            Transport::Child(_) | Transport::Embedded(_) => self.activate_now(),
            _ => {}
        }
        self.run_if_pending();
    }

    /// Returns false if the channel has closed meanwhile.
    fn mark_active(&mut self) -> bool {
        let is_opening = self.core.state() == ChannelState::Opening;
        if is_opening {
            self.core.channel.0.set_state(ChannelState::Active);
            self.core.activated = true;
        }
        is_opening
    }

    /// For use inside a callback.
    pub(super) fn activate(&mut self) {
        if self.mark_active() {
            self.fire(HEAD, Event::Active);
        }
    }

    fn activate_now(&mut self) {
        if self.mark_active() {
            self.pass_along(Event::Active, Callback::Active, |handler, ctx| handler.active(ctx));
        }
    }

    pub(crate) fn head_deregister(&mut self, promise: Promise) {
        match self.core.state() {
            ChannelState::Opening => {
                self.fail(HEAD, promise, Error::unsupported("be deregistered before it is active"))
            }
            ChannelState::Active => {
                if std::mem::take(&mut self.core.registered) {
                    self.fire(HEAD, Event::Unregistered);
                }
                self.fire(HEAD, Event::Complete(promise));
            }
            _ => self.fail(HEAD, promise, Error::Closed),
        }
    }

    pub(super) fn reregister(&mut self, promise: Promise) {
        if !std::mem::replace(&mut self.core.registered, true) {
            self.fire(HEAD, Event::Registered);
            self.continue_reading();
            self.continue_next_turn();
        }
        self.fire(HEAD, Event::Complete(promise));
    }

    /// The loop is shutting down. A child channel hears of that from its parent's handler.
    pub(crate) fn drain_for_shutdown(&mut self) {
        if !matches!(self.core.transport, Transport::Child(_)) {
            // A request that has arrived unread is in flight too.
            self.on_ready(Readiness::READABLE);
            self.fire(HEAD, Event::Drain);
        }
    }
}
