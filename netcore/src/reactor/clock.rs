//! A loop's time, and the timers that run on it.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::registry::Key;
use super::timers::{TimerKey, Timers};

/// Who hears a timer.
#[derive(Clone)]
pub(crate) enum Alarm {
    /// A member of the loop, and a number by which it tells its timers apart.
    Member(Key, u16),
    Task(Waker),
}

/// `now + delay`, where an absurd delay means "not in this process's life" and not a panic.
#[inline]
pub(crate) fn deadline_after(now: Instant, delay: Duration) -> Instant {
    const THIRTY_YEARS: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);
    now + delay.min(THIRTY_YEARS)
}

/// Where a loop's time comes from. Any thread can read it.
#[derive(Clone)]
pub(crate) enum TimeSource {
    System,
    /// A test moves it.
    Manual(Arc<Mutex<Instant>>),
}

impl TimeSource {
    pub(crate) fn manual() -> Self {
        Self::Manual(Arc::new(Mutex::new(Instant::now())))
    }

    pub(crate) fn read(&self) -> Instant {
        match self {
            Self::System => Instant::now(),
            Self::Manual(time) => *time.lock(),
        }
    }

    /// Does nothing to the system's time.
    pub(crate) fn set(&self, now: Instant) {
        if let Self::Manual(time) = self {
            *time.lock() = now;
        }
    }
}

/// A number that changes at least every millisecond, and costs a tenth of a look at the clock.
#[cfg(target_arch = "x86_64")]
#[inline]
#[allow(unsafe_code)]
fn tick() -> Option<u64> {
    // SAFETY: every x86-64 processor has RDTSC, which touches no memory.
    Some(unsafe { std::arch::x86_64::_rdtsc() } >> 20)
}

#[cfg(not(target_arch = "x86_64"))]
fn tick() -> Option<u64> {
    None
}

pub(crate) struct Clock {
    source: TimeSource,
    turn_began: Cell<Instant>,
    /// The last reading, and the tick in which it was taken.
    recent: Cell<(Instant, u64)>,
    timers: RefCell<Timers<Alarm>>,
}

impl Clock {
    pub(crate) fn new(source: TimeSource) -> Self {
        let now = source.read();
        Self {
            source,
            turn_began: now.into(),
            recent: (now, 0).into(),
            timers: Timers::new(now).into(),
        }
    }

    pub(super) fn begin_turn(&self) {
        self.turn_began.set(self.exact());
    }

    #[inline]
    pub(crate) fn turn_began(&self) -> Instant {
        self.turn_began.get()
    }

    /// The time, to within a millisecond however long the turn has been.
    #[inline]
    pub(crate) fn now(&self) -> Instant {
        match self.recent.get() {
            (time, taken_in) if tick() == Some(taken_in) => time,
            _ => self.exact(),
        }
    }

    #[inline(never)]
    fn exact(&self) -> Instant {
        let (tick, now) = (tick(), self.source.read());
        self.recent.set((now, tick.unwrap_or_default()));
        now
    }

    /// When `delay` will have passed in full, so that a timer set for then is never early.
    pub(crate) fn after(&self, delay: Duration) -> Instant {
        deadline_after(self.exact(), delay)
    }

    /// Moves `timer` to `deadline`, and makes it first if there is none.
    #[inline]
    pub(crate) fn arm(&self, timer: &mut Option<TimerKey>, member: (Key, u16), deadline: Instant) {
        let mut timers = self.timers.borrow_mut();
        let key = *timer.get_or_insert_with(|| timers.insert(Alarm::Member(member.0, member.1)));
        timers.arm(key, deadline);
    }

    /// Like [`arm`](Self::arm), for a task, whose waker may have changed.
    pub(crate) fn wake_at(
        &self,
        timer: Option<TimerKey>,
        waker: Waker,
        deadline: Instant,
    ) -> TimerKey {
        let mut timers = self.timers.borrow_mut();
        let (key, stale) = match timer {
            Some(key) => (key, Some(timers.replace(key, Alarm::Task(waker)))),
            None => (timers.insert(Alarm::Task(waker)), None),
        };
        timers.arm(key, deadline);
        // Dropping a waker can run any code, which may use the timers.
        drop((timers, stale));
        key
    }

    #[inline]
    pub(crate) fn disarm(&self, timer: TimerKey) {
        self.timers.borrow_mut().disarm(timer);
    }

    pub(crate) fn release(&self, timer: TimerKey) {
        let alarm = self.timers.borrow_mut().remove(timer);
        // Dropped after the borrow ends: a waker's destructor can run any code.
        drop(alarm);
    }

    /// No timer fires before this, though none need fire at it.
    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.timers.borrow().next_due()
    }

    /// The earliest timer that was due when the turn began. One that came due later waits for the
    /// next turn, so that input which arrived in time is read first.
    pub(crate) fn pop_expired(&self) -> Option<Alarm> {
        self.timers.borrow_mut().pop_expired(self.turn_began())
    }
}
