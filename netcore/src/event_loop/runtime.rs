//! The tokio runtime that users' code finds around it, with the feature `tokio`.
//!
//! It is the caller's if that is multi-threaded. A current-thread runtime makes progress only while
//! its own thread polls it, which a blocking wait for one of our loops would prevent. So in that
//! case, as with none, it is one of ours that lasts as long as the process.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::runtime::{Builder, EnterGuard, Handle, Runtime, RuntimeFlavor};
use tokio::task::AbortHandle;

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

/// The runtime of one group's threads.
pub(super) struct Host {
    handle: Handle,
    has_stopped: Arc<AtomicBool>,
    sentinel: Option<AbortHandle>,
}

/// A runtime drops its tasks as it stops, and gives no other sign.
struct Sentinel(Arc<AtomicBool>);

impl Drop for Sentinel {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Host {
    pub(super) fn choose() -> io::Result<Self> {
        let has_stopped = Arc::<AtomicBool>::default();
        let Some(handle) = callers() else {
            return Ok(Self { handle: ours()?.handle().clone(), has_stopped, sentinel: None });
        };
        let sentinel = Sentinel(has_stopped.clone());
        let task = handle.spawn(async move {
            let _sentinel = sentinel;
            std::future::pending::<()>().await;
        });
        Ok(Self { handle, has_stopped, sentinel: Some(task.abort_handle()) })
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
