//! A loop that drives a tokio runtime on its own thread, so that no wake-up crosses a thread.
//!
//! The loop is the runtime's main future, and takes one turn each time that it is polled. The thread
//! sleeps in tokio's poller, which watches ours.

use std::cell::Cell;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::unconstrained;
use tokio::time::{Sleep, sleep};

use super::{Engine, current};
use crate::future::Latch;
use crate::reactor::EVENTS_PER_TURN;

/// A thread that keeps a runtime going while no loop does.
struct Keeper {
    relief: Arc<Latch<()>>,
    thread: JoinHandle<()>,
}

impl Keeper {
    fn start(runtime: Arc<Runtime>) -> io::Result<Self> {
        let relief = Arc::new(Latch::new());
        let awaited = relief.clone();
        let thread = thread::Builder::new().name("netcore-tokio".into()).spawn(move || {
            IS_DRIVING.set(true);
            runtime.block_on(poll_fn(|cx| awaited.poll(cx.waker(), |()| ())));
        })?;
        Ok(Self { relief, thread })
    }

    fn relieve(self) {
        self.relief.set(());
        // One that has panicked has given the runtime up too.
        let _ = self.thread.join();
    }
}

/// The runtimes of the loops that have stopped.
static SPARES: Mutex<Vec<(Arc<Runtime>, Option<Keeper>)>> = Mutex::new(Vec::new());

thread_local!(static IS_DRIVING: Cell<bool> = const { Cell::new(false) });

/// Whether this thread drives such a runtime, even if a task of tokio's is running.
pub(crate) fn is_driving() -> bool {
    IS_DRIVING.get()
}

/// A runtime never stops, or the sockets that were opened in it would break, wherever they have
/// gone. It has a keeper before the first turn and after the last, when a thread's hook or a
/// destructor may call `Handle::block_on`, which drives no sockets and no timers itself.
pub(super) struct OwnRuntime {
    runtime: Arc<Runtime>,
    keeper: Mutex<Option<Keeper>>,
}

impl OwnRuntime {
    pub(super) fn take() -> io::Result<Self> {
        let spare = SPARES.lock().pop();
        let (runtime, keeper) = match spare {
            Some(spare) => spare,
            None => {
                let runtime = Arc::new(Builder::new_current_thread().enable_all().build()?);
                (runtime.clone(), Some(Keeper::start(runtime)?))
            }
        };
        Ok(Self { runtime, keeper: keeper.into() })
    }

    pub(super) fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    /// Turns `engine` until it may stop.
    pub(super) fn drive(&self, engine: &mut Engine) -> io::Result<()> {
        #[allow(deprecated, reason = "the descriptor outlives it, and older tokios have no other")]
        let poller =
            AsyncFd::with_interest(engine.channels().reactor().descriptor()?, Interest::READABLE)?;
        let (mut alarm, mut ready) = (pin!(sleep(Duration::ZERO)), Vec::new());
        let turns = poll_fn(|cx| {
            let _entered = engine.enter_on_own_thread();
            engine.event_loop().queue().wake_up();
            if let Poll::Ready(mut sign) = poller.poll_read_ready(cx)? {
                engine.channels().reactor().wait(Some(Duration::ZERO), &mut ready)?;
                if ready.len() < EVENTS_PER_TURN {
                    sign.clear_ready();
                }
            }
            engine.turn(&mut ready);
            engine.account_for_turn();
            if engine.may_stop() {
                return Poll::Ready(Ok(()));
            }
            engine.event_loop().queue().doze_until_woken(cx.waker());
            if engine.has_work()
                || poller.poll_read_ready(cx).is_ready()
                || engine.next_deadline().is_some_and(|due| has_come(due, alarm.as_mut(), cx))
            {
                cx.waker().wake_by_ref();
            }
            Poll::Pending
        });
        // The loop would not notice a timer that one of tokio's tasks set while it slept.
        let _left = current::leave();
        let mut keeper = self.keeper.lock();
        keeper.take().into_iter().for_each(Keeper::relieve);
        IS_DRIVING.set(true);
        // tokio's budget is for one task, and a turn polls many.
        let result = self.runtime.block_on(unconstrained(turns));
        IS_DRIVING.set(false);
        match Keeper::start(self.runtime.clone()) {
            Ok(next) => *keeper = Some(next),
            Err(error) => {
                tracing::error!(%error, "cannot keep the tokio runtime of a stopped loop going");
            }
        }
        result
    }
}

/// The alarm is not put off when the deadline is: ringing early costs only an empty turn.
fn has_come(deadline: Instant, mut alarm: Pin<&mut Sleep>, cx: &mut Context<'_>) -> bool {
    if deadline < alarm.deadline().into_std() || alarm.as_mut().poll(cx).is_ready() {
        alarm.as_mut().reset(deadline.into());
        return alarm.poll(cx).is_ready();
    }
    false
}

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        SPARES.lock().push((self.runtime.clone(), self.keeper.get_mut().take()));
    }
}
