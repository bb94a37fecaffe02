//! The futures that a loop polls itself.

use std::any::type_name;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use slab::Slab;

use super::join::{self, JoinHandle, Reply};
use crate::contain;
use crate::event_loop::{EventLoop, Task, current};
use crate::mistake::Mistake;

/// Runs `future` on the current event loop. It is first polled after the running callback
/// or task returns.
///
/// # Panics
/// If this thread is not running an event loop; use [`EventLoop::spawn`] there.
#[track_caller]
pub fn spawn_local<F: Future + 'static>(future: F) -> JoinHandle<F::Output> {
    let local = current::expect("spawn_local");
    let waker = TaskWaker::new(local.event_loop().clone());
    let (reply, handle) = join::pair_for::<F, _>(Some(waker.clone().into()));
    local.tasks().insert(waker, Box::pin(supervise(future, reply)));
    handle
}

pub(crate) fn spawn_on<F>(event_loop: &EventLoop, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let waker = TaskWaker::new(event_loop.clone());
    let (reply, handle) = join::pair_for::<F, _>(Some(waker.clone().into()));
    event_loop.submit(Task::Run(Box::new(move || {
        current::expect("spawn").tasks().insert(waker, Box::pin(supervise(future, reply)));
    })));
    handle
}

/// Drives `future` until it ends, panics or is cancelled, and reports which.
async fn supervise<F: Future>(future: F, reply: Reply<F::Output>) {
    let mut future = pin!(future);
    poll_fn(|cx| {
        if reply.is_cancelled() {
            return Poll::Ready(());
        }
        match contain::catch(|| future.as_mut().poll(cx)) {
            Ok(poll) => poll.map(|output| reply.send(Ok(output))),
            Err(error) => {
                tracing::error!(error = ?error.to_string(), "a task panicked");
                Mistake::echo("panic of a task", type_name::<F>(), || {
                    let what = format!("the task {} {error}", type_name::<F>());
                    Mistake::new(what, "return an `Err` for what can go wrong")
                });
                reply.send(Err(error));
                Poll::Ready(())
            }
        }
    })
    .await;
}

pub(crate) struct TaskWaker {
    event_loop: EventLoop,
    index: AtomicUsize,
    /// Set while a poll is on its way, so that many wake-ups cost one.
    queued: AtomicBool,
}

impl TaskWaker {
    fn new(event_loop: EventLoop) -> Arc<Self> {
        Arc::new(Self { event_loop, index: AtomicUsize::new(0), queued: AtomicBool::new(true) })
    }
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.queued.swap(true, Ordering::AcqRel) {
            self.event_loop.submit(Task::Poll(self.clone()));
        }
    }
}

type BoxFuture = Pin<Box<dyn Future<Output = ()>>>;

struct Entry {
    waker: Arc<TaskWaker>,
    /// Taken out while it is polled, so that it can spawn others.
    future: Option<BoxFuture>,
}

#[derive(Default)]
pub(crate) struct LocalTasks(RefCell<Slab<Entry>>);

impl LocalTasks {
    fn insert(&self, waker: Arc<TaskWaker>, future: BoxFuture) {
        let index =
            self.0.borrow_mut().insert(Entry { waker: waker.clone(), future: Some(future) });
        waker.index.store(index, Ordering::Relaxed);
        waker.event_loop.submit(Task::Poll(waker.clone()));
    }

    pub(crate) fn poll(&self, waker: Arc<TaskWaker>) {
        let index = waker.index.load(Ordering::Relaxed);
        let future = match self.0.borrow_mut().get_mut(index) {
            Some(entry) if Arc::ptr_eq(&entry.waker, &waker) => entry.future.take(),
            _ => None,
        };
        let Some(mut future) = future else { return };
        // A swap, not a store: it acquires what the wakers that found the flag set had written.
        waker.queued.swap(false, Ordering::AcqRel);
        let waker = Waker::from(waker);
        match contain::catch(|| future.as_mut().poll(&mut Context::from_waker(&waker))) {
            Ok(Poll::Pending) => self.0.borrow_mut()[index].future = Some(future),
            _ => drop(self.0.borrow_mut().remove(index)),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    /// Drops every future, and those that their destructors spawn.
    pub(crate) fn clear(&self) {
        while !self.is_empty() {
            for (_, entry) in self.0.take() {
                contain::run("a task's destructor", || drop(entry));
            }
        }
    }
}
