//! A value that is set once and wakes whoever waits for it.

use std::mem;
use std::task::{Poll, Waker};

use crate::sync::{AtomicUsize, Mutex, Ordering};

pub(crate) struct Latch<T>(Mutex<State<T>>);

enum State<T> {
    Waiting(Vec<Waker>),
    Set(T),
}

impl<T> Latch<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(State::Waiting(Vec::new())))
    }

    /// The first value wins.
    pub(crate) fn set(&self, value: T) {
        let mut state = self.0.lock();
        let State::Waiting(wakers) = &mut *state else { return };
        let wakers = mem::take(wakers);
        *state = State::Set(value);
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Reads the value if it is set.
    pub(crate) fn peek<R>(&self, read: impl FnOnce(&T) -> R) -> Option<R> {
        match &*self.0.lock() {
            State::Set(value) => Some(read(value)),
            State::Waiting(_) => None,
        }
    }

    /// Reads the value, or arranges for `waker` to hear when it is set.
    pub(crate) fn poll<R>(&self, waker: &Waker, read: impl FnOnce(&mut T) -> R) -> Poll<R> {
        match &mut *self.0.lock() {
            State::Set(value) => Poll::Ready(read(value)),
            State::Waiting(wakers) => {
                if !wakers.iter().any(|known| known.will_wake(waker)) {
                    wakers.push(waker.clone());
                }
                Poll::Pending
            }
        }
    }
}

/// A latch that some parties have pledged to set. It is set for them if they all give up.
pub(crate) struct Pledged<T> {
    pub(crate) latch: Latch<T>,
    pledges: AtomicUsize,
}

impl<T> Pledged<T> {
    /// Starts with one pledge.
    pub(crate) fn new() -> Self {
        Self { latch: Latch::new(), pledges: AtomicUsize::new(1) }
    }

    pub(crate) fn add_pledge(&self) {
        self.pledges.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn break_pledge(&self, instead: impl FnOnce() -> T) {
        if self.pledges.fetch_sub(1, Ordering::AcqRel) == 1 {
            self.latch.set(instead());
        }
    }
}
