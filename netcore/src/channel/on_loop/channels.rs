//! The channels of one loop, the way in to each of them, and the order in which they are served.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::children::ChildInitializer;
use super::{Core, OnLoop};
use crate::channel::ending::Cause;
use crate::channel::shared::Kinship;
use crate::channel::{Channel, Operation};
use crate::contain;
use crate::event_loop::LoopMetrics;
use crate::pipeline::{Dispatch, Dispatcher, SlotId};
use crate::reactor::{Key, Reactor, Readiness, Registry};
use crate::task::Moment;
use crate::transport::{Arrival, Io, Relay};
use crate::watchdog::Watch;

const WAKEUPS_PER_TURN: usize = 4096;
/// Replies to this many sockets are sent together. Sending evicts the handlers' code and data from
/// the processor's caches, so it is cheaper in runs, and a peer is woken once for each run.
const FLUSHES_PER_RUN: usize = 64;

/// What a loop that is shutting down has made of new channels.
#[derive(Default)]
struct Latecomers {
    /// They are asked to drain once they are open, and have had a turn to be written to.
    admitted: Vec<Key>,
    refused: usize,
}

pub(crate) struct Channels {
    pub(super) registry: Registry<Core>,
    pub(super) io: Io,
    pub(super) dispatch: Dispatch,
    pub(super) metrics: LoopMetrics,
    /// Channels to send for at the end of the batch.
    pub(super) flushes: VecDeque<Key>,
    /// Child channels whose pipelines are yet to be built.
    pub(super) unborn: VecDeque<(Key, ChildInitializer)>,
    /// Child channels that have closed, ready to be opened again.
    #[allow(clippy::vec_box, reason = "the registry takes the boxes themselves")]
    pub(super) spare_children: Vec<Box<Core>>,
    /// Empty: the memory of the last round of relays.
    pub(super) spare_relays: Vec<(Key, Relay)>,
    wakeups_left: usize,
    /// Present once the loop is shutting down.
    latecomers: Option<Latecomers>,
}

impl Channels {
    pub(crate) fn new(reactor: Reactor, watch: Option<Arc<Watch>>) -> Self {
        Self {
            registry: Registry::new(),
            io: Io::new(reactor),
            dispatch: Dispatch::new(watch),
            metrics: LoopMetrics::default(),
            flushes: VecDeque::new(),
            unborn: VecDeque::new(),
            spare_children: Vec::new(),
            spare_relays: Vec::new(),
            wakeups_left: 0,
            latecomers: None,
        }
    }

    pub(crate) fn reactor(&mut self) -> &mut Reactor {
        self.io.reactor_mut()
    }

    /// The counters that channels keep. The rest are 0.
    pub(crate) fn metrics(&self) -> LoopMetrics {
        LoopMetrics {
            channels: self.registry.len() as u64,
            turns: self.io.reactor().turns(),
            ..self.metrics
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.registry.len() == 0
    }

    pub(super) fn reserve_for(&mut self, channel: &Channel) -> Key {
        self.metrics.channels_total += 1;
        self.registry.reserve(channel.id().generation())
    }

    /// Checks a channel out, applies `action`, and delivers every event that follows from it.
    /// Returns `None` if the channel is gone.
    #[inline]
    pub(super) fn drive<R>(
        &mut self,
        key: Key,
        action: impl FnOnce(&mut OnLoop<'_>) -> R,
    ) -> Option<R> {
        let mut core = self.registry.check_out(key)?;
        let mut this = OnLoop { core: &mut core, site: self };
        let result = contain::catch(|| action(&mut this));
        let result = result.map_err(|error| this.pipeline().panicked(None, error)).ok();
        if this.finish() {
            self.registry.check_in(key, core);
        } else {
            self.registry.release(key);
            contain::run("a channel's destructor", || self.retire(core));
        }
        result
    }

    /// Applies `operation` to `channel`, starting from the handler at `from`.
    pub(crate) fn operate(&mut self, channel: &Channel, from: SlotId, operation: Operation) {
        if operation.applies_to(channel) {
            self.drive(channel.0.key(), |this| this.apply(from, operation));
        }
    }

    /// Runs the pipeline of `channel` directly, for a test. Returns `None` if it has closed.
    pub(crate) fn with_pipeline<R>(
        &mut self,
        channel: &Channel,
        action: impl FnOnce(&mut Dispatcher<'_>) -> R,
    ) -> Option<R> {
        Moment::note_input();
        self.drive(channel.0.key(), |this| action(&mut this.pipeline()))
    }

    /// Gives `channel` one batch of input, for a test.
    pub(crate) fn arrive(&mut self, channel: &Channel, arrival: Arrival) {
        Moment::note_input();
        self.drive(channel.0.key(), |this| {
            this.arrive(arrival);
            this.pipeline().end_read_batch();
        });
    }

    pub(crate) fn arrive_in_place(&mut self, channel: &Channel, bytes: &[u8]) {
        Moment::note_input();
        self.drive(channel.0.key(), |this| {
            this.arrive_in_place(bytes);
            this.pipeline().end_read_batch();
        });
    }

    pub(crate) fn on_writable(&mut self, channel: &Channel) {
        self.on_ready(channel.0.key(), Readiness::WRITABLE);
    }

    pub(crate) fn begin_turn(&mut self) {
        self.reactor().begin_turn();
        self.wakeups_left = WAKEUPS_PER_TURN;
    }

    /// Serves what the poller has reported.
    pub(crate) fn serve(&mut self, ready: &mut Vec<(usize, Readiness)>) {
        for (token, readiness) in ready.drain(..) {
            if let Some(key) = self.registry.key_of_token(token) {
                self.on_ready(key, readiness);
                self.converse();
                if self.flushes.len() >= FLUSHES_PER_RUN {
                    self.settle();
                }
            }
        }
        self.settle();
    }

    #[inline]
    pub(crate) fn on_ready(&mut self, key: Key, readiness: Readiness) {
        self.drive(key, |this| this.on_ready(readiness));
    }

    pub(crate) fn on_timer(&mut self, key: Key, number: u16) {
        self.drive(key, |this| this.on_timer(number));
    }

    /// Goes on with what the last turn left over.
    pub(crate) fn revisit(&mut self) {
        for key in self.reactor().take_unfinished() {
            self.drive(key, |this| this.on_revisit());
            self.settle();
        }
    }

    pub(crate) fn end_turn(&mut self) {
        self.settle();
        contain::run("a channel's destructor", || self.orphan_spares());
    }

    /// Whether a turn would do something now, timers aside.
    pub(crate) fn has_work(&self) -> bool {
        let mut late = self.latecomers.iter().flat_map(|late| &late.admitted);
        self.io.reactor().has_unfinished()
            || self.dispatch.has_wakeups()
            || late.any(|key| self.is_due_to_drain(*key))
    }

    /// Ends a batch: child channels and their parents finish talking, then handlers that asked
    /// for it are woken, and only then are sockets written.
    #[inline]
    pub(crate) fn settle(&mut self) {
        self.converse();
        while let Some(key) = self.flushes.pop_front() {
            self.drive(key, |this| this.on_flush_due());
            self.converse();
        }
    }

    /// All of [`settle`](Self::settle) but the writing.
    #[inline]
    fn converse(&mut self) {
        if self.has_talk() {
            self.talk();
        }
    }

    #[inline]
    fn has_talk(&self) -> bool {
        self.io.has_relays() || self.dispatch.has_wakeups()
    }

    #[inline(never)]
    fn talk(&mut self) {
        while self.has_talk() {
            self.deliver_relays();
            if self.wakeups_left > 0
                && let Some((key, slot)) = self.dispatch.next_wakeup()
            {
                self.wakeups_left -= 1;
                self.drive(key, |this| this.pipeline().on_wakeup(slot));
            } else {
                return;
            }
        }
    }
}

/// Shutting down.
impl Channels {
    pub(crate) fn drain_all(&mut self) {
        self.latecomers = Some(Latecomers::default());
        for key in self.registry.keys() {
            self.drain(key);
        }
    }

    /// A child channel hears of the shutdown from its parent's handler.
    fn drain(&mut self, key: Key) {
        self.drive(key, |this| {
            if this.core.channel.is_open() && this.core.channel.carrier().is_none() {
                this.core.channel.0.cause.note(Cause::SHUT_DOWN);
                this.drain();
            }
        });
        self.settle();
    }

    /// Whether an accepted connection is still being served, which may need to call another server.
    fn is_serving(&self) -> bool {
        let mut open =
            self.registry.members().map(|core| &core.channel).filter(|channel| channel.is_open());
        open.any(|channel| matches!(channel.0.kinship, Kinship::AcceptedBy(_)))
    }

    /// Whether `channel` may begin to bind or connect.
    pub(super) fn takes_on(&mut self, channel: &Channel) -> bool {
        let takes = self.latecomers.is_none() || !channel.is_server() && self.is_serving();
        if let Some(late) = &mut self.latecomers {
            late.refused += usize::from(!takes);
        }
        takes
    }

    /// How many channels were refused because the loop is shutting down.
    pub(crate) fn refused(&self) -> usize {
        self.latecomers.as_ref().map_or(0, |late| late.refused)
    }

    pub(super) fn drain_if_late(&mut self, key: Key, is_unopened: bool) {
        match &mut self.latecomers {
            Some(late) if is_unopened => late.admitted.push(key),
            Some(_) => self.drain(key),
            None => {}
        }
    }

    fn is_due_to_drain(&self, key: Key) -> bool {
        self.registry.get(key).is_none_or(|core| !core.lifecycle.is_opening()) || !self.is_serving()
    }

    /// Called before a turn's I/O, so that those that opened in the last turn have been used.
    pub(crate) fn drain_latecomers(&mut self) {
        let Some(late) = &mut self.latecomers else { return };
        for key in mem::take(&mut late.admitted) {
            if self.is_due_to_drain(key) {
                self.drain(key);
            } else {
                self.drain_if_late(key, true);
            }
        }
    }

    pub(crate) fn stop_all(&mut self) {
        for key in self.registry.keys() {
            self.drive(key, |this| this.on_loop_stopped());
        }
        self.settle();
    }
}
