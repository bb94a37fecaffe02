//! The inbound events that wait for the running callback to return.
//!
//! Each origin has a queue of its own, and the origin nearest the tail goes first. So one
//! handler's events keep the order fired, and each runs to the end of the pipeline, with all that
//! it causes, before the next one starts. That holds even for an event fired from an outbound call.

use std::collections::VecDeque;
use std::mem::{self, Discriminant};

use super::chain::{Chain, SlotId};
use super::tasks::End;
use crate::error::Error;
use crate::future::Promise;
use crate::message::Message;

/// With a tag of one word, every payload is aligned, and so copied in whole words.
#[repr(usize)]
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
    /// Its tasks are due a step.
    Tasks,
    /// Unlike a callback's, the panic of a task leaves its handler fit to hear of it.
    TaskFailed(Error),

    // For no handler.
    /// Completes an operation once the events that it caused have been delivered.
    Complete(Promise),
    Unhandled(Error),
    /// Fires an end that has waited, from its first origin.
    Repeat(SlotId, End),
}

#[derive(Default)]
pub(super) struct EventQueue {
    /// An event that goes before all those in `by_origin`. Most are delivered as soon as their
    /// callback returns, and need no other place.
    next: Option<(SlotId, Event)>,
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
    #[inline(always)]
    pub(super) fn push(&mut self, chain: &Chain, origin: SlotId, event: Event) {
        if self.next.is_none()
            && self.waiting.last().is_none_or(|&last| chain.rank(last) < chain.rank(origin))
        {
            // There is nothing to drop, and saying so saves the code for it.
            mem::forget(self.next.replace((origin, event)));
        } else {
            self.push_among_others(chain, origin, event);
        }
    }

    #[inline(never)]
    fn push_among_others(&mut self, chain: &Chain, origin: SlotId, event: Event) {
        match self.next.take_if(|(next, _)| chain.rank(*next) < chain.rank(origin)) {
            Some((overtaken, its_event)) => {
                self.queue_of(chain, overtaken).push_front(its_event);
                self.next = Some((origin, event));
            }
            None => self.queue_of(chain, origin).push_back(event),
        }
    }

    /// The queue of an origin that is about to have an event.
    #[inline]
    fn queue_of(&mut self, chain: &Chain, origin: SlotId) -> &mut VecDeque<Event> {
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
        queue
    }

    /// A writability change does not wait for a decoder to empty its buffer, or a handler could
    /// not pause it in time. It does wait for what its own origin has fired.
    pub(super) fn push_writability(&mut self, chain: &Chain, origin: SlotId) {
        let next = self.next.iter().filter(|(next, _)| *next == origin).map(|(_, event)| event);
        let mut own = next.chain(self.by_origin.get(index(origin)).into_iter().flatten());
        if own.all(|event| matches!(event, Event::Resume)) {
            self.urgent.push_back(origin);
        } else {
            self.push(chain, origin, Event::WritabilityChanged);
        }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.next.is_none() && self.waiting.is_empty() && self.urgent.is_empty()
    }

    /// Takes the next event if it is of this origin and kind, and no other waits. It carries nothing.
    #[inline(always)]
    pub(super) fn take_if_alone(&mut self, origin: SlotId, kind: Discriminant<Event>) -> bool {
        let is_next =
            |(from, event): &(SlotId, Event)| *from == origin && mem::discriminant(event) == kind;
        let is_alone = self.next.as_ref().is_some_and(is_next)
            && self.waiting.is_empty()
            && self.urgent.is_empty();
        if is_alone {
            mem::forget(self.next.take());
        }
        is_alone
    }

    pub(super) fn has_events_of(&self, origin: SlotId) -> bool {
        self.next.as_ref().is_some_and(|(next, _)| *next == origin)
            || self.waiting.contains(&origin)
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<(SlotId, Event)> {
        if let Some(origin) = self.urgent.pop_front() {
            return Some((origin, Event::WritabilityChanged));
        } else if self.next.is_some() {
            return self.next.take();
        }
        let origin = *self.waiting.last()?;
        let queue = &mut self.by_origin[index(origin)];
        if queue.len() == 1 {
            self.waiting.pop();
        }
        Some((origin, queue.pop_front()?))
    }
}
