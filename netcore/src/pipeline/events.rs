//! The inbound events that wait for the running callback to return.
//!
//! Each origin has a queue of its own, and the origin nearest the tail goes first. So one
//! handler's events keep the order fired, and each runs to the end of the pipeline, with all that
//! it causes, before the next one starts. That holds even for an event fired from an outbound call.

use std::collections::VecDeque;
use std::mem::{self, Discriminant};

use super::chain::{Chain, HEAD, SlotId};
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
    /// An event that goes before all those of `waiting`. Most are delivered as soon as their
    /// callback returns, and need no other place.
    next: Option<(SlotId, Event)>,
    /// The origins that have events, from the head to the tail.
    waiting: Vec<(SlotId, Kept)>,
    by_origin: Vec<VecDeque<Event>>,
    /// There may be [`News`], which goes before every event.
    has_news: bool,
    announcement_due: bool,
    urgent: VecDeque<SlotId>,
    /// An `error` callback is running. What fails now must not start another round of them.
    pub(super) handling_error: bool,
}

/// What a waiting origin has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kept {
    /// One [`Event::Resume`], as a decoder has behind each message.
    Resume,
    Queue,
}

pub(super) enum News {
    /// This handler has yet to hear `added`.
    Greeting(SlotId),
    /// A change of writability, for the handler after this origin.
    Writability(SlotId),
}

/// The head's queue is the first.
#[inline]
fn index(origin: SlotId) -> usize {
    usize::from(origin.wrapping_add(1))
}

impl EventQueue {
    #[inline]
    fn is_past_all_waiting(&self, chain: &Chain, origin: SlotId) -> bool {
        self.waiting.last().is_none_or(|&(last, _)| chain.rank(last) < chain.rank(origin))
    }

    #[inline(always)]
    pub(super) fn push(&mut self, chain: &Chain, origin: SlotId, event: Event) {
        if self.next.is_none() && self.is_past_all_waiting(chain, origin) {
            self.next.get_or_insert((origin, event));
        } else {
            self.push_among_others(chain, origin, event);
        }
    }

    #[inline]
    pub(super) fn push_resume(&mut self, chain: &Chain, origin: SlotId) {
        let follows_next = self.next.as_ref().is_none_or(|(next, _)| *next == origin);
        if follows_next && self.is_past_all_waiting(chain, origin) {
            self.waiting.push((origin, Kept::Resume));
        } else {
            self.push_among_others(chain, origin, Event::Resume);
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
    fn queue_of(&mut self, chain: &Chain, origin: SlotId) -> &mut VecDeque<Event> {
        if self.by_origin.len() <= index(origin) {
            self.by_origin.resize_with(index(origin) + 1, VecDeque::new);
        }
        let queue = &mut self.by_origin[index(origin)];
        if queue.is_empty() {
            let rank = chain.rank(origin);
            let before = self.waiting.iter().rposition(|&(other, _)| chain.rank(other) <= rank);
            match before.map(|at| &mut self.waiting[at]) {
                Some((own, kept)) if *own == origin => {
                    *kept = Kept::Queue;
                    queue.push_back(Event::Resume);
                }
                _ => self.waiting.insert(before.map_or(0, |at| at + 1), (origin, Kept::Queue)),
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
            self.has_news = true;
        } else {
            self.push(chain, origin, Event::WritabilityChanged);
        }
    }

    /// The channel's own writability has changed.
    pub(super) fn announce_writability(&mut self) {
        (self.announcement_due, self.has_news) = (true, true);
    }

    #[inline]
    pub(super) fn expect_greeting(&mut self) {
        self.has_news = true;
    }

    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    pub(super) fn pop_news(&mut self, chain: &Chain) -> Option<News> {
        let news = chain.first_ungreeted().map(News::Greeting).or_else(|| {
            let of_head = mem::take(&mut self.announcement_due).then_some(HEAD);
            of_head.or_else(|| self.urgent.pop_front()).map(News::Writability)
        });
        self.has_news = news.is_some();
        news
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.next.is_none() && self.waiting.is_empty() && !self.has_news
    }

    /// Takes the next event if it is of this origin and kind, and no other waits. It carries nothing.
    #[inline]
    pub(super) fn take_if_alone(&mut self, origin: SlotId, kind: Discriminant<Event>) -> bool {
        let is_next =
            |(from, event): &(SlotId, Event)| *from == origin && mem::discriminant(event) == kind;
        let is_alone =
            self.next.as_ref().is_some_and(is_next) && self.waiting.is_empty() && !self.has_news;
        if is_alone {
            mem::forget(self.next.take());
        }
        is_alone
    }

    pub(super) fn has_events_of(&self, origin: SlotId) -> bool {
        self.next.as_ref().is_some_and(|(next, _)| *next == origin)
            || self.waiting.iter().any(|&(other, _)| other == origin)
    }

    /// Takes the next event if it is a message that was just fired.
    #[inline]
    pub(super) fn pop_read(&mut self) -> Option<(SlotId, Message)> {
        match self.next.take_if(|(_, event)| matches!(event, Event::Read(_)))? {
            (origin, Event::Read(message)) => Some((origin, message)),
            _ => None,
        }
    }

    /// Takes the next event if it is an origin's only one, and resumes it.
    #[inline]
    pub(super) fn pop_resume(&mut self) -> Option<SlotId> {
        let is_next = |(_, kept): &mut (SlotId, Kept)| *kept == Kept::Resume && self.next.is_none();
        self.waiting.pop_if(is_next).map(|(origin, _)| origin)
    }

    pub(super) fn pop(&mut self) -> Option<(SlotId, Event)> {
        if self.next.is_some() {
            return self.next.take();
        }
        let (origin, _) = *self.waiting.last()?;
        let queue = self.by_origin.get_mut(index(origin));
        if queue.as_ref().is_none_or(|queue| queue.len() <= 1) {
            self.waiting.pop();
        }
        Some((origin, queue.and_then(VecDeque::pop_front).unwrap_or(Event::Resume)))
    }
}
