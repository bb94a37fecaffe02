//! Shutting down on SIGINT and SIGTERM.

use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::future::block_on;
use crate::task::JoinHandle;
use crate::{EventLoopGroup, Result};

/// Catches SIGINT and SIGTERM from the moment that it is made. A second signal ends the process
/// at once, so a shutdown that hangs can still be interrupted.
///
/// Make it before you announce that the server is up, so that no signal is missed.
///
/// ```no_run
/// use std::time::Duration;
/// use netcore::{EventLoopGroup, ShutdownSignal};
///
/// let signal = ShutdownSignal::new()?;
/// let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(0)?);
/// // Bind servers here.
/// signal.shut_down(&[&boss, &workers], Duration::from_secs(10))?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Debug)]
pub struct ShutdownSignal(Option<JoinHandle<()>>);

impl ShutdownSignal {
    /// Installs the signal handlers, which stay for the life of the process. In a simulation it
    /// installs none, and no signal comes.
    ///
    /// # Errors
    /// If the system has no thread or descriptor to spare.
    pub fn new() -> Result<Self> {
        if crate::testing::simulated::is_simulated() {
            return Ok(Self(None));
        }
        let mut signals = Signals::new([SIGINT, SIGTERM])?;
        let (reply, received) = crate::task::pair(None);
        thread::Builder::new().name("netcore-signal".into()).spawn(move || {
            let mut signals = signals.forever();
            signals.next();
            reply.send(Ok(()));
            if let Some(second) = signals.next() {
                let _ = signal_hook::low_level::emulate_default_handler(second);
            }
        })?;
        Ok(Self(Some(received)))
    }

    /// Completes when a signal has come.
    pub async fn received(self) {
        let Some(received) = self.0 else { return std::future::pending().await };
        let _ = received.await;
    }

    /// Blocks until a signal has come.
    ///
    /// # Errors
    /// [`Error::WouldDeadlock`](crate::Error::WouldDeadlock) on an event loop's thread.
    pub fn wait(self) -> Result<()> {
        block_on(self.received(), None)
    }

    /// Blocks until a signal has come, then [shuts down](EventLoopGroup::shutdown_gracefully)
    /// each group in turn, all within `limit`. Name the boss before its workers.
    ///
    /// # Errors
    /// As [`wait`](Self::wait).
    pub fn shut_down(self, groups: &[&EventLoopGroup], limit: Duration) -> Result<()> {
        self.wait()?;
        let start = std::time::Instant::now();
        groups.iter().try_for_each(|group| {
            group.shutdown_gracefully(limit.saturating_sub(start.elapsed())).wait()
        })
    }
}
