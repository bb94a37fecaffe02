//! Two ways to wait for a future without `async`: block the thread, or leave a listener.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::late;
use crate::contain;
use crate::error::{Error, Result};
use crate::event_loop::{EventLoop, Task, current};
use crate::mistake::Mistake;

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Blocks until `future` is ready. On a loop's thread it fails instead of blocking.
pub(crate) fn block_on<F: Future>(future: F, limit: Option<Duration>) -> Result<F::Output> {
    thread_local! {
        // One waker for each thread, so that repeated timed waits leave one entry in a latch.
        static UNPARK: Waker = Arc::new(Unpark(thread::current())).into();
    }
    let waker = UNPARK.with(Waker::clone);
    let mut future = pin!(future);
    let start = Instant::now();
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(output);
        }
        if current::must_not_block() {
            return Err(Error::WouldDeadlock);
        }
        #[cfg(feature = "simulation")]
        if let Some(simulation) = crate::stand_in::get() {
            return crate::stand_in::block_on(&*simulation, future, limit);
        }
        match limit {
            None => thread::park(),
            Some(limit) => thread::park_timeout(
                limit.checked_sub(start.elapsed()).ok_or(Error::TimedOut(limit))?,
            ),
        }
    }
}

/// Returns a waker that runs `listener` once, as a task of `event_loop`, so never inside a
/// callback. If the loop has stopped, it runs [late].
pub(crate) fn listen(event_loop: EventLoop, listener: impl FnOnce() + Send + 'static) -> Waker {
    Arc::new(Listener { event_loop, call: Mutex::new(Some(Box::new(listener))) }).into()
}

type Call = Box<dyn FnOnce() + Send>;

struct Listener {
    event_loop: EventLoop,
    call: Mutex<Option<Call>>,
}

impl Wake for Listener {
    fn wake(self: Arc<Self>) {
        // The loop may stop with the task in its queue, which it then drops.
        let kept = CallOnDrop(self.clone());
        if let Err(refused) = self.event_loop.queue().push(Task::Run(Box::new(move || drop(kept))))
        {
            let call = self.call.lock().take();
            drop(refused);
            if call.is_some_and(|call| !late::run(|| contain::run("a listener", call))) {
                let name = self.event_loop.name();
                Mistake::report("endless retry", name, || {
                    Mistake::new(
                        format!("a listener keeps retrying on {name}, which has stopped"),
                        "ask `EventLoop::is_shutting_down` first, or use `calls::Reconnecting`",
                    )
                });
            }
        }
    }
}

struct CallOnDrop(Arc<Listener>);

impl Drop for CallOnDrop {
    fn drop(&mut self) {
        let call = self.0.call.lock().take();
        if let Some(call) = call {
            contain::run("a listener", call);
        }
    }
}
