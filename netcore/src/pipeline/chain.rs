//! The ordered handlers of one channel: a linked list whose slots keep their ids across edits.

use std::any::Any;
use std::borrow::Cow;
use std::iter::successors;
use std::mem;
use std::ops::{Index, IndexMut};

use super::adapter::Kind;
use super::demand::Holds;
use super::skips::Skips;
use super::tasks::Tasks;
use super::{BoxedHandler, Callback, Stored};
use crate::channel::ContextHandle;
use crate::reactor::TimerKey;
use crate::recycle;

pub(crate) type SlotId = u16;

/// The transport's end. Like [`TAIL`], it has no slot.
pub(crate) const HEAD: SlotId = SlotId::MAX;
pub(crate) const TAIL: SlotId = SlotId::MAX - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Live,
    /// Skipped by events, but still in the list: what it fires and writes starts from its place.
    Removed,
    /// Out of the list, and ready for another handler.
    Free,
}

/// A callback that a handler is owed.
#[derive(Clone, Copy)]
pub(super) enum Owed {
    Added = 1,
    /// It was told not to fire.
    Resume = 2,
    /// It is in the loop's list of wake-ups.
    Woken = 4,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Debts(u8);

impl Debts {
    #[inline]
    pub(super) fn has(self, owed: Owed) -> bool {
        self.0 & owed as u8 != 0
    }

    /// Returns whether it was owed before.
    #[inline]
    pub(super) fn set(&mut self, owed: Owed, on: bool) -> bool {
        let before = self.has(owed);
        self.0 = self.0 & !(owed as u8) | if on { owed as u8 } else { 0 };
        before
    }
}

/// It has 64 bytes, so that finding one takes a shift, and reading it one line of the cache.
pub(super) struct Slot {
    /// Taken out while the handler runs, and dropped after `removed`.
    pub(super) handler: Option<Box<dyn Stored>>,
    pub(super) kind: &'static Kind,
    /// Unless the extras have it.
    name: &'static str,
    status: Status,
    pub(super) skips: Skips,
    pub(super) owed: Debts,
    pub(super) holds: Holds,
    pub(super) timer: Option<TimerKey>,
    pub(super) extras: Option<Box<Extras>>,
    prev: SlotId,
    next: SlotId,
    /// The first handler toward the head that [acts on](Self::acts_on_outbound) what it writes.
    outbound: SlotId,
    rank: u16,
}

/// What most handlers never use.
#[derive(Default)]
pub(super) struct Extras {
    name: Option<Box<str>>,
    pub(super) handle: Option<ContextHandle>,
    pub(super) attachment: Option<Box<dyn Any>>,
    pub(super) held_bytes: usize,
    pub(super) tasks: Option<Box<Tasks>>,
}

impl Slot {
    /// It is yet to be linked.
    #[inline]
    fn new(name: &'static str, boxed: BoxedHandler, skips: Skips) -> Self {
        Self {
            handler: Some(boxed.handler),
            kind: boxed.kind,
            name,
            status: Status::Live,
            skips,
            owed: Debts(if skips.has(Callback::Added) { 0 } else { Owed::Added as u8 }),
            holds: Holds::default(),
            timer: None,
            extras: None,
            prev: HEAD,
            next: TAIL,
            outbound: HEAD,
            rank: 0,
        }
    }

    #[inline]
    pub(super) fn is_live(&self) -> bool {
        self.status == Status::Live
    }

    #[inline]
    pub(super) fn name(&self) -> &str {
        self.extras.as_ref().and_then(|extras| extras.name.as_deref()).unwrap_or(self.name)
    }

    /// Whether it need not hear `removed`, and holds nothing that must be taken back.
    #[inline]
    pub(super) fn leaves_quietly(&self) -> bool {
        let has_nothing = self.extras.is_none() && self.timer.is_none() && self.holds.is_empty();
        has_nothing && self.skips.has(Callback::Removed)
    }

    pub(super) fn lasting_name(&self) -> Cow<'static, str> {
        if self.name.is_empty() { self.name().to_owned().into() } else { self.name.into() }
    }

    /// One that has not heard `added` must hear it first, since it may write then.
    #[inline]
    fn acts_on_outbound(&self) -> bool {
        self.is_live() && (!self.kind.inbound_only || self.owed.has(Owed::Added))
    }

    pub(super) fn handle(&self) -> Option<&ContextHandle> {
        self.extras.as_ref()?.handle.as_ref()
    }

    pub(super) fn tasks(&self) -> Option<&Tasks> {
        self.extras.as_ref()?.tasks.as_deref()
    }
}

pub(super) struct Chain {
    slots: Vec<Slot>,
    first: SlotId,
    last: SlotId,
    /// The `outbound` of the tail.
    last_outbound: SlotId,
    /// What every handler was known to skip when it was added.
    pub(super) skipped_by_all: Skips,
    /// Handlers have only been added at the tail, so the slots are in their order and all live.
    is_straight: bool,
    /// A handler was removed since the last sweep.
    pub(super) sweep_due: bool,
    /// This handler has fired the end of input, which waits for reading to go on.
    pub(super) waiting_end: Option<SlotId>,
}

impl Chain {
    pub(super) fn new() -> Self {
        Self {
            slots: Vec::new(),
            first: TAIL,
            last: HEAD,
            last_outbound: HEAD,
            skipped_by_all: Skips::ALL,
            is_straight: true,
            sweep_due: false,
            waiting_end: None,
        }
    }

    /// Empties it, and keeps its memory.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.slots.clear();
        self.unlink_all();
    }

    #[inline]
    fn unlink_all(&mut self) {
        (self.first, self.last, self.last_outbound) = (TAIL, HEAD, HEAD);
        (self.skipped_by_all, self.is_straight) = (Skips::ALL, true);
        (self.sweep_due, self.waiting_end) = (false, None);
    }

    /// Drops the handlers from the tail to the head, if that is all there is to their removal, as it
    /// is for most streams. After a panic it can be called again.
    #[inline]
    pub(super) fn drop_if_quiet(&mut self) {
        let is_quiet = |slot: &Slot| slot.leaves_quietly() && slot.owed.0 == 0;
        if self.is_straight && self.slots.iter().all(is_quiet) {
            self.unlink_all();
            while let Some(Slot { handler, extras, .. }) = self.slots.pop() {
                handler.into_iter().for_each(recycle::discard);
                // There are none, and this finds that out without a call.
                extras.into_iter().for_each(drop);
            }
        }
    }

    #[inline]
    fn next(&self, of: SlotId) -> SlotId {
        if of == HEAD { self.first } else { self[of].next }
    }

    #[inline]
    pub(super) fn prev(&self, of: SlotId) -> SlotId {
        if of == TAIL { self.last } else { self[of].prev }
    }

    fn link(&mut self, prev: SlotId, next: SlotId) {
        *(if prev == HEAD { &mut self.first } else { &mut self[prev].next }) = next;
        *(if next == TAIL { &mut self.last } else { &mut self[next].prev }) = prev;
    }

    /// The first live handler toward the tail.
    #[inline]
    pub(super) fn after(&self, mut at: SlotId) -> Option<SlotId> {
        loop {
            at = self.next(at);
            if self.slots.get(usize::from(at))?.is_live() {
                return Some(at);
            }
        }
    }

    /// The first live handler toward the head.
    #[inline]
    pub(super) fn before(&self, mut at: SlotId) -> Option<SlotId> {
        loop {
            at = self.prev(at);
            if self.slots.get(usize::from(at))?.is_live() {
                return Some(at);
            }
        }
    }

    /// The first live handler toward the head that may act on an outbound operation.
    #[inline]
    pub(super) fn outbound_before(&self, at: SlotId) -> Option<SlotId> {
        let found =
            self.slots.get(usize::from(at)).map_or(self.last_outbound, |slot| slot.outbound);
        (found != HEAD).then_some(found)
    }

    /// The live handlers from `start`, itself excluded, to the tail.
    pub(super) fn live_after(&self, start: SlotId) -> impl Iterator<Item = SlotId> + Clone {
        successors(self.after(start), |&at| self.after(at))
    }

    /// Grows toward the tail; that of the head is 0.
    #[inline]
    pub(super) fn rank(&self, of: SlotId) -> u16 {
        self.slots.get(usize::from(of)).map_or(0, |slot| slot.rank)
    }

    /// Removed handlers count: each hears `added` before it hears `removed`.
    pub(super) fn first_ungreeted(&self) -> Option<SlotId> {
        let linked =
            successors(Some(self.first), |&at| self.slots.get(usize::from(at)).map(|s| s.next));
        linked.take_while(|&at| at != TAIL).find(|&at| self[at].owed.has(Owed::Added))
    }

    #[inline]
    pub(super) fn find(&self, name: &str) -> Option<SlotId> {
        self.slots
            .iter()
            .position(|slot| slot.is_live() && slot.name() == name)
            .map(|at| at as SlotId)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.live_after(HEAD).map(|at| self[at].name())
    }

    /// The last of the removed handlers that directly follow `at` and are still to hear of it.
    /// A handler put there receives their leftovers.
    pub(super) fn past_leftovers(&self, mut at: SlotId) -> SlotId {
        while let Some(next) = self.slots.get(usize::from(self.next(at)))
            && !next.is_live()
            && next.handler.is_some()
        {
            at = self.next(at);
        }
        at
    }

    /// Adds a handler at the tail of a straight chain, or gives it back if more is to be done.
    #[inline]
    pub(super) fn push(
        &mut self,
        name: &'static str,
        boxed: BoxedHandler,
        skips: Skips,
    ) -> Result<(), BoxedHandler> {
        let id = self.slots.len() as SlotId;
        let may_be_taken = |slot: &Slot| {
            slot.name.is_empty()
                || slot.name.len() == name.len() && slot.name.bytes().next() == name.bytes().next()
        };
        let has_room = self.slots.len() < self.slots.capacity().min(usize::from(TAIL / 2));
        if !(self.is_straight && has_room && skips.has(Callback::Added))
            || self.slots.iter().any(may_be_taken)
        {
            return Err(boxed);
        }
        let (prev, outbound) = (mem::replace(&mut self.last, id), self.last_outbound);
        *self.slots.last_mut().map_or(&mut self.first, |last| &mut last.next) = id;
        if !boxed.kind.inbound_only {
            self.last_outbound = id;
        }
        self.skipped_by_all = self.skipped_by_all.common(skips);
        self.slots.push(Slot { prev, outbound, rank: id + 1, ..Slot::new(name, boxed, skips) });
        Ok(())
    }

    pub(super) fn insert_after(
        &mut self,
        prev: SlotId,
        name: Cow<'static, str>,
        boxed: BoxedHandler,
        skips: Skips,
    ) {
        let (id, next) = (self.vacancy(), self.next(prev));
        let mut slot = Slot::new("", boxed, skips);
        match name {
            Cow::Borrowed(name) => slot.name = name,
            Cow::Owned(name) => slot.extras.get_or_insert_default().name = Some(name.into()),
        }
        match self.slots.get_mut(usize::from(id)) {
            Some(free) => *free = slot,
            None => self.slots.push(slot),
        }
        self.link(prev, id);
        self.link(id, next);
        self.skipped_by_all = self.skipped_by_all.common(skips);
        self.is_straight &= next == TAIL;
        self.survey();
    }

    fn vacancy(&self) -> SlotId {
        let free = self.slots.iter().position(|slot| slot.status == Status::Free);
        let id = free.unwrap_or(self.slots.len());
        assert!(id < usize::from(TAIL / 2), "a pipeline has too many handlers");
        id as SlotId
    }

    /// Gives every slot its rank and its way out.
    fn survey(&mut self) {
        let (mut at, mut rank) = (self.first, 0);
        self.last_outbound = HEAD;
        while let Some(slot) = self.slots.get_mut(usize::from(at)) {
            rank += 1;
            (slot.rank, slot.outbound) = (rank, self.last_outbound);
            if slot.acts_on_outbound() {
                self.last_outbound = at;
            }
            at = slot.next;
        }
    }

    pub(super) fn mark_greeted(&mut self, at: SlotId) {
        self[at].owed.set(Owed::Added, false);
        if self[at].kind.inbound_only {
            self.survey();
        }
    }

    #[inline]
    pub(super) fn mark_removed(&mut self, at: SlotId) {
        (self.sweep_due, self.is_straight) = (true, false);
        let slot = &mut self[at];
        let acted = slot.acts_on_outbound();
        slot.status = Status::Removed;
        if let Some(handle) = slot.handle() {
            handle.mark_removed();
        }
        if acted {
            self.survey();
        }
    }

    /// Frees the slots of removed handlers, once no event is pending. One stays for as long as
    /// a [`ContextHandle`] can still write from it.
    pub(super) fn sweep(&mut self) {
        self.sweep_due = false;
        for id in 0..self.slots.len() as SlotId {
            let is_origin = self.waiting_end == Some(id);
            let slot = &mut self[id];
            let is_in_use = is_origin || slot.handle().is_some_and(|handle| !handle.is_unique());
            if slot.status == Status::Removed && !is_in_use {
                slot.status = Status::Free;
                slot.extras = None;
                let (prev, next) = (slot.prev, slot.next);
                self.link(prev, next);
            }
        }
        // A handler that only looks at the start of a connection costs it nothing afterwards.
        while self
            .slots
            .pop_if(|last| last.status == Status::Free && !last.owed.has(Owed::Woken))
            .is_some()
        {}
        self.survey();
        self.shrink();
    }

    pub(super) fn shrink(&mut self) {
        self.slots.shrink_to_fit();
    }
}

impl Index<SlotId> for Chain {
    type Output = Slot;

    #[inline]
    fn index(&self, id: SlotId) -> &Slot {
        &self.slots[usize::from(id)]
    }
}

impl IndexMut<SlotId> for Chain {
    #[inline]
    fn index_mut(&mut self, id: SlotId) -> &mut Slot {
        &mut self.slots[usize::from(id)]
    }
}
