//! What a simulation does in place of threads, blocking and the system's clock, on its own thread.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use crate::event_loop::EventLoop;

pub(crate) trait StandIn {
    /// Starts a loop with no thread of its own.
    fn start_loop(&self, name: &str) -> EventLoop;

    /// Runs everything until `done` holds. Returns false if `limit` passes first.
    fn run_until(&self, limit: Option<Duration>, done: &mut dyn FnMut() -> bool) -> bool;

    /// Runs `job` soon, outside any loop, in place of a thread.
    fn defer(&self, job: Box<dyn FnOnce()>);

    fn now(&self) -> Instant;

    fn system_time(&self) -> SystemTime;
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<dyn StandIn>>> = const { RefCell::new(None) };
}

/// The simulation of this thread, if it has one.
pub(crate) fn get() -> Option<Rc<dyn StandIn>> {
    CURRENT.try_with(|current| current.borrow().clone()).ok().flatten()
}

pub(crate) fn set(stand_in: Option<Rc<dyn StandIn>>) {
    CURRENT.set(stand_in);
}
