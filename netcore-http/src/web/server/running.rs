//! A server that is listening.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use netcore::{Address, Channel, EventLoopGroup, Result, ShutdownSignal, Termination, task};

/// A server that is listening, on loops of its own. A clone is another handle to it. Dropping
/// every handle leaves it serving until the process ends.
///
/// Awaiting it is the async form of [`wait`](Self::wait), and works on any runtime.
#[derive(Clone, Debug)]
#[must_use = "the server ends with the process: call `wait`, or await it"]
pub struct RunningServer {
    pub(super) address: Address,
    pub(super) listener: Channel,
    pub(super) boss: EventLoopGroup,
    pub(super) workers: EventLoopGroup,
    pub(super) shutdown_timeout: Duration,
}

impl RunningServer {
    /// The address that it is bound to, with the port that was picked for port 0.
    pub fn local_address(&self) -> &Address {
        &self.address
    }

    /// The listening channel.
    pub fn listener(&self) -> &Channel {
        &self.listener
    }

    /// The loops that serve the connections.
    pub fn workers(&self) -> &EventLoopGroup {
        &self.workers
    }

    /// Serves until SIGINT or SIGTERM, and then [shuts down](Self::shut_down) within the
    /// [shutdown timeout](super::Config::shutdown_timeout). It also returns once another handle
    /// has stopped the server.
    ///
    /// # Errors
    /// If signals cannot be caught, or on an event loop's thread.
    pub fn wait(&self) -> Result<()> {
        let signal = ShutdownSignal::new()?;
        // The task is dropped with its loop, which is how a stop from elsewhere ends the wait.
        match self.boss.next().spawn(signal.received()).wait() {
            Ok(()) => self.shut_down(self.shutdown_timeout),
            Err(_) => self.workers.termination().wait(),
        }
    }

    /// Serves until `stop` completes, and then [shuts down](Self::stop) within the
    /// [shutdown timeout](super::Config::shutdown_timeout). It also completes once another handle
    /// has stopped the server. It catches no signals, and can be awaited on any runtime.
    #[doc(alias = "with_graceful_shutdown")]
    pub async fn serve_until(self, stop: impl IntoFuture) {
        let (mut stop, mut ended) = (pin!(stop.into_future()), self.workers.termination());
        poll_fn(|cx| match stop.as_mut().poll(cx) {
            Poll::Ready(_) => Poll::Ready(()),
            Poll::Pending => Pin::new(&mut ended).poll(cx),
        })
        .await;
        self.stop(self.shutdown_timeout).await;
    }

    /// Like [`shut_down`](Self::shut_down), without blocking, so a handler may call it too. The
    /// shutdown goes on whether or not the future is awaited.
    pub fn stop(&self, deadline: Duration) -> Termination {
        let (start, boss) = (task::now(), self.boss.shutdown_gracefully(Duration::ZERO));
        for worker in self.workers.loops() {
            let (boss, own) = (boss.clone(), EventLoopGroup::from(worker));
            worker.spawn(async move {
                boss.await;
                own.shutdown_gracefully(deadline.saturating_sub(task::now() - start));
            });
        }
        self.workers.termination()
    }

    /// Stops accepting, lets requests in flight finish, and closes what is left at `deadline`.
    /// It blocks until the loops have ended. Requests that were waiting to be accepted are
    /// answered too.
    ///
    /// # Errors
    /// [`WouldDeadlock`](netcore::Error::WouldDeadlock) on an event loop's thread.
    pub fn shut_down(&self, deadline: Duration) -> Result<()> {
        let start = task::now();
        self.boss.shutdown_gracefully(Duration::ZERO).wait()?;
        self.workers.shutdown_gracefully(deadline.saturating_sub(task::now() - start)).wait()
    }
}

impl IntoFuture for RunningServer {
    type Output = Result<()>;
    type IntoFuture = Pin<Box<dyn Future<Output = Result<()>> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let signal = ShutdownSignal::new();
        Box::pin(async move {
            self.serve_until(signal?.received()).await;
            Ok(())
        })
    }
}
