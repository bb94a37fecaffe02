//! What a conversation is waiting for, from which its handler follows demand and time.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::task::Waker;
use std::time::Duration;

use crate::error::Error;

/// How many futures of one kind exist.
#[derive(Default)]
pub(super) struct Count(Cell<u32>);

pub(super) struct Counted<'a>(&'a Count);

impl Count {
    #[inline]
    pub(super) fn add(&self) -> Counted<'_> {
        self.0.set(self.0.get() + 1);
        Counted(self)
    }

    #[inline]
    pub(super) fn any(&self) -> bool {
        self.0.get() > 0
    }
}

impl Drop for Counted<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.0.set(self.0.0.get() - 1);
    }
}

pub(super) struct Waits {
    pub(super) readers: Count,
    /// A reader has found the inbox empty, and nothing has come since.
    pub(super) starved: Cell<bool>,
    /// Those that found the channel not writable.
    pub(super) writers: Count,
    pub(super) timeout: Cell<Option<Duration>>,
    /// The error of the first read to be polled after its timeout.
    pub(super) read_expiry: Cell<Option<Error>>,
    pub(super) write_expiry: Cell<Option<Error>>,
    /// The handler polls with this one after every event, so it need not be woken for them.
    pub(super) own: Waker,
    /// Combinators that give each part a waker of its own poll only the parts that were woken.
    others: RefCell<Vec<Waker>>,
}

impl Waits {
    pub(super) fn new(own: Waker) -> Self {
        Self {
            readers: Count::default(),
            starved: Cell::new(false),
            writers: Count::default(),
            timeout: Cell::new(None),
            read_expiry: Cell::new(None),
            write_expiry: Cell::new(None),
            own,
            others: RefCell::default(),
        }
    }

    #[inline]
    pub(super) fn wants_message(&self) -> bool {
        self.readers.any() && self.starved.get()
    }

    #[inline]
    pub(super) fn is_own(&self, waker: &Waker) -> bool {
        ptr::eq(waker, &self.own)
    }

    pub(super) fn register(&self, waker: &Waker) {
        let mut others = self.others.borrow_mut();
        if !self.is_own(waker) && !others.iter().any(|known| known.will_wake(waker)) {
            others.push(waker.clone());
        }
    }

    pub(super) fn has_others(&self) -> bool {
        !self.others.borrow().is_empty()
    }

    pub(super) fn wake_others(&self) {
        self.others.take().into_iter().for_each(Waker::wake);
    }
}
