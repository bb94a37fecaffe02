//! One exchange, as its caller and its carrier share it.

use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use netcore::{Error, EventLoop, Result, Timer, task};
use parking_lot::Mutex;

use super::switched::Switched;
use crate::client::agent::body::Body;
use crate::client::agent::error::Step;
use crate::client::agent::pipe::{self, Piece};
use crate::client::agent::protocol::Verdict;
use crate::{BodyEnd, RequestHead, ResponseHead};

/// The time of the current loop, which a test may be moving by hand; or the system's.
pub(super) fn now() -> Instant {
    task::sleep(Duration::ZERO).deadline()
}

#[derive(Clone, Copy)]
pub(in crate::client::agent) struct Deadline {
    pub(super) at: Instant,
    limit: Duration,
}

impl Deadline {
    /// `None` if it would never come.
    pub(in crate::client::agent) fn after(limit: Duration) -> Option<Self> {
        now().checked_add(limit).map(|at| Self { at, limit })
    }

    pub(super) fn error(self) -> Error {
        Error::TimedOut(self.limit)
    }
}

pub(in crate::client::agent) struct Order {
    pub head: RequestHead,
    pub body: Body,
    pub deadline: Option<Deadline>,
    pub is_idempotent: bool,
}

pub(in crate::client::agent) struct Answer {
    pub head: ResponseHead,
    pub body: Incoming,
}

/// The body of a response as it was sent.
pub(in crate::client::agent) enum Incoming {
    Whole(Bytes, BodyEnd),
    Streamed(pipe::Reader),
    Switched(Switched),
}

impl Incoming {
    #[cfg(feature = "compression")]
    pub(in crate::client::agent) fn is_empty(&self) -> bool {
        match self {
            Self::Whole(bytes, _) => bytes.is_empty(),
            Self::Streamed(_) => false,
            Self::Switched(_) => true,
        }
    }

    pub(in crate::client::agent) fn poll(&mut self, waker: &Waker) -> Poll<Result<Piece>> {
        Poll::Ready(Ok(match self {
            Self::Streamed(reader) => return reader.poll(waker),
            Self::Whole(bytes, end) if bytes.is_empty() => Piece::End(mem::take(end)),
            Self::Whole(bytes, _) => Piece::Data(mem::take(bytes)),
            Self::Switched(_) => Piece::End(BodyEnd::new()),
        }))
    }
}

pub(in crate::client::agent) struct Failure {
    pub step: Step,
    pub cause: Error,
    pub verdict: Verdict,
    /// The body, if it can be sent from its start.
    pub unsent: Option<Body>,
}

impl Failure {
    pub(super) fn for_good(step: Step, cause: Error) -> Box<Self> {
        Box::new(Self { step, cause, verdict: Verdict::Failed, unsent: None })
    }
}

type Reply = Result<Answer, Box<Failure>>;

enum Stage {
    Waiting(Order, Option<Alarm>),
    /// With the waker of its carrier.
    Carried(Waker),
    Answered(Reply),
    Over,
}

/// The limit on a wait in line.
struct Alarm(Timer);

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// What leaves it is dropped after the lock is released, since a body's destructor is user code.
struct Slot {
    stage: Stage,
    caller: Option<Waker>,
}

pub(super) fn new(order: Order) -> (Job, Outcome) {
    let slot = Arc::new(Mutex::new(Slot { stage: Stage::Waiting(order, None), caller: None }));
    (Job(slot.clone()), Outcome(slot))
}

/// Gives the caller its reply, if the stage is one that `applies` to.
fn settle(
    slot: &Mutex<Slot>,
    applies: fn(&Stage) -> bool,
    reply: impl FnOnce(&mut Stage) -> Reply,
) {
    let mut guard = slot.lock();
    if applies(&guard.stage) {
        let mut former = mem::replace(&mut guard.stage, Stage::Over);
        guard.stage = Stage::Answered(reply(&mut former));
        let caller = guard.caller.take();
        drop(guard);
        caller.into_iter().for_each(Waker::wake);
    }
}

impl Stage {
    fn is_waiting(&self) -> bool {
        matches!(self, Self::Waiting(..))
    }

    fn is_open(&self) -> bool {
        matches!(self, Self::Waiting(..) | Self::Carried(_))
    }
}

/// The duty to answer a caller. If it is dropped before its request has left, the caller tries again.
pub(super) struct Job(Arc<Mutex<Slot>>);

impl Job {
    /// Whether the caller still waits for it.
    pub(super) fn is_wanted(&self) -> bool {
        self.0.lock().stage.is_open()
    }

    /// Limits its wait for a connection to `patience`, or to its deadline if that is sooner.
    /// Returns false if that was done before.
    pub(super) fn limit_wait(&self, event_loop: &EventLoop, patience: Duration) -> bool {
        let Stage::Waiting(order, alarm) = &mut self.0.lock().stage else { return true };
        let is_new = alarm.is_none();
        alarm.get_or_insert_with(|| {
            let left = |deadline: &Deadline| deadline.at.saturating_duration_since(now());
            let sooner = order.deadline.filter(|deadline| left(deadline) < patience);
            let (delay, limit) = sooner.map_or((patience, patience), |d| (left(&d), d.limit));
            let slot = self.0.clone();
            Alarm(event_loop.schedule(delay, move || {
                let late = Failure::for_good(Step::Connect, Error::TimedOut(limit));
                settle(&slot, Stage::is_waiting, |_| Err(late));
            }))
        });
        is_new
    }

    /// Takes the request, if it is still wanted. `carrier` hears if the caller gives up later.
    pub(super) fn start(&self, carrier: Waker) -> Option<Order> {
        let mut slot = self.0.lock();
        match mem::replace(&mut slot.stage, Stage::Carried(carrier)) {
            Stage::Waiting(order, _) => Some(order),
            other => {
                slot.stage = other;
                None
            }
        }
    }

    pub(super) fn reply(self, reply: Reply) {
        let mut reply = Some(reply);
        settle(&self.0, Stage::is_open, |_| reply.take().expect("it is called once"));
    }

    /// Gives a request that has not left back to its caller, who tries again.
    pub(super) fn turn_back(&self, step: Step, cause: impl FnOnce() -> Error) {
        settle(&self.0, Stage::is_open, |stage| {
            Err(match stage {
                Stage::Waiting(order, _) => Box::new(Failure {
                    step,
                    cause: cause(),
                    verdict: Verdict::GoneAway,
                    unsent: Some(mem::take(&mut order.body)),
                }),
                _ => Failure::for_good(Step::Head, cause()),
            })
        });
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.turn_back(Step::Connect, || Error::Closed);
    }
}

/// The caller's end. Dropping it cancels the exchange.
pub(in crate::client::agent) struct Outcome(Arc<Mutex<Slot>>);

impl Future for Outcome {
    type Output = Reply;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Reply> {
        let mut slot = self.0.lock();
        if matches!(slot.stage, Stage::Answered(_))
            && let Stage::Answered(reply) = mem::replace(&mut slot.stage, Stage::Over)
        {
            return Poll::Ready(reply);
        }
        slot.caller = Some(cx.waker().clone());
        Poll::Pending
    }
}

impl Drop for Outcome {
    fn drop(&mut self) {
        let former = mem::replace(&mut self.0.lock().stage, Stage::Over);
        if let Stage::Carried(carrier) = former {
            carrier.wake();
        }
    }
}
