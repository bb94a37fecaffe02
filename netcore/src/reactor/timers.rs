//! A loop's timers: a binary heap in which postponing or disarming a timer costs O(1).
//!
//! Timeouts are pushed back far more often than they fire. So a later deadline is only noted in
//! the timer's entry, and its place in the heap is corrected when that place comes up.

use std::num::{NonZeroU32, NonZeroU64};
use std::time::{Duration, Instant};

use slab::Slab;

/// Valid from `insert` to `remove`, however often the timer fires in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TimerKey(NonZeroU32);

impl TimerKey {
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// Nanoseconds from the start of the loop, counted from 1. It has half the size of an `Instant`, and
/// every connection has a timer.
type Time = NonZeroU64;

struct Entry<T> {
    owner: T,
    deadline: Option<Time>,
    place: Option<u32>,
}

/// `due` is never later than the entry's deadline. Equal times keep the order of arming.
#[derive(Clone, Copy)]
struct Place {
    due: Time,
    order: u32,
    key: TimerKey,
}

impl Place {
    fn precedes(&self, other: &Self) -> bool {
        (self.due, self.order) < (other.due, other.order)
    }
}

pub(crate) struct Timers<T> {
    start: Instant,
    entries: Slab<Entry<T>>,
    heap: Vec<Place>,
    armed_so_far: u32,
}

impl<T: Clone> Timers<T> {
    pub(crate) fn new(start: Instant) -> Self {
        Self { start, entries: Slab::new(), heap: Vec::new(), armed_so_far: 0 }
    }

    #[inline]
    fn time_of(&self, instant: Instant) -> Time {
        let nanos = instant.saturating_duration_since(self.start).as_nanos();
        Time::MIN.saturating_add(nanos.try_into().unwrap_or(u64::MAX))
    }

    pub(crate) fn insert(&mut self, owner: T) -> TimerKey {
        let index = self.entries.insert(Entry { owner, deadline: None, place: None });
        TimerKey(NonZeroU32::MIN.saturating_add(index as u32))
    }

    pub(crate) fn replace(&mut self, key: TimerKey, owner: T) -> T {
        std::mem::replace(&mut self.entries[key.index()].owner, owner)
    }

    pub(crate) fn remove(&mut self, key: TimerKey) -> T {
        self.leave_heap(key);
        self.entries.remove(key.index()).owner
    }

    #[inline]
    pub(crate) fn arm(&mut self, key: TimerKey, deadline: Instant) {
        let deadline = self.time_of(deadline);
        let entry = &mut self.entries[key.index()];
        entry.deadline = Some(deadline);
        if entry.place.is_none_or(|place| deadline < self.heap[place as usize].due) {
            self.move_in_heap(key, deadline);
        }
    }

    #[inline]
    pub(crate) fn disarm(&mut self, key: TimerKey) {
        self.entries[key.index()].deadline = None;
    }

    /// No timer fires before this, though none need fire at it.
    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.heap.first().map(|place| self.start + Duration::from_nanos(place.due.get() - 1))
    }

    /// Disarms the earliest timer whose deadline has come, and returns its owner.
    pub(crate) fn pop_expired(&mut self, now: Instant) -> Option<T> {
        let now = self.time_of(now);
        loop {
            let Place { due, key, .. } = *self.heap.first().filter(|place| place.due <= now)?;
            match self.entries[key.index()].deadline {
                Some(deadline) if deadline > due => self.move_in_heap(key, deadline),
                Some(_) => {
                    self.leave_heap(key);
                    self.disarm(key);
                    return Some(self.entries[key.index()].owner.clone());
                }
                None => self.leave_heap(key),
            }
        }
    }

    fn move_in_heap(&mut self, key: TimerKey, due: Time) {
        self.leave_heap(key);
        self.armed_so_far = self.armed_so_far.wrapping_add(1);
        self.heap.push(Place { due, order: self.armed_so_far, key });
        self.restore_order(self.heap.len() - 1);
    }

    fn leave_heap(&mut self, key: TimerKey) {
        let Some(at) = self.entries[key.index()].place.take() else { return };
        self.heap.swap_remove(at as usize);
        if (at as usize) < self.heap.len() {
            self.restore_order(at as usize);
        }
    }

    /// Sifts the place at `at` up or down to where it belongs.
    fn restore_order(&mut self, mut at: usize) {
        let moving = self.heap[at];
        while at > 0 && moving.precedes(&self.heap[(at - 1) / 2]) {
            self.put(at, self.heap[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        while let Some(left) = self.heap.get(2 * at + 1) {
            let right_is_earlier = self.heap.get(2 * at + 2).is_some_and(|r| r.precedes(left));
            let child = 2 * at + 1 + usize::from(right_is_earlier);
            if !self.heap[child].precedes(&moving) {
                break;
            }
            self.put(at, self.heap[child]);
            at = child;
        }
        self.put(at, moving);
    }

    fn put(&mut self, at: usize, place: Place) {
        self.heap[at] = place;
        self.entries[place.key.index()].place = Some(at as u32);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn timers_fire_once_in_order_at_their_latest_deadline(
            steps in prop::collection::vec((0..4u8, 0..12usize, 0..50u64), 0..120),
        ) {
            let mut now = Instant::now();
            let mut timers = Timers::new(now);
            let mut keys: Vec<_> = (0..12).map(|id| timers.insert(id)).collect();
            let mut model = [None; 12];
            for (action, id, millis) in steps {
                let later = now + Duration::from_millis(millis);
                match action {
                    0 => timers.arm(keys[id], *model[id].insert(later)),
                    1 => {
                        timers.disarm(keys[id]);
                        model[id] = None;
                    }
                    2 => {
                        let owner = timers.remove(keys[id]);
                        keys[id] = timers.insert(owner);
                        model[id] = None;
                    }
                    _ => now = later,
                }
                while let Some(fired) = timers.pop_expired(now) {
                    let earliest = model.iter().flatten().min().copied();
                    prop_assert!(earliest.is_some_and(|deadline| deadline <= now));
                    prop_assert_eq!(model[fired].take(), earliest);
                }
                prop_assert!(model.iter().flatten().all(|deadline| *deadline > now));
            }
        }
    }
}
