//! What a simulation does in place of threads, blocking and the system's clock, on its own thread.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant, SystemTime};

use crate::error::{Error, Result};
use crate::event_loop::EventLoop;
use crate::reactor::deadline_after;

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

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Runs `simulation` until `future` is ready. A future that yields has work of its own left, so the
/// clock must not jump to the next timer. It moves a little, in case the future waits by yielding.
pub(crate) fn block_on<F: Future>(
    simulation: &dyn StandIn,
    mut future: Pin<&mut F>,
    limit: Option<Duration>,
) -> Result<F::Output> {
    const YIELD: Duration = Duration::from_micros(1);
    thread_local! {
        // One for each thread, so that repeated timed waits leave one entry in a latch.
        static WOKEN: Arc<Woken> = Arc::default();
    }
    let woken = WOKEN.with(Arc::clone);
    let waker = Waker::from(woken.clone());
    let deadline = limit.map(|limit| deadline_after(simulation.now(), limit));
    loop {
        let left = deadline.map(|end| end.saturating_duration_since(simulation.now()));
        let mut progress = Poll::Pending;
        let is_in_time = simulation.run_until(left, &mut || {
            woken.0.store(false, Ordering::Relaxed);
            progress = future.as_mut().poll(&mut Context::from_waker(&waker));
            progress.is_ready() || woken.0.load(Ordering::Relaxed)
        });
        match progress {
            Poll::Ready(output) => return Ok(output),
            Poll::Pending if is_in_time && left != Some(Duration::ZERO) => {
                simulation.run_until(Some(YIELD), &mut || false);
            }
            Poll::Pending => return Err(Error::TimedOut(limit.unwrap_or_default())),
        }
    }
}
