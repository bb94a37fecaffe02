//! Takes handlers out of a pipeline.

use std::any::Any;

use super::{Callback, Dispatcher, Event, Head, SlotId, TAIL};
use crate::{contain, recycle};

impl Dispatcher<'_> {
    /// Takes a handler out of the way of events. It hears `removed` later.
    pub(super) fn remove(&mut self, at: SlotId) {
        self.line_mut().chain.mark_removed(at);
        self.set_handshaking(at, false);
        self.fire(at, Event::Removed);
    }

    /// Tells a removed handler so, and drops it.
    pub(super) fn dismiss(&mut self, at: SlotId) {
        if self.has_pending() && self.shared().events.has_events_of(at) {
            return self.fire(at, Event::Removed);
        }
        let attachment =
            if self.line().chain[at].leaves_quietly() { None } else { self.see_off(at) };
        self.head.abort_children_of(at);
        let handler = self.line_mut().chain[at].handler.take();
        let drop_both = || drop((handler.map(recycle::discard), attachment));
        if let Err(panic) = contain::catch(drop_both) {
            self.panicked(Some(at), panic);
        }
    }

    /// Calls `removed`, and takes back all that the handler holds. Returns its attachment.
    fn see_off(&mut self, at: SlotId) -> Option<Box<dyn Any>> {
        if !self.line().chain[at].skips.has(Callback::Removed) {
            self.notify(at, |handler, ctx| handler.removed(ctx));
        }
        if self.line().chain[at].extras.is_some() {
            self.dismiss_tasks(at);
            self.context(at).release_bytes(usize::MAX);
        }
        self.release_all(at);
        let (line, _, clock) = self.head.parts_mut();
        let slot = &mut line.chain[at];
        if let Some(timer) = slot.timer.take() {
            clock.release(timer);
        }
        slot.extras.as_mut()?.attachment.take()
    }

    /// Removes the handlers from the tail to the head, so that each can still write.
    #[inline]
    pub(crate) fn remove_all(&mut self, has_children: bool) {
        if !has_children {
            self.line_mut().chain.drop_if_quiet();
        }
        while let Some(last) = self.line().chain.before(TAIL) {
            self.line_mut().chain.mark_removed(last);
            self.dismiss(last);
            self.run_if_pending();
        }
        self.stop_flush_watch();
    }

    /// Called when no event is pending.
    #[inline]
    pub(crate) fn tidy_chain(&mut self) {
        if self.line().chain.sweep_due {
            self.line_mut().chain.sweep();
        }
    }
}
