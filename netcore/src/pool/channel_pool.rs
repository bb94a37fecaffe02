//! A bounded pool of channels to one peer.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::ops::Deref;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use parking_lot::Mutex;

use super::PoolOptions;
use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::event_loop::{EventLoop, EventLoopGroup};
use crate::future::{ChannelFuture, Pending};
use crate::task::timeout;

/// Why a [`ChannelPool`] gave no channel.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError {
    /// Every channel is leased, and as many as may are waiting for one.
    #[error("every channel of the pool is in use, and its limit of {limit} are waiting for one")]
    #[non_exhaustive]
    Full {
        /// How many may wait.
        limit: usize,
    },
    /// The pool was closed.
    #[error("the pool is closed")]
    Closed,
}

impl From<PoolError> for Error {
    fn from(error: PoolError) -> Self {
        Self::other(error)
    }
}

/// A bounded set of channels to one peer, each lent to one user at a time. Clones are the same
/// pool, and work from any thread. See the [module](super) for an example.
///
/// A channel that closed while it was idle is never lent. The peer can still close one just as a
/// request sets out, so be ready to repeat a request that is safe to repeat.
#[derive(Clone)]
#[doc(alias = "FixedChannelPool")]
pub struct ChannelPool(Arc<Shared>);

struct Shared {
    connect: Box<dyn Fn() -> ChannelFuture + Send + Sync>,
    event_loop: EventLoop,
    options: PoolOptions,
    state: Mutex<State>,
}

/// A channel is opened only for a lease that finds none idle, so bounding leases bounds channels.
#[derive(Default)]
struct State {
    leases: usize,
    /// With the time of their release, oldest first.
    idle: VecDeque<(Channel, Instant)>,
    /// By ticket, so that they are served in order.
    waiters: BTreeMap<u64, Option<Waker>>,
    tickets: u64,
    sweep_scheduled: bool,
    closed: bool,
}

impl State {
    fn first_waker(&mut self) -> Option<Waker> {
        self.waiters.first_entry()?.get_mut().take()
    }
}

impl ChannelPool {
    /// A pool that opens channels with `connect`, and keeps its time on one of `loops`.
    pub fn new(
        loops: impl Into<EventLoopGroup>,
        options: PoolOptions,
        connect: impl Fn() -> ChannelFuture + Send + Sync + 'static,
    ) -> Self {
        let (connect, event_loop) = (Box::new(connect), loops.into().next().clone());
        Self(Arc::new(Shared { connect, event_loop, options, state: Mutex::default() }))
    }

    /// Lends the channel that was released last, or opens one, or waits its turn for one.
    ///
    /// It fails with a [`PoolError`], [`Error::TimedOut`], or the error of the connect.
    pub fn acquire(&self) -> Pending<Lease> {
        let (event_loop, limit) = (&self.0.event_loop, self.0.options.acquire_timeout);
        match Ticket::take(&self.0) {
            Ok(ticket) => {
                Pending::spawn(event_loop, async move { timeout(limit, ticket.redeem()).await? })
            }
            Err(refusal) => Pending::failed(event_loop, refusal.into()),
        }
    }

    /// How many open channels wait to be lent.
    pub fn idle_channels(&self) -> usize {
        self.0.state.lock().idle.iter().filter(|(channel, _)| channel.is_active()).count()
    }

    /// Closes the idle channels, and the leased ones as they come back. Those who wait for a
    /// channel fail. Dropping the last clone and the last lease closes the idle channels too.
    pub fn close(&self) {
        let mut state = self.0.state.lock();
        state.closed = true;
        let (idle, waiters) = (mem::take(&mut state.idle), mem::take(&mut state.waiters));
        drop(state);
        idle.into_iter().for_each(|(channel, _)| drop(channel.close()));
        waiters.into_values().flatten().for_each(Waker::wake);
    }
}

impl Shared {
    fn sweep_after(self: &Arc<Self>, delay: Duration) {
        let pool = Arc::downgrade(self);
        self.event_loop.schedule(delay, move || Self::sweep(&pool));
    }

    fn sweep(pool: &Weak<Self>) {
        let Some(pool) = pool.upgrade() else { return };
        let (limit, mut state) = (pool.options.idle_timeout, pool.state.lock());
        let now = pool.event_loop.now();
        let idle_for = |since: &Instant| now.saturating_duration_since(*since);
        let due = state.idle.iter().take_while(|(_, since)| idle_for(since) >= limit).count();
        let expired: Vec<_> = state.idle.drain(..due).collect();
        let next = state.idle.front().map(|(_, since)| limit.saturating_sub(idle_for(since)));
        state.sweep_scheduled = next.is_some();
        drop(state);
        expired.into_iter().for_each(|(channel, _)| drop(channel.close()));
        if let Some(delay) = next {
            pool.sweep_after(delay);
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.state.get_mut().idle.drain(..).for_each(|(channel, _)| drop(channel.close()));
    }
}

/// A place in the queue for a lease.
struct Ticket {
    pool: Arc<Shared>,
    number: u64,
}

impl Ticket {
    fn take(pool: &Arc<Shared>) -> Result<Self, PoolError> {
        let (options, mut state) = (&pool.options, pool.state.lock());
        let capacity = options.max_channels.saturating_add(options.max_waiters);
        if state.closed {
            return Err(PoolError::Closed);
        } else if state.leases + state.waiters.len() >= capacity {
            return Err(PoolError::Full { limit: options.max_waiters });
        }
        state.tickets += 1;
        let number = state.tickets;
        state.waiters.insert(number, None);
        Ok(Self { pool: pool.clone(), number })
    }

    /// When its turn has come, takes a lease's place, and an idle channel if there is one.
    fn poll_turn(&self, waker: &Waker) -> Poll<Result<Option<Channel>, PoolError>> {
        let mut state = self.pool.state.lock();
        let is_first = state.waiters.keys().next() == Some(&self.number);
        if state.closed {
            return Poll::Ready(Err(PoolError::Closed));
        } else if !is_first || state.leases >= self.pool.options.max_channels {
            state.waiters.insert(self.number, Some(waker.clone()));
            return Poll::Pending;
        }
        state.waiters.remove(&self.number);
        state.leases += 1;
        let mut newest_first = std::iter::from_fn(|| state.idle.pop_back());
        Poll::Ready(Ok(newest_first.find(|(idle, _)| idle.is_active()).map(|(idle, _)| idle)))
    }

    async fn redeem(self) -> Result<Lease> {
        let idle = poll_fn(|cx| self.poll_turn(cx.waker())).await?;
        let place = Place(self.pool.clone());
        drop(self);
        if let Some(channel) = idle {
            return Ok(Lease { channel, released: false, place });
        }
        let connected = (place.0.connect)();
        // If this future is dropped, so is the lease, which closes the channel.
        let lease = Lease { channel: connected.channel().clone(), released: false, place };
        connected.await.map(|_| lease)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.pool.state.lock();
        state.waiters.remove(&self.number);
        let next = state.first_waker();
        drop(state);
        next.into_iter().for_each(Waker::wake);
    }
}

/// One of the pool's leases, which goes to the next waiter when this is dropped.
struct Place(Arc<Shared>);

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.leases -= 1;
        let next = state.first_waker();
        drop(state);
        next.into_iter().for_each(Waker::wake);
    }
}

/// A channel on loan from a [`ChannelPool`]. It has all the methods of [`Channel`].
///
/// [`release`](Self::release) it once its last response has ended. One that is only dropped, as by
/// an early return or a timeout, is closed, since an exchange may be half done.
pub struct Lease {
    channel: Channel,
    released: bool,
    place: Place,
}

impl Lease {
    /// Gives the channel back for the next user.
    pub fn release(mut self) {
        let pool = &self.place.0;
        let mut state = pool.state.lock();
        if self.channel.is_active() && !state.closed {
            self.released = true;
            state.idle.push_back((self.channel.clone(), pool.event_loop.now()));
            let is_scheduled = mem::replace(&mut state.sweep_scheduled, true);
            drop(state);
            if !is_scheduled {
                pool.sweep_after(pool.options.idle_timeout);
            }
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.released {
            self.channel.close();
        }
    }
}

impl Deref for Lease {
    type Target = Channel;

    fn deref(&self) -> &Channel {
        &self.channel
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Lease").field(&self.channel).finish()
    }
}

impl fmt::Debug for ChannelPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.0.state.lock();
        f.debug_struct("ChannelPool")
            .field("leased", &state.leases)
            .field("idle", &state.idle.len())
            .field("waiting", &state.waiters.len())
            .finish_non_exhaustive()
    }
}
