//! Whether the handlers want input: pauses, manual reads and holds.

use std::mem;

use super::chain::Owed;
use super::tasks::Tasks;
use super::{Context, Dispatcher, Event, HEAD, Head, SlotId};
use crate::message::Message;

/// Why a handler holds reads. Each reason is taken back on its own.
#[derive(Clone, Copy)]
pub(super) enum Hold {
    /// It has asked to.
    Own = 1,
    /// It has as many tasks as may run.
    Tasks = 2,
    /// It is a conversation that is not waiting for a message.
    #[cfg_attr(not(feature = "conversation"), allow(dead_code))]
    Conversation = 4,
    /// A drain waits for its tasks. This stops the transport, and no decoder.
    Draining = 8,
    /// The channel is not writable. This stops the decoders after the handler too.
    Output = 32,
}

/// A set of reasons.
#[derive(Clone, Copy, Default)]
pub(super) struct Holds(u8);

impl Holds {
    /// Not a reason: its handler needs input, whatever later handlers want.
    const HANDSHAKE: u8 = 16;

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    fn has(self, reason: Hold) -> bool {
        self.0 & reason as u8 != 0
    }
}

/// What the tasks of a pipeline mean for its input.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Work {
    /// No handler has spawned any.
    Never,
    Possible,
    /// What has arrived is being read ahead of a drain, however busy the handlers are.
    Overlooked,
}

pub(super) struct Demand {
    auto_read: bool,
    /// A manual read waits for its message.
    demanded: bool,
    /// The running `read` callback has not kept its message for good.
    passed_on: bool,
    half_closure: bool,
    /// Handlers are owed a `read_complete`.
    batch_open: bool,
    /// Some handler has been told not to fire, at some time.
    has_parked: bool,
    work: Work,
    /// How many reasons the handlers have to hold reads.
    holds: u16,
    /// How many handlers are in a handshake.
    handshakes: u8,
    /// A handler is delaying a close. The peer may not read until it has finished writing.
    discarding: bool,
    /// The last handler that kept a message for good, or the head.
    keeper: SlotId,
}

impl Demand {
    pub(super) fn new(auto_read: bool, half_closure: bool) -> Self {
        Self {
            auto_read,
            demanded: false,
            passed_on: false,
            half_closure,
            batch_open: false,
            has_parked: false,
            work: Work::Never,
            holds: 0,
            handshakes: 0,
            discarding: false,
            keeper: HEAD,
        }
    }

    #[inline]
    pub(super) fn is_paused(&self) -> bool {
        !self.auto_read
    }

    pub(super) fn is_batch_open(&self) -> bool {
        self.batch_open
    }

    pub(super) fn note_task(&mut self) {
        if self.work == Work::Never {
            self.work = Work::Possible;
        }
    }

    #[inline]
    pub(super) fn has_had_tasks(&self) -> bool {
        self.work != Work::Never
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
    pub(super) fn after_read(&mut self, at: SlotId) {
        if !self.passed_on {
            (self.demanded, self.keeper) = (false, at);
        }
    }

    pub(super) fn keeper(&self) -> SlotId {
        self.keeper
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
        self.wants_input_after(HEAD)
    }

    /// Whether the handlers after `at` want a message, although some hold or the channel is paused.
    #[inline(never)]
    fn wants_input_anyway(&self, at: SlotId) -> bool {
        let (chain, demand) = (&self.line().chain, &self.line().demand);
        let mut holds = chain.live_after(at).map(|later| chain[later].holds.0);
        let shakes_hands =
            demand.handshakes > 0 && holds.clone().any(|own| own & Holds::HANDSHAKE != 0);
        if shakes_hands || demand.discarding && at == HEAD {
            return self.head.gives_input();
        }
        if chain.live_after(HEAD).any(|any| chain[any].holds.has(Hold::Output)) {
            return false;
        }
        let heeded = match (at, demand.work) {
            (HEAD, Work::Overlooked) => Hold::Own as u8 | Hold::Draining as u8,
            (HEAD, _) => u8::MAX,
            _ => !(Hold::Draining as u8),
        };
        self.is_reading() && !holds.any(|own| own & heeded != 0)
    }

    pub(super) fn set_handshaking(&mut self, at: SlotId, on: bool) {
        let line = self.line_mut();
        let slot = &mut line.chain[at];
        if (slot.holds.0 & Holds::HANDSHAKE != 0) != on && (slot.is_live() || !on) {
            slot.holds.0 ^= Holds::HANDSHAKE;
            line.demand.handshakes =
                line.demand.handshakes.saturating_add_signed(if on { 1 } else { -1 });
            self.continue_reading();
        }
    }

    /// Whether what the head reads is for no handler.
    #[inline]
    pub(crate) fn discards_input(&self) -> bool {
        self.line().demand.discarding && self.line().demand.handshakes == 0
    }

    pub(super) fn discard_input(&mut self) {
        self.set_auto_read(false);
        self.line_mut().demand.discarding = true;
        self.head.input_wanted();
    }

    /// While this is on, the head delivers input that only waits for async work to end.
    pub(crate) fn overlook_work(&mut self, on: bool) {
        self.line_mut().demand.work = if on { Work::Overlooked } else { Work::Possible };
    }

    /// Whether the handler has no room for a message until a task has ended.
    #[inline]
    pub(super) fn is_occupied(&self, at: SlotId) -> bool {
        self.line().chain[at].holds.has(Hold::Tasks)
    }

    /// Whether the handlers after `at` want a message.
    #[inline]
    fn wants_input_after(&self, at: SlotId) -> bool {
        self.is_reading() && self.line().demand.holds == 0 || self.wants_input_anyway(at)
    }

    pub(crate) fn allows_half_closure(&self) -> bool {
        self.line().demand.half_closure
    }

    /// Whether a handler has input that it was told not to fire yet.
    #[inline]
    pub(crate) fn has_parked_input(&self) -> bool {
        let demand = &self.line().demand;
        (demand.has_parked || demand.has_had_tasks()) && self.finds_parked_input()
    }

    fn finds_parked_input(&self) -> bool {
        let chain = &self.line().chain;
        chain.live_after(HEAD).any(|at| {
            chain[at].owed.has(Owed::Resume) || chain[at].tasks().is_some_and(Tasks::has_backlog)
        })
    }

    /// Whether input, or the news of its end, waits somewhere between the handlers.
    pub(crate) fn has_backlog(&self) -> bool {
        !self.line().demand.discarding
            && (self.has_parked_input() || self.line().chain.waiting_end.is_some())
    }

    #[inline]
    pub(super) fn may_fire_read(&mut self, at: SlotId) -> bool {
        let may = self.wants_input_after(at);
        let line = self.line_mut();
        if !may || line.demand.has_parked {
            line.chain[at].owed.set(Owed::Resume, !may);
            line.demand.has_parked = true;
        }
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

    pub(super) fn hold(&mut self, at: SlotId, reason: Hold) {
        let line = self.line_mut();
        let slot = &mut line.chain[at];
        if slot.is_live() && !slot.holds.has(reason) {
            slot.holds.0 |= reason as u8;
            line.demand.holds += 1;
        }
    }

    #[inline]
    pub(super) fn release(&mut self, at: SlotId, reason: Hold) {
        self.release_these(at, reason as u8);
    }

    #[inline]
    pub(super) fn release_all(&mut self, at: SlotId) {
        self.release_these(at, !Holds::HANDSHAKE);
    }

    #[inline]
    fn release_these(&mut self, at: SlotId, reasons: u8) {
        let line = self.line_mut();
        let released = line.chain[at].holds.0 & reasons;
        if released != 0 {
            line.chain[at].holds.0 &= !released;
            line.demand.holds -= released.count_ones() as u16;
            self.continue_reading();
        }
    }

    /// Resumes the decoders that were told to stop, and then the transport.
    pub(crate) fn continue_reading(&mut self) {
        if !self.is_reading() && self.line().demand.handshakes == 0 {
            return;
        }
        let (mut at, mut resumed) = (HEAD, false);
        while let Some(next) = self.line().chain.after(at) {
            at = next;
            if self.line_mut().chain[at].owed.set(Owed::Resume, false) {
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
        if !self.discards_input() {
            self.line_mut().demand.batch_open = true;
            self.fire_and_run(Event::Read(message));
        }
    }

    /// Like [`deliver_input`](Self::deliver_input), for bytes that the first handler may borrow. What
    /// follows from them is left pending.
    #[inline]
    pub(crate) fn lend_input(&mut self, bytes: &[u8]) {
        match self.line().chain.after(HEAD) {
            Some(at) if !(self.has_pending() || self.is_occupied(at) || self.discards_input()) => {
                self.line_mut().demand.batch_open = true;
                self.line_mut().demand.before_read();
                self.notify(at, |handler, ctx| handler.read_in_place(ctx, bytes));
                self.line_mut().demand.after_read(at);
            }
            _ => self.deliver_input(Message::new(bytes.to_vec())),
        }
    }

    #[inline]
    pub(crate) fn end_read_batch(&mut self) {
        if mem::take(&mut self.line_mut().demand.batch_open) {
            self.pass_read_complete();
        }
    }
}

impl Context<'_> {
    /// Holds every decoder, wherever it stands, if the channel is not writable, and otherwise
    /// takes that hold back.
    pub(crate) fn hold_reads_unless_writable(&mut self) {
        if self.is_writable() {
            self.pipeline.release(self.at, Hold::Output);
        } else {
            self.pipeline.hold(self.at, Hold::Output);
        }
    }
}
