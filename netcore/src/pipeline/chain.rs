//! The ordered handlers of one channel: a linked list whose slots keep their ids across edits.

use std::any::Any;
use std::borrow::Cow;
use std::iter::successors;
use std::ops::{Index, IndexMut};

use super::adapter::Kind;
use super::demand::Holds;
use super::skips::Skips;
use super::tasks::Tasks;
use super::{BoxedHandler, Callback, Stored};
use crate::channel::ContextHandle;
use crate::reactor::TimerKey;

pub(crate) type SlotId = u16;

/// The transport's end. Like [`TAIL`], it has no slot.
pub(crate) const HEAD: SlotId = SlotId::MAX;
pub(crate) const TAIL: SlotId = SlotId::MAX - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Live,
    /// Skipped by events, but still in the list: what it fires and writes starts from its place.
    Removed,
    /// Out of the list, and ready for another handler.
    Free,
}

pub(super) struct Slot {
    /// Taken out while the handler runs, and dropped after `removed`.
    pub(super) handler: Option<Box<dyn Stored>>,
    pub(super) kind: &'static Kind,
    pub(super) name: Cow<'static, str>,
    pub(super) status: Status,
    pub(super) skips: Skips,
    /// It has heard `added`, or need not.
    pub(super) greeted: bool,
    /// It was told not to fire, and is owed a `resume`.
    pub(super) parked: bool,
    pub(super) holds: Holds,
    pub(super) wakeup_queued: bool,
    pub(super) timer: Option<TimerKey>,
    pub(super) extras: Option<Box<Extras>>,
    prev: SlotId,
    next: SlotId,
    rank: u16,
}

/// What most handlers never use.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) handle: Option<ContextHandle>,
    pub(super) attachment: Option<Box<dyn Any>>,
    pub(super) held_bytes: usize,
    pub(super) tasks: Option<Box<Tasks>>,
}

impl Slot {
    #[inline]
    pub(super) fn is_live(&self) -> bool {
        self.status == Status::Live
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
    pub(super) ungreeted: u16,
    /// What every handler was known to skip when it was added.
    pub(super) skipped_by_all: Skips,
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
            ungreeted: 0,
            skipped_by_all: Skips::ALL,
            sweep_due: false,
            waiting_end: None,
        }
    }

    /// Empties it, and keeps its memory.
    pub(super) fn clear(&mut self) {
        self.slots.clear();
        *self = Self { slots: std::mem::take(&mut self.slots), ..Self::new() };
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
    pub(super) fn outbound_before(&self, mut at: SlotId) -> Option<SlotId> {
        loop {
            at = self.prev(at);
            let slot = self.slots.get(usize::from(at))?;
            // One that has not heard `added` must hear it first, since it may write then.
            if slot.is_live() && !(slot.kind.inbound_only && slot.greeted) {
                return Some(at);
            }
        }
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
        linked.take_while(|&at| at != TAIL).find(|&at| !self[at].greeted)
    }

    #[inline]
    pub(super) fn find(&self, name: &str) -> Option<SlotId> {
        self.slots
            .iter()
            .position(|slot| slot.is_live() && slot.name == name)
            .map(|at| at as SlotId)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.live_after(HEAD).map(|at| &*self[at].name)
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

    pub(super) fn insert_after(
        &mut self,
        prev: SlotId,
        name: Cow<'static, str>,
        boxed: BoxedHandler,
        skips: Skips,
    ) {
        let greeted = skips.has(Callback::Added);
        let next = self.next(prev);
        let slot = Slot {
            handler: Some(boxed.handler),
            kind: boxed.kind,
            name,
            status: Status::Live,
            skips,
            greeted,
            parked: false,
            holds: Holds::default(),
            wakeup_queued: false,
            timer: None,
            extras: None,
            prev,
            next,
            rank: 0,
        };
        let id = self.store(slot);
        self.link(prev, id);
        self.link(id, next);
        self.ungreeted += u16::from(!greeted);
        self.skipped_by_all = self.skipped_by_all.common(skips);
        let (mut at, mut rank) = (id, self.rank(prev));
        while at != TAIL {
            rank += 1;
            self[at].rank = rank;
            at = self[at].next;
        }
    }

    fn store(&mut self, slot: Slot) -> SlotId {
        if let Some(free) = self.slots.iter().position(|slot| slot.status == Status::Free) {
            self.slots[free] = slot;
            return free as SlotId;
        }
        assert!(self.slots.len() < usize::from(TAIL / 2), "a pipeline has too many handlers");
        self.slots.push(slot);
        (self.slots.len() - 1) as SlotId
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
        while self.slots.pop_if(|last| last.status == Status::Free && !last.wakeup_queued).is_some()
        {
        }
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
