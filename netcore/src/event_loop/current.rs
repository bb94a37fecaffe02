//! The part of a loop that code running on it reaches without a context.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use super::timers::Timers;
use super::{Alarm, EventLoop, TimerKey};
use crate::task::LocalTasks;

pub(crate) struct Local {
    pub(crate) event_loop: EventLoop,
    pub(crate) timers: RefCell<Timers<Alarm>>,
    pub(crate) tasks: LocalTasks,
    now: Cell<Instant>,
}

impl Local {
    pub(super) fn new(event_loop: EventLoop) -> Rc<Self> {
        let now = Cell::new(event_loop.now());
        Rc::new(Self { event_loop, timers: RefCell::default(), tasks: LocalTasks::default(), now })
    }

    /// When the present turn began.
    #[inline]
    pub(crate) fn now(&self) -> Instant {
        self.now.get()
    }

    pub(super) fn read_clock(&self) {
        self.now.set(self.event_loop.now());
    }

    pub(crate) fn release_timer(&self, key: TimerKey) {
        let alarm = self.timers.borrow_mut().remove(key);
        // Dropped after the borrow ends: a waker's destructor can run any code.
        drop(alarm);
    }
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<Local>>> = const { RefCell::new(None) };
}

pub(crate) fn get() -> Option<Rc<Local>> {
    CURRENT.try_with(|current| current.borrow().clone()).ok().flatten()
}

#[track_caller]
pub(crate) fn expect(caller: &str) -> Rc<Local> {
    match get() {
        Some(local) => local,
        None => panic!("netcore::task::{caller} needs an event loop, and this thread runs none"),
    }
}

/// Makes `local` this thread's loop until the guard is dropped.
pub(crate) fn enter(local: &Rc<Local>) -> Entered {
    Entered { outer: CURRENT.replace(Some(local.clone())) }
}

pub(crate) struct Entered {
    outer: Option<Rc<Local>>,
}

impl Drop for Entered {
    fn drop(&mut self) {
        CURRENT.set(self.outer.take());
    }
}
