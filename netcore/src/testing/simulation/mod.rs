//! Whole systems on one thread, in simulated time.

mod faults;
mod world;

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, Instant};
use std::{env, fmt, thread};

pub use faults::Fault;

use self::world::World;
use crate::error::Result;
use crate::event_loop::runtime::unbudgeted;
use crate::stand_in::{self, StandIn};
use crate::transport::simulated::{HostId, Link, Station};
use crate::{future, reactor};

const SEED_VARIABLE: &str = "NETCORE_SEED";
const OWN_HOST: &str = "test";
/// How much of the trace a failure prints.
const LINES_SHOWN: usize = 80;

thread_local! {
    /// Each run of a thread begins after the last one ended, so that nothing which the thread has
    /// cached for a second of that run is taken for fresh.
    static LAST_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// A host's `main`, and what it has returned.
struct Program {
    main: Rc<dyn Fn() -> Result<Box<dyn Any>>>,
    kept: Option<Box<dyn Any>>,
}

/// Named hosts on a network that the test controls. They all run on the test's thread, with one seed
/// and a clock that jumps to the next deadline.
///
/// Programs run in it unchanged. An [`EventLoopGroup`](crate::EventLoopGroup) that is made inside
/// starts no thread, its channels use the simulated network, and any call that would block, such as
/// `wait` or `bind`, runs the whole simulation meanwhile. Code outside [`on`](Self::on) and
/// [`start`](Self::start) belongs to a host called `test`.
///
/// ```
/// use std::time::Duration;
/// use netcore::testing::Simulation;
/// use netcore::{Bootstrap, EventLoopGroup, ServerBootstrap};
///
/// Simulation::run(7, |sim| {
///     sim.start("server", || {
///         let group = EventLoopGroup::new(1)?;
///         ServerBootstrap::new(&group, &group).bind("0.0.0.0:80")
///     })?;
///     sim.partition("test", "server");
///     let connect = Bootstrap::new(&EventLoopGroup::new(1)?).connect("server:80");
///     assert!(connect.wait().is_err());
///     assert_eq!(sim.elapsed(), Duration::from_secs(30));
///     Ok(())
/// });
/// ```
///
/// # Panics
/// Every method that takes the name of a host panics if there is none of that name, except those
/// that say that they add it. A wait that can never end panics too.
#[doc(alias = "turmoil")]
pub struct Simulation(Rc<Shared>);

struct Shared {
    seed: u64,
    world: Rc<World>,
    programs: RefCell<BTreeMap<HostId, Program>>,
}

/// Ends a run, however the test leaves it.
struct Running<'a>(&'a Simulation);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let Shared { seed, world, programs } = &*self.0.0;
        if thread::panicking() {
            let trace = world.fabric(|fabric| fabric.trace(LINES_SHOWN));
            eprintln!(
                "The simulation failed. {SEED_VARIABLE}={seed} runs it again. Its trace ends:\n{trace}"
            );
        }
        drop(programs.take());
        world.stop(None);
        LAST_END.set(Some(world.now()));
        reactor::seed_random(None);
        Station::make_current(None);
        stand_in::set(None);
    }
}

/// # Running
impl Simulation {
    /// Runs `test` in a new simulation, and returns its value. The same seed gives the same run.
    ///
    /// # Panics
    /// If `test` fails or panics, after printing the seed and the end of the trace.
    #[track_caller]
    pub fn run<T>(seed: u64, test: impl FnOnce(&Self) -> Result<T>) -> T {
        assert!(stand_in::get().is_none(), "this thread is running a simulation already");
        let start =
            LAST_END.get().into_iter().fold(Instant::now(), Instant::max) + Duration::from_secs(2);
        let world = Rc::new(World::new(seed, start));
        let this =
            Self(Rc::new(Shared { seed, world: world.clone(), programs: RefCell::default() }));
        Station::make_current(Some(Station::new(world.network().clone(), this.add(OWN_HOST))));
        reactor::seed_random(Some(seed));
        stand_in::set(Some(world));
        let _running = Running(&this);
        match unbudgeted(|| test(&this)) {
            Ok(value) => value,
            Err(error) => panic!("{error}"),
        }
    }

    /// [Runs](Self::run) `test` with each of `seeds`, or only with the one in the environment
    /// variable `NETCORE_SEED`.
    #[track_caller]
    pub fn explore(seeds: impl IntoIterator<Item = u64>, test: impl Fn(&Self) -> Result<()>) {
        let Some(only) = env::var_os(SEED_VARIABLE).filter(|text| !text.is_empty()) else {
            return seeds.into_iter().for_each(|seed| Self::run(seed, &test));
        };
        let seed = only.to_str().and_then(|text| text.trim().parse().ok());
        Self::run(
            seed.unwrap_or_else(|| panic!("{SEED_VARIABLE} is {only:?}, which is no number")),
            test,
        );
    }

    /// Lets `time` pass.
    pub fn sleep(&self, time: Duration) {
        self.0.world.run_until(Some(time), &mut || false);
    }

    /// Runs until `done` holds. Returns false if `limit` passed first.
    #[must_use]
    pub fn run_until(&self, limit: Duration, mut done: impl FnMut() -> bool) -> bool {
        self.0.world.run_until(Some(limit), &mut done)
    }

    /// Runs until `future` is ready. It is polled on no loop, so one that
    /// [sleeps](crate::task::sleep) must be [spawned](crate::EventLoop::spawn) instead.
    pub fn block_on<F: IntoFuture>(&self, future: F) -> F::Output {
        future::block_on(future.into_future(), None)
            .expect("a loop cannot wait for the simulation that turns it")
    }

    /// Has `action` run when `delay` has passed, while the test waits for something else. It runs
    /// on the host `test`.
    pub fn after(&self, delay: Duration, action: impl FnOnce(&Self) + 'static) {
        let this = Self(self.0.clone());
        let host = self.find(OWN_HOST);
        self.0.world.plan(delay, Box::new(move || this.0.world.on(host, || action(&this))));
    }

    /// How long one wait with no limit of its own may last before it counts as a hang. The default
    /// is a day.
    pub fn set_patience(&self, limit: Duration) {
        self.0.world.set_patience(limit);
    }

    /// How much time has passed in this run.
    pub fn elapsed(&self) -> Duration {
        self.0.world.fabric(|fabric| fabric.elapsed())
    }

    /// A number that the seed draws.
    ///
    /// # Panics
    /// If the range is empty.
    pub fn random(&self, range: Range<u64>) -> u64 {
        self.0.world.fabric(|fabric| fabric.rng().u64(range))
    }

    /// Adds a line to the trace.
    pub fn note(&self, text: impl fmt::Display) {
        let text = text.to_string();
        self.0.world.fabric(|fabric| fabric.note(format_args!("{text}")));
    }

    /// What has happened on the network, a line for each event: the last 20,000 of them.
    pub fn trace(&self) -> String {
        self.0.world.fabric(|fabric| fabric.trace(usize::MAX))
    }

    /// How many sockets the hosts hold, listeners included. A test can find leaks by it.
    pub fn open_sockets(&self) -> usize {
        self.0.world.network().open_sockets()
    }
}

/// # Hosts
impl Simulation {
    fn add(&self, name: &str) -> HostId {
        self.0.world.fabric(|fabric| fabric.find(name).unwrap_or_else(|| fabric.add_host(name)))
    }

    #[track_caller]
    fn find(&self, name: &str) -> HostId {
        match self.0.world.fabric(|fabric| fabric.find(name)) {
            Some(host) => host,
            None => panic!("no host is called {name:?}; there are {:?}", self.host_names()),
        }
    }

    fn host_names(&self) -> Vec<String> {
        self.0.world.fabric(|fabric| fabric.hosts().map(|host| fabric.name(host).into()).collect())
    }

    fn started_hosts(&self) -> Vec<String> {
        let programs = self.0.programs.borrow();
        self.0
            .world
            .fabric(|fabric| programs.keys().map(|host| fabric.name(*host).into()).collect())
    }

    /// Runs `code` on `host`, which is added if it is new. The loops that it starts belong there.
    ///
    /// # Panics
    /// If the host has crashed.
    #[track_caller]
    pub fn on<T>(&self, host: &str, code: impl FnOnce() -> T) -> T {
        let id = self.add(host);
        assert!(self.is_up(host), "the host {host:?} has crashed: restart it first");
        self.0.world.on(id, code)
    }

    /// Runs `main` on `host`, which is added if it is new, and again at each
    /// [restart](Self::restart). It must return, as by leaving out a server's last `wait`. Its value
    /// is kept until the host crashes.
    ///
    /// # Errors
    /// Those of `main`.
    pub fn start<T: Any>(&self, host: &str, main: impl Fn() -> Result<T> + 'static) -> Result<()> {
        let main = Rc::new(move || main().map(|kept| Box::new(kept) as Box<dyn Any>));
        let earlier =
            self.0.programs.borrow_mut().insert(self.add(host), Program { main, kept: None });
        drop(earlier);
        self.boot(host)
    }

    fn boot(&self, host: &str) -> Result<()> {
        let (id, world) = (self.find(host), &self.0.world);
        self.note(format_args!("{host} starts"));
        world.fabric(|fabric| fabric.set_up(id, true));
        world.network().retransmit();
        let Some(main) = self.0.programs.borrow().get(&id).map(|program| program.main.clone())
        else {
            return Ok(());
        };
        let kept = world.on(id, &*main)?;
        self.0.programs.borrow_mut().entry(id).and_modify(|program| program.kept = Some(kept));
        Ok(())
    }

    /// Cuts the power of `host`. Its loops stop and its sockets are forgotten, with no word to their
    /// peers. Destructors still run, and handlers hear `inactive`, but nothing that they send leaves.
    #[track_caller]
    pub fn crash(&self, host: &str) {
        let (id, world) = (self.find(host), &self.0.world);
        if self.is_up(host) {
            self.note(format_args!("{host} crashes"));
            world.network().crash(id);
            let kept =
                self.0.programs.borrow_mut().get_mut(&id).and_then(|program| program.kept.take());
            world.stop(Some(id));
            world.on(id, || drop(kept));
        }
    }

    /// Brings `host` up again, after a crash if it is still up, and runs its [`main`](Self::start).
    ///
    /// # Errors
    /// Those of `main`.
    #[track_caller]
    pub fn restart(&self, host: &str) -> Result<()> {
        self.crash(host);
        self.boot(host)
    }

    /// Whether `host` is running, and has not crashed.
    #[track_caller]
    pub fn is_up(&self, host: &str) -> bool {
        let host = self.find(host);
        self.0.world.fabric(|fabric| fabric.is_up(host))
    }

    /// The address of `host`, which is added if it is new. Its name resolves to that.
    pub fn ip(&self, host: &str) -> IpAddr {
        self.add(host).ip()
    }

    /// Makes `name` resolve to the addresses of `hosts`, in that order, in place of any others.
    #[track_caller]
    pub fn set_name(&self, name: &str, hosts: &[&str]) {
        let hosts = hosts.iter().map(|host| self.find(host)).collect();
        self.0.world.fabric(|fabric| fabric.set_name(name, hosts));
    }
}

/// # The network
impl Simulation {
    #[track_caller]
    fn pair(&self, a: &str, b: &str) -> [HostId; 2] {
        [self.find(a), self.find(b)]
    }

    fn link(&self, a: &str, b: &str) -> Link {
        let hosts = self.pair(a, b);
        self.0.world.fabric(|fabric| fabric.link(hosts).clone())
    }

    /// Replaces the link between every two hosts, present and future.
    pub fn set_links(&self, link: Link) {
        self.note(format_args!("every link is now {link:?}"));
        self.0.world.fabric(|fabric| fabric.set_link(None, link));
    }

    /// Replaces the link between two hosts.
    #[track_caller]
    pub fn set_link(&self, a: &str, b: &str, link: Link) {
        let hosts = self.pair(a, b);
        self.note(format_args!("between {a} and {b} is now {link:?}"));
        self.0.world.fabric(|fabric| fabric.set_link(Some(hosts), link));
    }

    /// Lets no packet pass between two hosts, not even those on their way. A connection lives on in
    /// silence, until its data has been unacknowledged for 15 minutes or its options say sooner.
    #[track_caller]
    pub fn partition(&self, a: &str, b: &str) {
        let hosts = self.pair(a, b);
        self.note(format_args!("{a} and {b} are partitioned"));
        self.0.world.fabric(|fabric| fabric.set_partitioned(hosts, true));
    }

    /// Undoes [`partition`](Self::partition).
    #[track_caller]
    pub fn heal(&self, a: &str, b: &str) {
        let hosts = self.pair(a, b);
        self.note(format_args!("{a} and {b} can reach each other again"));
        self.0.world.fabric(|fabric| fabric.set_partitioned(hosts, false));
        self.0.world.network().retransmit();
    }

    /// Resets every connection between two hosts at both ends, as a firewall might.
    #[track_caller]
    pub fn reset(&self, a: &str, b: &str) {
        let hosts = self.pair(a, b);
        self.note(format_args!("the connections between {a} and {b} are reset"));
        self.0.world.network().reset(hosts);
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("seed", &self.0.seed)
            .field("elapsed", &self.elapsed())
            .finish_non_exhaustive()
    }
}
