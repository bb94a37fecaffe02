//! The part of a loop that code running on it reaches without a context.

use std::cell::RefCell;
use std::rc::Rc;

use super::EventLoop;
use super::runtime::{self, Inside};
use crate::reactor::Clock;
use crate::task::LocalTasks;

pub(crate) struct Local {
    event_loop: EventLoop,
    clock: Rc<Clock>,
    tasks: LocalTasks,
}

impl Local {
    pub(super) fn new(event_loop: EventLoop, clock: Rc<Clock>) -> Rc<Self> {
        Rc::new(Self { event_loop, clock, tasks: LocalTasks::default() })
    }

    pub(crate) fn event_loop(&self) -> &EventLoop {
        &self.event_loop
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    pub(crate) fn tasks(&self) -> &LocalTasks {
        &self.tasks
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
pub(super) fn enter(local: &Rc<Local>) -> Entered {
    Entered { outer: CURRENT.replace(Some(local.clone())), _runtime: runtime::enter_here() }
}

/// The same on the loop's own thread, which is inside its runtime already.
pub(super) fn enter_on_own_thread(local: &Rc<Local>) -> Entered {
    Entered { outer: CURRENT.replace(Some(local.clone())), _runtime: None }
}

/// Leaves this thread with no loop until the guard is dropped.
#[cfg(feature = "tokio")]
pub(super) fn leave() -> Entered {
    Entered { outer: CURRENT.take(), _runtime: None }
}

/// Whether a loop would stand still if this thread blocked.
pub(crate) fn must_not_block() -> bool {
    get().is_some() || runtime::is_driving()
}

pub(crate) struct Entered {
    outer: Option<Rc<Local>>,
    _runtime: Inside<'static>,
}

impl Drop for Entered {
    fn drop(&mut self) {
        CURRENT.set(self.outer.take());
    }
}
