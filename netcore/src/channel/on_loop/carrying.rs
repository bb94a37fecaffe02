//! Children that have transports of their own, and the signals that a layer sends to its channels.

use super::children::ChildInitializer;
use super::{Channels, OnLoop};
use crate::channel::Channel;
use crate::pipeline::{Event, TAIL};
use crate::reactor::Key;
use crate::transport::layered::Signal;
use crate::transport::{Relay, Transport};

impl OnLoop<'_> {
    /// The child has no seat, since it tells its parent nothing.
    pub(super) fn start_carrying(
        &mut self,
        transport: Transport,
        initializer: ChildInitializer,
    ) -> Channel {
        let key = self.site.add_child(self.core, usize::MAX, false).key();
        let mut child = self.site.registry.check_out(key).expect("it has just been added");
        child.transport = transport;
        let channel = child.channel.clone();
        self.site.registry.check_in(key, child);
        self.site.unborn.push_back((key, initializer));
        self.site.io.relay(key, Relay::Open);
        channel
    }

    pub(super) fn on_signal(&mut self, signal: Signal) {
        match signal {
            Signal::Ready(readiness) => self.on_ready(readiness),
            Signal::Event(event) => self.pipeline().fire_and_run(Event::User(event)),
            Signal::Wake(handler) => self.pipeline().wake(handler),
            Signal::Close => self.pipeline().close(TAIL),
        }
    }
}

impl Channels {
    /// A channel whose handlers have gone may still wait for its peer's acknowledgement.
    #[inline]
    pub(super) fn signal_closed(&mut self, (key, relay): &(Key, Relay)) {
        if let Relay::Signal(Signal::Ready(readiness)) = relay {
            self.on_ready(*key, *readiness);
        }
    }
}
