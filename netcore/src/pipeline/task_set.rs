//! The futures of one handler: which wait for their turn, which run, and which are due a poll.

use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Wake, Waker};

use parking_lot::Mutex;

use super::TaskId;
use crate::channel::ContextHandle;
use crate::contain;
use crate::error::Result;
use crate::pipeline::Context;

/// After so many tasks in a row have ended without waiting, the loop's other work gets a turn.
const LONGEST_STREAK: u8 = 64;

/// Gives a task's output to its handler.
pub(super) type Sequel = Box<dyn FnOnce(&mut dyn Any, &mut Context<'_>) -> Result<()>>;
pub(super) type Work = Pin<Box<dyn Future<Output = Sequel>>>;

#[derive(Clone, Copy)]
pub(super) enum Order {
    OneAtATime,
    Concurrent { limit: usize },
}

struct Task {
    work: Work,
    order: Order,
    /// Absent until its turn has come.
    waker: Option<Arc<TaskWaker>>,
}

/// The tasks that share one limit.
#[derive(Default)]
struct Lane {
    limit: usize,
    running: usize,
    queued: VecDeque<TaskId>,
}

impl Lane {
    fn is_full(&self) -> bool {
        self.running > 0 && self.running >= self.limit
    }
}

pub(super) struct TaskSet {
    tasks: BTreeMap<TaskId, Task>,
    lanes: [Lane; 2],
    due: VecDeque<TaskId>,
    streak: u8,
    mailbox: Arc<Mailbox>,
}

impl Order {
    fn lane(self) -> usize {
        usize::from(matches!(self, Self::Concurrent { .. }))
    }
}

impl TaskSet {
    pub(super) fn new(handler: ContextHandle) -> Self {
        Self {
            tasks: BTreeMap::new(),
            lanes: Default::default(),
            due: VecDeque::new(),
            streak: 0,
            mailbox: Arc::new(Mailbox { handler, woken: Mutex::default() }),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.tasks.len()
    }

    /// Whether another message could bring more tasks than may run.
    pub(super) fn is_full(&self) -> bool {
        self.lanes.iter().any(Lane::is_full)
    }

    pub(super) fn insert(&mut self, id: TaskId, order: Order, work: Work) {
        let lane = &mut self.lanes[order.lane()];
        lane.limit = match order {
            Order::OneAtATime => 1,
            Order::Concurrent { limit } => limit,
        };
        lane.queued.push_back(id);
        self.tasks.insert(id, Task { work, order, waker: None });
        self.start_queued(order);
    }

    fn start_queued(&mut self, order: Order) {
        let lane = &mut self.lanes[order.lane()];
        while !lane.is_full()
            && let Some(id) = lane.queued.pop_front()
        {
            if let Some(task) = self.tasks.get_mut(&id) {
                let waker = TaskWaker { id, mailbox: self.mailbox.clone(), is_due: true.into() };
                task.waker = Some(Arc::new(waker));
                lane.running += 1;
                self.due.push_back(id);
            }
        }
    }

    pub(super) fn remove(&mut self, id: TaskId) -> Option<Work> {
        let Task { work, order, waker } = self.tasks.remove(&id)?;
        let lane = &mut self.lanes[order.lane()];
        match waker {
            Some(_) => lane.running -= 1,
            None => lane.queued.retain(|queued| *queued != id),
        }
        self.start_queued(order);
        Some(work)
    }

    pub(super) fn remove_all(&mut self) -> Vec<Work> {
        self.lanes = Default::default();
        mem::take(&mut self.tasks).into_values().map(|task| task.work).collect()
    }

    /// Takes in the wake-ups that have come through the loop's queue.
    pub(super) fn collect(&mut self) {
        self.streak = 0;
        self.due.extend(self.mailbox.woken.lock().take().into_iter().flatten());
    }

    pub(super) fn has_due(&self) -> bool {
        !self.due.is_empty() && self.streak < LONGEST_STREAK
    }

    /// Called when nothing is due.
    pub(super) fn rest(&mut self) {
        if self.due.is_empty() {
            self.streak = 0;
        } else {
            self.mailbox.post(None);
        }
    }

    /// Polls the next task that is due. If that ends it, returns its sequel or its panic.
    pub(super) fn poll_next(&mut self) -> Option<Result<Sequel>> {
        let id = self.due.pop_front()?;
        let task = self.tasks.get_mut(&id)?;
        let waker = task.waker.clone()?;
        // A swap, not a store: it acquires what the wakers that found the flag set had written.
        waker.is_due.swap(false, Ordering::AcqRel);
        let waker = Waker::from(waker);
        let poll = || task.work.as_mut().poll(&mut task::Context::from_waker(&waker));
        let outcome = match contain::catch(poll) {
            Ok(Poll::Pending) => return None,
            Ok(Poll::Ready(sequel)) => Ok(sequel),
            Err(panic) => Err(panic),
        };
        self.streak += 1;
        self.remove(id);
        Some(outcome)
    }
}

/// Where wakers on any thread leave word for the handler.
struct Mailbox {
    handler: ContextHandle,
    /// Present while the loop's queue has a call to collect it, so that many wake-ups cost one.
    woken: Mutex<Option<Vec<TaskId>>>,
}

impl Mailbox {
    fn post(&self, id: Option<TaskId>) {
        let mut woken = self.woken.lock();
        let is_first = woken.is_none();
        woken.get_or_insert_default().extend(id);
        drop(woken);
        if is_first {
            self.handler.execute(|ctx| {
                ctx.pipeline.collect_wakeups(ctx.at);
                Ok(())
            });
        }
    }
}

struct TaskWaker {
    id: TaskId,
    mailbox: Arc<Mailbox>,
    is_due: AtomicBool,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_due.swap(true, Ordering::AcqRel) {
            self.mailbox.post(Some(self.id));
        }
    }
}
