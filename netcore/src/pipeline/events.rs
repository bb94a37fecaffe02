//! The inbound events that wait for the running callback to return.
//!
//! Each origin has a queue of its own, and the origin nearest the tail goes first. So one
//! handler's events keep the order fired, and each runs to the end of the pipeline, with all that
//! it causes, before the next one starts. That holds even for an event fired from an outbound call.

use std::collections::VecDeque;

use super::{Chain, SlotId};
use crate::{Error, Message, Promise};

pub(crate) enum Event {
    // For the handler after the origin.
    Registered,
    Active,
    Read(Message),
    ReadComplete,
    User(Message),
    WritabilityChanged,
    InputClosed,
    Drain,
    Error(Error),
    Inactive,
    Unregistered,

    // For the origin itself.
    Resume,
    Failed(Error),
    Removed,

    // For no handler.
    /// Completes an operation once the events that it caused have been delivered.
    Complete(Promise),
    Unhandled(Error),
}

#[derive(Default)]
pub(crate) struct EventQueue {
    by_origin: Vec<VecDeque<Event>>,
    /// The origins that have events, from the head to the tail.
    waiting: Vec<SlotId>,
    /// Origins of writability changes that go before everything else.
    urgent: VecDeque<SlotId>,
    /// An `error` callback is running. What fails now must not start another round of them.
    pub(super) handling_error: bool,
}

/// The head's queue is the first.
#[inline]
fn index(origin: SlotId) -> usize {
    usize::from(origin.wrapping_add(1))
}

impl EventQueue {
    #[inline]
    pub(crate) fn push(&mut self, chain: &Chain, origin: SlotId, event: Event) {
        if self.by_origin.len() <= index(origin) {
            self.by_origin.resize_with(index(origin) + 1, VecDeque::new);
        }
        let queue = &mut self.by_origin[index(origin)];
        if queue.is_empty() {
            let rank = chain.rank(origin);
            let mut at = self.waiting.len();
            self.waiting.push(origin);
            while at > 0 && chain.rank(self.waiting[at - 1]) > rank {
                self.waiting.swap(at - 1, at);
                at -= 1;
            }
        }
        queue.push_back(event);
    }

    /// A writability change does not wait for a decoder to empty its buffer, or a handler could
    /// not pause it in time. It does wait for what its own origin has fired.
    pub(super) fn push_writability(&mut self, chain: &Chain, origin: SlotId) {
        let own = self.by_origin.get(index(origin));
        if own.is_none_or(|own| own.iter().all(|event| matches!(event, Event::Resume))) {
            self.urgent.push_back(origin);
        } else {
            self.push(chain, origin, Event::WritabilityChanged);
        }
    }

    pub(super) fn has_events_of(&self, origin: SlotId) -> bool {
        self.waiting.contains(&origin)
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<(SlotId, Event)> {
        if let Some(origin) = self.urgent.pop_front() {
            return Some((origin, Event::WritabilityChanged));
        }
        let origin = *self.waiting.last()?;
        let queue = &mut self.by_origin[index(origin)];
        if queue.len() == 1 {
            self.waiting.pop();
        }
        Some((origin, queue.pop_front()?))
    }
}
