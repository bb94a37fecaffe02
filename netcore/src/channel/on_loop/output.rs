//! The accounts of what a channel has written: against its watermarks and its cap, and against its
//! promise to deliver.

use std::mem;
use std::ops::Range;

use crate::transport::Outbox;

/// An endless producer with a fast peer leaves other channels their turn after this many sends.
const SENDS_PER_TURN: u8 = 16;
/// How often a channel whose output has failed becomes writable again.
const FORGIVEN_ROUNDS: u16 = 256;

pub(super) struct Output {
    outbox: Outbox,
    /// Bytes that handlers keep back, and that count toward writability all the same.
    held: usize,
    /// The turn that `sends` counts for. To mistake a much later one for it only delays a send.
    turn: u16,
    sends: u8,
    /// The channel is in the loop's list of flushes.
    flush_queued: bool,
    /// An unwatched write was refused, and handlers have yet to hear of it. Until then all writes
    /// are refused, so that the stream never goes on with a silent hole in it.
    refusing: bool,
    admitting_all: bool,
    /// The socket was written to before it became this channel's.
    has_history: bool,
    /// What handlers last heard about writability.
    announced: bool,
}

impl Output {
    #[inline]
    pub(super) fn new() -> Self {
        let outbox = Outbox::default();
        Self {
            outbox,
            held: 0,
            turn: 0,
            sends: 0,
            flush_queued: false,
            refusing: false,
            admitting_all: false,
            has_history: false,
            announced: true,
        }
    }

    #[inline]
    pub(super) fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    #[inline]
    pub(super) fn outbox_mut(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    #[inline]
    pub(super) fn is_pending(&self) -> bool {
        self.outbox.is_pending()
    }

    /// All that counts toward writability.
    #[inline]
    pub(super) fn weight(&self) -> usize {
        self.outbox.weight() + self.held
    }

    #[inline]
    pub(super) fn held(&self) -> usize {
        self.held
    }

    pub(super) fn hold(&mut self, bytes: usize) {
        self.held = self.held.saturating_add(bytes);
    }

    pub(super) fn release(&mut self, bytes: usize) {
        self.held = self.held.saturating_sub(bytes);
    }

    /// Whether the outbox takes another write.
    #[inline]
    pub(super) fn has_room(&self, cap: usize) -> bool {
        self.outbox.weight() < cap && !self.refusing || self.admitting_all
    }

    #[cfg(feature = "tls")]
    pub(super) fn set_admitting_all(&mut self, on: bool) {
        self.admitting_all = on;
    }

    pub(super) fn inherit_history(&mut self) {
        self.has_history = true;
    }

    /// Whether the system may hold bytes of this stream.
    #[inline]
    pub(super) fn has_sent(&self) -> bool {
        self.outbox.sent() > 0 || self.has_history
    }

    /// Returns whether this is the first refusal of a run, which is the one to report.
    pub(super) fn start_refusing(&mut self) -> bool {
        !mem::replace(&mut self.refusing, true)
    }

    #[inline]
    pub(super) fn accept_again(&mut self) {
        self.refusing = false;
    }

    /// Returns whether it was not so already.
    #[inline]
    pub(super) fn set_flush_queued(&mut self, queued: bool) -> bool {
        mem::replace(&mut self.flush_queued, queued) != queued
    }

    #[inline]
    pub(super) fn take_send(&mut self, turn: u64) -> bool {
        if mem::replace(&mut self.turn, turn as u16) != turn as u16 {
            self.sends = 0;
        }
        self.sends = self.sends.saturating_add(1);
        self.sends <= SENDS_PER_TURN
    }

    #[inline]
    pub(super) fn announced(&self) -> bool {
        self.announced
    }

    pub(super) fn set_announced(&mut self, writable: bool) {
        self.announced = writable;
    }
}

/// What was written and will never be sent.
///
/// After a failure, writes are dropped. They still count toward writability, or a producer that
/// writes while it may would never stop. That count is forgiven a limited number of times, so that
/// a handler which stops reading while it cannot write still gets to the end of its input.
#[derive(Default)]
pub(super) struct Losses {
    dropped: u64,
    /// The part of the held bytes that stands for dropped writes.
    ballast: usize,
    rounds: u16,
    /// The positions of the last bytes that the peer need not get.
    excused: Range<u64>,
}

impl Losses {
    pub(super) fn is_empty(&self) -> bool {
        self.dropped == 0 && self.excused.is_empty()
    }

    pub(super) fn add(&mut self, bytes: u64) {
        self.dropped = self.dropped.saturating_add(bytes);
    }

    pub(super) fn drop_write(&mut self, bytes: usize, output: &mut Output) {
        // Capped so that absurd stated sizes cannot wrap the sums.
        let weight = bytes.clamp(1, 1 << 20);
        self.add(bytes as u64);
        self.ballast += weight;
        output.hold(weight);
    }

    /// Returns whether there was anything to forgive.
    pub(super) fn forgive(&mut self, output: &mut Output) -> bool {
        let forgives = self.ballast > 0 && self.rounds < FORGIVEN_ROUNDS;
        if forgives {
            self.rounds += 1;
            output.release(mem::take(&mut self.ballast));
        }
        forgives
    }

    /// How many bytes have reached the head.
    pub(super) fn written(&self, output: &Output) -> u64 {
        self.dropped.saturating_add(output.outbox.sent() + output.outbox.unsent())
    }

    #[cfg(feature = "tls")]
    pub(super) fn excuse(&mut self, bytes: Range<u64>) {
        let start = if self.excused.end == bytes.start { self.excused.start } else { bytes.start };
        self.excused = start..bytes.end;
    }

    /// How many promised bytes the peer may lack, of a channel that has `outstanding` at the end of
    /// its stream, besides the dropped ones.
    pub(super) fn in_doubt(&self, outstanding: u64, output: &Output) -> u64 {
        let is_last = self.excused.end == self.written(output);
        let excused = if is_last { self.excused.end - self.excused.start } else { 0 };
        let at_head = outstanding.saturating_add(self.dropped).saturating_sub(excused);
        at_head.saturating_add(output.held.saturating_sub(self.ballast) as u64)
    }
}
