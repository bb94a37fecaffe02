//! Noticing a write that nobody flushes.

use std::time::Duration;

use super::{Dispatcher, HEAD, Head, SlotId, TAIL};
use crate::lifecycle::ChannelState;
use crate::mistake::Mistake;
use crate::reactor::TimerKey;

/// How long a write may wait for its flush before that counts as a mistake.
const PATIENCE: Duration = Duration::from_secs(1);

/// Each names the place of the first write since the last flush.
#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Flushed,
    Written(SlotId),
    /// The write has outlived its batch, and the timer is set.
    Waiting(SlotId),
}

/// It follows calls and not bytes, so it also sees writes that TLS or another handler holds. A
/// write that is flushed in its own batch costs no timer.
#[derive(Default)]
pub(super) struct FlushWatch {
    state: State,
    /// It has the number of the tail, where no handler is.
    timer: Option<TimerKey>,
}

impl FlushWatch {
    #[inline]
    pub(super) fn written(&mut self, from: SlotId) {
        if let State::Flushed = self.state {
            self.state = State::Written(from);
        }
    }

    #[inline]
    pub(super) fn flushed(&mut self) {
        self.state = State::Flushed;
    }
}

impl Dispatcher<'_> {
    /// Called when no event is pending.
    #[inline]
    pub(crate) fn watch_flush(&mut self) {
        if let State::Written(from) = self.line().flush_watch.state {
            self.await_flush(from);
        }
    }

    #[cold]
    fn await_flush(&mut self, from: SlotId) {
        let member = (self.head.key(), TAIL);
        let (line, _, clock) = self.head.parts_mut();
        line.flush_watch.state = State::Waiting(from);
        clock.arm(&mut line.flush_watch.timer, member, clock.now() + PATIENCE);
    }

    #[inline]
    pub(super) fn stop_flush_watch(&mut self) {
        let (line, _, clock) = self.head.parts_mut();
        if let Some(timer) = line.flush_watch.timer.take() {
            clock.release(timer);
        }
    }

    #[cold]
    pub(super) fn flush_overdue(&mut self) {
        self.stop_flush_watch();
        let State::Waiting(from) = self.line().flush_watch.state else { return };
        let channel = self.head.channel();
        // A stream's writes go straight to its connection, which may well send them unasked.
        let is_stream = channel.parent().is_some_and(|parent| !parent.is_server());
        match channel.state() {
            // Its flush may be meant for the moment that it opens.
            ChannelState::Opening => self.await_flush(from),
            ChannelState::Active if !is_stream && channel.queued_on_loop() > 0 => {
                self.report_unflushed(from);
            }
            // A handler has taken the message for itself, or a close sends it.
            _ => self.line_mut().flush_watch.flushed(),
        }
    }

    fn report_unflushed(&self, from: SlotId) {
        let names = self.handler_names();
        let writer = self.line().chain.live_after(HEAD).find(|&at| at == from);
        Mistake::report("unflushed write", (&names, writer), || {
            let (writer, channel) = (self.describe_writer(writer), self.head.channel());
            Mistake::new(
                format!("what {writer} wrote to {channel} has waited {PATIENCE:?} for a flush"),
                "call `flush` after `write`, or use `write_and_flush`",
            )
            .among(names.iter().copied())
        });
    }
}
