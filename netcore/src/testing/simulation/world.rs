//! What runs in a simulation, and the order in which it does.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use crate::event_loop::{Engine, EventLoop};
use crate::reactor::{TimeSource, deadline_after};
use crate::stand_in::StandIn;
use crate::transport::simulated::{Fabric, HostId, Network, Station};

/// Every run begins at 2030-01-01 00:00:00 UTC.
const EPOCH: Duration = Duration::from_secs(1_893_456_000);
/// So many steps in one instant mean that something is spinning.
const MOST_STEPS_AT_ONCE: u32 = 1_000_000;

type Job = Box<dyn FnOnce()>;

struct Loop {
    host: HostId,
    /// Taken out for good when it stops.
    engine: RefCell<Option<Engine>>,
}

pub(super) struct World {
    time: TimeSource,
    network: Network,
    loops: RefCell<Vec<Rc<Loop>>>,
    /// What would have run on other threads.
    jobs: RefCell<VecDeque<(HostId, Job)>>,
    /// What the test has ordered for later.
    plans: RefCell<BTreeMap<(Instant, usize), Job>>,
    planned: Cell<usize>,
    /// A plan is being carried out, which no other may interrupt.
    is_busy: Cell<bool>,
    steps_at_once: Cell<u32>,
    patience: Cell<Duration>,
}

impl World {
    pub(super) fn new(seed: u64, start: Instant) -> Self {
        let time = TimeSource::manual();
        time.set(start);
        Self {
            network: Network::new(seed, time.clone()),
            time,
            loops: RefCell::default(),
            jobs: RefCell::default(),
            plans: RefCell::default(),
            planned: Cell::new(0),
            is_busy: Cell::new(false),
            steps_at_once: Cell::new(0),
            patience: Cell::new(Duration::from_secs(24 * 60 * 60)),
        }
    }

    pub(super) fn network(&self) -> &Network {
        &self.network
    }

    pub(super) fn fabric<R>(&self, action: impl FnOnce(&mut Fabric) -> R) -> R {
        self.network.with_fabric(action)
    }

    pub(super) fn set_patience(&self, limit: Duration) {
        self.patience.set(limit);
    }

    /// Runs `code` as that of `host`.
    pub(super) fn on<R>(&self, host: HostId, code: impl FnOnce() -> R) -> R {
        struct Restore(Option<Station>);
        impl Drop for Restore {
            fn drop(&mut self) {
                Station::make_current(self.0.take());
            }
        }
        let _outer = Restore(Station::make_current(Some(Station::new(self.network.clone(), host))));
        code()
    }

    fn current_host() -> HostId {
        Station::current().expect("a simulation always has a current host").host()
    }

    pub(super) fn plan(&self, delay: Duration, action: Job) {
        let order = self.planned.replace(self.planned.get() + 1);
        self.plans.borrow_mut().insert((deadline_after(self.now(), delay), order), action);
    }

    /// Stops the loops of `host`, or of every host, and drops their work.
    pub(super) fn stop(&self, host: Option<HostId>) {
        let is_hit = |other: HostId| host.is_none_or(|host| host == other);
        // A destructor may start a loop or a job.
        loop {
            let loops: Vec<_> =
                self.loops.borrow_mut().extract_if(.., |each| is_hit(each.host)).collect();
            let (dropped, kept): (VecDeque<_>, _) =
                self.jobs.take().into_iter().partition(|job| is_hit(job.0));
            self.jobs.replace(kept);
            if loops.is_empty() && dropped.is_empty() {
                break;
            }
            loops.iter().for_each(|each| {
                self.on(each.host, || each.engine.take().map_or((), Engine::finish))
            });
            dropped.into_iter().for_each(|(host, job)| self.on(host, || drop(job)));
        }
        if host.is_none() {
            drop(self.plans.take());
        }
    }

    /// Gives one turn to each loop that has work, starting from a random one.
    fn turn_loops(&self) -> bool {
        let (now, mut loops) = (self.now(), self.loops.borrow().clone());
        loops.retain(|each| {
            let engine = each.engine.borrow();
            engine.as_ref().is_some_and(|engine| {
                engine.has_work() || engine.next_deadline().is_some_and(|due| due <= now)
            })
        });
        if loops.len() > 1 {
            self.fabric(|fabric| fabric.rng().shuffle(&mut loops));
        }
        for each in &loops {
            self.on(each.host, || {
                let stopped = each.engine.borrow_mut().take_if(Engine::turn_by_hand);
                if let Some(engine) = stopped {
                    self.loops.borrow_mut().retain(|other| !Rc::ptr_eq(other, each));
                    engine.finish();
                }
            });
        }
        !loops.is_empty()
    }

    fn run_job(&self) -> bool {
        let next = self.jobs.borrow_mut().pop_front();
        next.map(|(host, job)| self.on(host, job)).is_some()
    }

    fn next_plan(&self) -> Option<Instant> {
        self.plans.borrow().first_key_value().map(|(key, _)| key.0).filter(|_| !self.is_busy.get())
    }

    fn run_plan(&self) -> bool {
        let is_due = self.next_plan().is_some_and(|due| due <= self.now());
        let next = is_due.then(|| self.plans.borrow_mut().pop_first()).flatten();
        let Some((_, action)) = next else { return false };
        self.is_busy.set(true);
        action();
        self.is_busy.set(false);
        true
    }

    /// Does some of what is due now. Returns false if nothing is.
    fn step(&self) -> bool {
        let steps = self.steps_at_once.replace(self.steps_at_once.get() + 1);
        assert!(
            steps < MOST_STEPS_AT_ONCE,
            "the simulation spins: something always has work, so its clock cannot move"
        );
        self.network.deliver_due() | self.turn_loops() | self.run_job() || self.run_plan()
    }

    fn next_due(&self) -> Option<Instant> {
        let loops = self.loops.borrow();
        let timers = loops.iter().filter_map(|each| each.engine.borrow().as_ref()?.next_deadline());
        timers.chain(self.network.next_due()).chain(self.next_plan()).min()
    }
}

impl StandIn for World {
    fn start_loop(&self, name: &str) -> EventLoop {
        let engine = Engine::by_hand(name, self.time.clone());
        let event_loop = engine.event_loop().clone();
        self.loops
            .borrow_mut()
            .push(Rc::new(Loop { host: Self::current_host(), engine: Some(engine).into() }));
        event_loop
    }

    fn run_until(&self, limit: Option<Duration>, done: &mut dyn FnMut() -> bool) -> bool {
        assert!(
            EventLoop::current().is_none(),
            "a loop cannot wait for the simulation that turns it"
        );
        let end = deadline_after(self.now(), limit.unwrap_or(self.patience.get()));
        while !done() {
            if self.step() {
                continue;
            }
            let next = self.next_due();
            assert!(
                limit.is_some() || next.is_some(),
                "the simulation hangs: the test waits, and no host has work, a timer or a packet on \
                 its way. It cannot wait for real threads, signals or tokio"
            );
            if self.now() >= end {
                assert!(
                    limit.is_some(),
                    "the simulation hangs: the test has waited for {:?}",
                    self.patience.get()
                );
                return false;
            }
            self.time.set(next.map_or(end, |next| next.min(end)));
            self.steps_at_once.set(0);
        }
        true
    }

    fn defer(&self, job: Job) {
        self.jobs.borrow_mut().push_back((Self::current_host(), job));
    }

    fn now(&self) -> Instant {
        self.time.read()
    }

    fn system_time(&self) -> SystemTime {
        UNIX_EPOCH + EPOCH + self.fabric(|fabric| fabric.elapsed())
    }
}
