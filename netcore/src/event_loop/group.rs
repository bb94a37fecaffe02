//! A fixed set of loops that start and stop together.

use std::any::Any;
use std::future::poll_fn;
use std::num::NonZeroUsize;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, thread};

use super::runtime::Host;
use super::{Engine, EventLoop, Task};
use crate::error::Result;
use crate::future::block_on;
use crate::reactor::{Poller, TimeSource, deadline_after};
use crate::watchdog::{self, Report, Stall, Watch};
use crate::{contain, task};

/// A fixed set of event loops, each on a named thread.
///
/// A clone is another handle to the same loops. When the last handle is dropped, each loop
/// goes on until its channels, timers and tasks have ended, and then stops.
///
/// With the feature `tokio`, its threads are inside a tokio runtime: the one that the group was
/// made in if that is multi-threaded, and otherwise one of netcore's own. If the caller's runtime
/// stops first, the loops go on in netcore's. The builder's `drive_tokio` gives each loop a runtime
/// of its own instead.
#[derive(Clone)]
#[doc(alias = "NioEventLoopGroup", alias = "MultiThreadIoEventLoopGroup")]
pub struct EventLoopGroup(Arc<Loops>);

struct Loops {
    all: Vec<EventLoop>,
    next: AtomicUsize,
    /// False for the group of one that is made from a single loop.
    owned: bool,
}

impl EventLoopGroup {
    /// Starts `threads` loops; 0 means one for each core.
    ///
    /// # Errors
    /// If the system has no thread or descriptor to spare.
    pub fn new(threads: usize) -> Result<Self> {
        Self::builder().threads(threads).build()
    }

    /// Options for a new group.
    pub fn builder() -> EventLoopGroupBuilder {
        EventLoopGroupBuilder {
            threads: 0,
            name: "netcore".into(),
            watchdog: None,
            report: None,
            on_start: None,
            drives_tokio: false,
        }
    }

    /// The next loop, in rotation.
    pub fn next(&self) -> &EventLoop {
        &self.0.all[self.0.next.fetch_add(1, Ordering::Relaxed) % self.0.all.len()]
    }

    /// Every loop of the group.
    pub fn loops(&self) -> &[EventLoop] {
        &self.0.all
    }

    /// Asks every channel to [drain](crate::Handler::drain), and stops each loop when its last
    /// channel has closed and its peers have acknowledged what was sent. Channels still open after
    /// `limit` are aborted. Timers and local futures are dropped when the loop stops.
    ///
    /// A listener first accepts the connections that wait. A bind then fails with
    /// [`Error::ShutDown`](crate::Error::ShutDown), and so does a connect, unless its loop still
    /// serves an accepted connection that may need it. Such a channel is drained once it is open.
    pub fn shutdown_gracefully(&self, limit: Duration) -> Termination {
        self.loops().iter().for_each(EventLoop::set_shutting_down);
        for event_loop in self.loops() {
            let deadline = deadline_after(event_loop.now(), limit);
            event_loop.submit(Task::ShutDown(deadline));
        }
        self.termination()
    }

    /// Whether the group has been [asked to shut down](Self::shutdown_gracefully).
    pub fn is_shutting_down(&self) -> bool {
        self.loops().iter().all(EventLoop::is_shutting_down)
    }

    /// Completes when every loop has stopped, without asking them to.
    pub fn termination(&self) -> Termination {
        Termination(self.0.all.clone())
    }

    /// Waits for `stop`, then [shuts down](Self::shutdown_gracefully) each group in turn, all
    /// within `limit`. Name the boss before its workers. It also completes if they have all stopped
    /// for another reason, and it can be awaited on any runtime.
    ///
    /// ```
    /// use std::time::Duration;
    /// use netcore::EventLoopGroup;
    ///
    /// async fn serve(stop: impl Future<Output = ()>) -> netcore::Result<()> {
    ///     let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(0)?);
    ///     // Bind servers here.
    ///     EventLoopGroup::serve_until(&[&boss, &workers], stop, Duration::from_secs(10)).await;
    ///     Ok(())
    /// }
    /// ```
    pub async fn serve_until(groups: &[&Self], stop: impl IntoFuture, limit: Duration) {
        let mut all = Termination(groups.iter().flat_map(|group| group.loops()).cloned().collect());
        let mut stop = pin!(stop.into_future());
        poll_fn(|cx| match stop.as_mut().poll(cx) {
            Poll::Ready(_) => Poll::Ready(()),
            Poll::Pending => Pin::new(&mut all).poll(cx),
        })
        .await;
        let start = task::now();
        for group in groups {
            group.shutdown_gracefully(limit.saturating_sub(task::now() - start)).await;
        }
    }
}

impl Drop for Loops {
    fn drop(&mut self) {
        for event_loop in self.all.iter().filter(|_| self.owned) {
            event_loop.submit(Task::Orphan);
        }
    }
}

impl From<&EventLoopGroup> for EventLoopGroup {
    fn from(group: &EventLoopGroup) -> Self {
        group.clone()
    }
}

/// A group of just that loop, so that a bootstrap puts its channel beside another.
impl From<&EventLoop> for EventLoopGroup {
    fn from(event_loop: &EventLoop) -> Self {
        Self(Arc::new(Loops { all: vec![event_loop.clone()], next: 0.into(), owned: false }))
    }
}

impl fmt::Debug for EventLoopGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EventLoopGroup").field(&self.0.all).finish()
    }
}

/// Options for an [`EventLoopGroup`].
#[derive(Clone)]
#[must_use]
pub struct EventLoopGroupBuilder {
    threads: usize,
    name: String,
    watchdog: Option<Duration>,
    report: Option<Report>,
    on_start: Option<StartHook>,
    drives_tokio: bool,
}

type StartHook = Arc<dyn Fn(usize) -> Box<dyn Any> + Send + Sync>;

impl EventLoopGroupBuilder {
    /// How many loops to start. The default, 0, means one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Names the threads `NAME-0`, `NAME-1` and so on. The default is `netcore`.
    pub fn name(mut self, name: &str) -> Self {
        self.name = name.replace('\0', "");
        self
    }

    /// Logs a warning that names the handler whenever one callback or task runs for longer
    /// than `threshold`. Off by default: it costs a thread, and a lock around each callback.
    pub fn watchdog(mut self, threshold: Duration) -> Self {
        self.watchdog = Some(threshold);
        self
    }

    /// Calls `report` on the [watchdog](Self::watchdog)'s thread in place of the warning.
    pub fn on_stall(mut self, report: impl Fn(&Stall) + Send + Sync + 'static) -> Self {
        self.report = Some(Arc::new(report));
        self
    }

    /// Calls `hook` on each loop's thread with the loop's number, before the loop does anything
    /// else: to pin the thread to a core, say, or to fill a thread-local. What it returns is kept
    /// until the loop has stopped, so it can be a guard. [`build`](Self::build) waits for it.
    pub fn on_thread_start<Kept: 'static>(
        mut self,
        hook: impl Fn(usize) -> Kept + Send + Sync + 'static,
    ) -> Self {
        self.on_start = Some(Arc::new(move |number| Box::new(hook(number))));
        self
    }

    /// Gives each loop a tokio runtime of its own, which it drives on its own thread. A socket that
    /// a library opens there then wakes its task without crossing a thread, which suits a server
    /// that calls a database for most requests. Each turn of the loop costs one more system call.
    ///
    /// `tokio::spawn` then runs its task on the loop's thread, so that must not block, and
    /// `block_in_place` panics. What was opened in the runtime goes on working after the loop has
    /// stopped.
    #[cfg(feature = "tokio")]
    pub fn drive_tokio(mut self) -> Self {
        self.drives_tokio = true;
        self
    }

    /// Starts the loops.
    ///
    /// # Errors
    /// If the system has no thread or descriptor to spare, or
    /// [`Error::Panicked`](crate::Error::Panicked) if the [hook](Self::on_thread_start) did.
    pub fn build(self) -> Result<EventLoopGroup> {
        #[cfg(feature = "simulation")]
        if let Some(simulation) = crate::stand_in::get() {
            // The count of cores would make a seed mean something else on another machine.
            let threads = if self.threads == 0 { 2 } else { self.threads };
            let all = (0..threads)
                .map(|number| simulation.start_loop(&format!("{}-{number}", self.name)));
            return Ok(EventLoopGroup(Arc::new(Loops {
                all: all.collect(),
                next: 0.into(),
                owned: true,
            })));
        }
        let cores = || thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let threads = if self.threads == 0 { cores() } else { self.threads };
        // On an error, dropping this stops the loops that have started.
        let mut loops = Loops { all: Vec::new(), next: 0.into(), owned: true };
        let mut watches = Vec::new();
        let hosts = Host::choose(threads, self.drives_tokio)?;
        let (report_failure, failures) = mpsc::channel();
        for (number, host) in hosts.into_iter().enumerate() {
            let name: Arc<str> = format!("{}-{number}", self.name).into();
            let watch = self.watchdog.map(|_| Watch::new(name.clone()));
            watches.extend(watch.as_ref().map(Arc::downgrade));
            let hook = self.on_start.clone().map(|hook| (hook, report_failure.clone()));
            let on_start = move || {
                let (hook, report_failure) = hook?;
                contain::catch(|| hook(number)).map_err(|panic| report_failure.send(panic)).ok()
            };
            loops.all.push(start_loop(name, watch, host, on_start)?);
        }
        // Each thread drops its sender when its hook has returned.
        drop(report_failure);
        if let Ok(panic) = failures.recv() {
            return Err(panic);
        }
        if let Some(threshold) = self.watchdog {
            let warn = || Arc::new(|stall: &Stall| tracing::warn!("{stall}")) as Report;
            watchdog::start(watches, threshold, self.report.unwrap_or_else(warn))?;
        }
        Ok(EventLoopGroup(Arc::new(loops)))
    }
}

fn start_loop<Kept>(
    name: Arc<str>,
    watch: Option<Arc<Watch>>,
    host: Arc<Host>,
    on_start: impl FnOnce() -> Kept + Send + 'static,
) -> Result<EventLoop> {
    let poller = Poller::new()?;
    let thread = thread::Builder::new().name(name.to_string());
    let (event_loop, tasks) = EventLoop::new(name, TimeSource::System, Some(&poller))?;
    let handle = event_loop.clone();
    thread.spawn(move || Engine::new(handle, tasks, Some(poller), watch).run(&host, on_start))?;
    Ok(event_loop)
}

impl fmt::Debug for EventLoopGroupBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventLoopGroupBuilder")
            .field("threads", &self.threads)
            .field("name", &self.name)
            .field("watchdog", &self.watchdog)
            .finish_non_exhaustive()
    }
}

/// A future that completes when every loop of a group has stopped.
#[derive(Clone, Debug)]
pub struct Termination(Vec<EventLoop>);

impl Termination {
    /// Whether every loop has stopped.
    pub fn is_done(&self) -> bool {
        self.0.iter().all(EventLoop::has_stopped)
    }

    /// Blocks until every loop has stopped.
    ///
    /// # Errors
    /// [`Error::WouldDeadlock`](crate::Error::WouldDeadlock) on an event loop's thread.
    pub fn wait(&self) -> Result<()> {
        block_on(self.clone(), None)
    }
}

impl Future for Termination {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        for event_loop in &self.0 {
            ready!(event_loop.poll_stopped(cx.waker()));
        }
        Poll::Ready(())
    }
}
