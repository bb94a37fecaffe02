//! The tokio runtime that users' code finds around it, with the feature `tokio`.
//!
//! It is the caller's if that is multi-threaded. A current-thread runtime makes progress only while
//! its own thread polls it, which a blocking wait for one of our loops would prevent. So in that
//! case, as with none, it is one of ours that lasts as long as the process. A group may instead
//! ask for [a runtime on each loop](super::driven).

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};
use std::{io, iter};

use parking_lot::Mutex;
use tokio::runtime::{Builder, EnterGuard, Handle, Runtime, RuntimeFlavor};
use tokio::task::{AbortHandle, unconstrained};

use super::Engine;
use super::driven::OwnRuntime;
pub(crate) use super::driven::is_driving;

/// Keeps a thread inside a runtime.
pub(crate) type Inside<'a> = Option<EnterGuard<'a>>;

/// A failure to start it is not remembered, since descriptors may be free again later.
fn ours() -> io::Result<&'static Runtime> {
    static OURS: OnceLock<Runtime> = OnceLock::new();
    static STARTING: Mutex<()> = Mutex::new(());
    if let Some(runtime) = OURS.get() {
        return Ok(runtime);
    }
    let _one_at_a_time = STARTING.lock();
    if let Some(runtime) = OURS.get() {
        return Ok(runtime);
    }
    let runtime = Builder::new_multi_thread().thread_name("netcore-tokio").enable_all().build()?;
    Ok(OURS.get_or_init(|| runtime))
}

fn callers() -> Option<Handle> {
    Handle::try_current().ok().filter(|found| found.runtime_flavor() == RuntimeFlavor::MultiThread)
}

fn enter_ours() -> Inside<'static> {
    let failed = |error: &io::Error| tracing::error!(%error, "cannot start a tokio runtime");
    ours().inspect_err(failed).ok().map(Runtime::enter)
}

/// For a loop that is turned on its caller's thread.
pub(super) fn enter_here() -> Inside<'static> {
    let is_exiting = Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
    if is_exiting || callers().is_some() { None } else { enter_ours() }
}

/// Runs `work` outside the budget of any task of tokio's that is calling. Once that is spent, all
/// that tokio offers stays pending until the task yields, and a test that turns a loop never does.
pub(crate) fn unbudgeted<R>(work: impl FnOnce() -> R) -> R {
    let work = pin!(unconstrained(async { work() }));
    match work.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("it awaits nothing"),
    }
}

/// Makes `job` run in the runtime that suits this thread, whichever thread runs it.
pub(crate) fn carry(job: impl FnOnce() + Send) -> impl FnOnce() + Send {
    let callers = callers();
    move || {
        let _inside = match &callers {
            Some(handle) => Some(handle.enter()),
            None => enter_ours(),
        };
        job();
    }
}

/// The runtime of a loop's thread.
pub(super) struct Host {
    handle: Handle,
    has_stopped: Arc<AtomicBool>,
    sentinel: Option<AbortHandle>,
    own: Option<OwnRuntime>,
}

/// A runtime drops its tasks as it stops, and gives no other sign.
struct Sentinel(Arc<AtomicBool>);

impl Drop for Sentinel {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Host {
    /// One for each of a group's `loops`.
    pub(super) fn choose(loops: usize, driven_by_loops: bool) -> io::Result<Vec<Arc<Self>>> {
        if driven_by_loops {
            let host = |own: OwnRuntime| Arc::new(Self::new(own.handle().clone(), Some(own)));
            return (0..loops).map(|_| OwnRuntime::take().map(host)).collect();
        }
        let shared = match callers() {
            Some(handle) => Self::watching(handle),
            None => Self::new(ours()?.handle().clone(), None),
        };
        Ok(iter::repeat_n(Arc::new(shared), loops).collect())
    }

    fn new(handle: Handle, own: Option<OwnRuntime>) -> Self {
        Self { handle, has_stopped: Arc::default(), sentinel: None, own }
    }

    fn watching(handle: Handle) -> Self {
        let mut host = Self::new(handle, None);
        let sentinel = Sentinel(host.has_stopped.clone());
        let task = host.handle.spawn(async move {
            let _sentinel = sentinel;
            std::future::pending::<()>().await;
        });
        host.sentinel = Some(task.abort_handle());
        host
    }

    /// Turns `engine` until it may stop, if the runtime is its own.
    pub(super) fn drive(&self, engine: &mut Engine) -> Option<io::Result<()>> {
        self.own.as_ref().map(|own| own.drive(engine))
    }

    pub(super) fn enter(&self) -> Inside<'_> {
        Some(self.handle.enter())
    }

    /// Moves this thread into our runtime, by way of `refuge`, once the caller's has stopped.
    #[inline]
    pub(super) fn outlive(&self, refuge: &mut Inside<'static>) {
        if self.has_stopped.load(Ordering::Relaxed) && refuge.is_none() {
            *refuge = enter_ours();
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.sentinel.iter().for_each(AbortHandle::abort);
    }
}
