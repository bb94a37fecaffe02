//! Whether the handlers want input: pauses, manual reads and holds.

use std::mem;

use super::{Callback, Dispatcher, Event, HEAD, Head, SlotId};
use crate::message::Message;

pub(super) struct Demand {
    auto_read: bool,
    /// A manual read waits for its message.
    demanded: bool,
    /// The running `read` callback has not kept its message for good.
    passed_on: bool,
    half_closure: bool,
    /// Handlers are owed a `read_complete`.
    batch_open: bool,
    /// How many handlers hold reads.
    holds: u16,
}

impl Demand {
    pub(super) fn new(auto_read: bool, half_closure: bool) -> Self {
        Self {
            auto_read,
            demanded: false,
            passed_on: false,
            half_closure,
            batch_open: false,
            holds: 0,
        }
    }

    #[inline]
    pub(super) fn is_paused(&self) -> bool {
        !self.auto_read
    }

    pub(super) fn allow_half_closure(&mut self, allow: bool) {
        self.half_closure = allow;
    }

    #[inline]
    pub(super) fn before_read(&mut self) {
        self.passed_on = false;
    }

    /// The running handler has fired something in place of its message, or needs more of it.
    #[inline]
    pub(super) fn pass_on(&mut self) {
        self.passed_on = true;
    }

    /// A manual read is satisfied by the first message that a handler keeps.
    #[inline]
    pub(super) fn after_read(&mut self) {
        self.demanded &= self.passed_on;
    }

    pub(super) fn satisfy(&mut self) {
        self.demanded = false;
    }
}

impl Dispatcher<'_> {
    #[inline]
    fn is_reading(&self) -> bool {
        let demand = &self.line().demand;
        (demand.auto_read || demand.demanded) && self.head.gives_input()
    }

    /// Whether the head may deliver a message.
    #[inline]
    pub(crate) fn wants_input(&self) -> bool {
        self.is_reading() && self.line().demand.holds == 0
    }

    /// Whether the handlers after `at` want a message.
    #[inline]
    fn wants_input_after(&self, at: SlotId) -> bool {
        let (chain, demand) = (&self.line().chain, &self.line().demand);
        let held = demand.holds > 0 && chain.live_after(at).any(|later| chain[later].holds_reads);
        self.is_reading() && !held
    }

    pub(crate) fn allows_half_closure(&self) -> bool {
        self.line().demand.half_closure
    }

    /// Whether a handler has input that it was told not to fire yet.
    pub(crate) fn has_parked_input(&self) -> bool {
        let chain = &self.line().chain;
        chain.live_after(HEAD).any(|at| chain[at].parked)
    }

    /// Whether input, or the news of its end, waits somewhere between the handlers.
    pub(crate) fn has_backlog(&self) -> bool {
        self.has_parked_input() || self.line().chain.waiting_end.is_some()
    }

    #[inline]
    pub(super) fn may_fire_read(&mut self, at: SlotId) -> bool {
        let may = self.wants_input_after(at);
        let line = self.line_mut();
        line.chain[at].parked = !may;
        line.demand.pass_on();
        may
    }

    /// Keeps the end of input that `origin` has fired, if a message in its place would have had to
    /// wait: the last message may have brought a hold or a pause.
    pub(super) fn end_of_input_waits(&mut self, origin: SlotId) -> bool {
        let waits =
            origin != HEAD && self.head.channel().is_active() && !self.wants_input_after(origin);
        if waits {
            self.line_mut().chain.waiting_end = Some(origin);
        }
        waits
    }

    pub(crate) fn set_auto_read(&mut self, on: bool) {
        self.head.auto_read_changed(on);
        let demand = &mut self.line_mut().demand;
        demand.demanded = false;
        if !mem::replace(&mut demand.auto_read, on) && on {
            self.continue_reading();
        }
    }

    /// A manual read has passed every handler.
    pub(super) fn demand_one(&mut self) {
        let demand = &mut self.line_mut().demand;
        if !demand.auto_read {
            (demand.demanded, demand.passed_on) = (true, true);
            self.continue_reading();
        }
    }

    pub(super) fn hold_reads(&mut self, at: SlotId) {
        let line = self.line_mut();
        let slot = &mut line.chain[at];
        if slot.is_live() && !mem::replace(&mut slot.holds_reads, true) {
            line.demand.holds += 1;
        }
    }

    #[inline]
    pub(super) fn release_reads(&mut self, at: SlotId) {
        let line = self.line_mut();
        if mem::take(&mut line.chain[at].holds_reads) {
            line.demand.holds -= 1;
            self.continue_reading();
        }
    }

    /// Resumes the decoders that were told to stop, and then the transport.
    pub(crate) fn continue_reading(&mut self) {
        if !self.is_reading() {
            return;
        }
        let (mut at, mut resumed) = (HEAD, false);
        while let Some(next) = self.line().chain.after(at) {
            at = next;
            if mem::take(&mut self.line_mut().chain[at].parked) {
                self.fire(at, Event::Resume);
                resumed = true;
            }
        }
        // What they deliver is a batch too, whose replies someone may flush at its end.
        if resumed && !self.line().demand.batch_open {
            self.fire(HEAD, Event::ReadComplete);
        }
        if let Some(origin) = self.line_mut().chain.waiting_end.take() {
            self.fire(origin, Event::InputClosed);
        }
        self.head.input_wanted();
    }

    /// Delivers a message of the transport, as part of a batch.
    #[inline]
    pub(crate) fn deliver_input(&mut self, message: Message) {
        self.line_mut().demand.batch_open = true;
        self.fire_and_run(Event::Read(message));
    }

    #[inline]
    pub(crate) fn end_read_batch(&mut self) {
        if mem::take(&mut self.line_mut().demand.batch_open) {
            self.pass_along(Event::ReadComplete, Callback::ReadComplete, |handler, ctx| {
                handler.read_complete(ctx)
            });
        }
    }
}
