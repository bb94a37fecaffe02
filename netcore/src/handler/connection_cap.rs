//! A limit on how many connections are open.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::admission::{peer_ip, require_listener};
use crate::{Context, InboundHandler, Incoming, Result};

const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Closes connections beyond a limit at once, before they cost a channel, and warns of it once a
/// minute. It belongs in a server's [parent pipeline](crate::ServerBootstrap::handler).
///
/// Clones share one count, so make it outside the initializer, which runs for each listener.
///
/// ```
/// use netcore::handler::ConnectionCap;
/// use netcore::{EventLoopGroup, ServerBootstrap};
///
/// let (group, cap) = (EventLoopGroup::new(1)?, ConnectionCap::new(10_000).per_address(100));
/// let server = ServerBootstrap::new(&group, &group).handler(move |pipeline| {
///     pipeline.add_last("cap", cap.clone());
/// });
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "UniqueIpFilter")]
pub struct ConnectionCap {
    limit: usize,
    per_address: Option<usize>,
    count: Arc<Mutex<Count>>,
    warned_at: Option<Instant>,
}

#[derive(Debug, Default)]
struct Count {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

/// One connection's place in the count.
struct Seat(Arc<Mutex<Count>>, Option<IpAddr>);

impl ConnectionCap {
    /// Allows `limit` open connections.
    pub fn new(limit: usize) -> Self {
        Self { limit, per_address: None, count: Arc::default(), warned_at: None }
    }

    /// Allows each IP address at most `limit` of them. By default there is no such limit.
    pub fn per_address(mut self, limit: usize) -> Self {
        self.per_address = Some(limit);
        self
    }

    /// How many of the connections that it let in are open.
    pub fn open_connections(&self) -> usize {
        self.count.lock().total
    }

    fn seat(&self, address: Option<IpAddr>) -> Option<Seat> {
        let mut count = self.count.lock();
        let limited = address.zip(self.per_address);
        let held_by = |address| count.by_address.get(&address).copied().unwrap_or(0);
        if count.total >= self.limit || limited.is_some_and(|(ip, limit)| held_by(ip) >= limit) {
            return None;
        }
        count.total += 1;
        let address = limited.map(|(address, _)| address);
        if let Some(address) = address {
            *count.by_address.entry(address).or_default() += 1;
        }
        Some(Seat(self.count.clone(), address))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut count = self.0.lock();
        count.total -= 1;
        if let Some(address) = self.1
            && let Some(held @ 2..) = count.by_address.remove(&address)
        {
            count.by_address.insert(address, held - 1);
        }
    }
}

impl InboundHandler for ConnectionCap {
    type Message = Incoming;

    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        require_listener(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, mut connection: Incoming) -> Result<()> {
        if let Some(seat) = self.seat(peer_ip(&connection)) {
            connection.hold(seat);
            ctx.fire_read(connection);
        } else if self.warned_at.is_none_or(|then| ctx.now() - then >= WARNING_INTERVAL) {
            self.warned_at = Some(ctx.now());
            tracing::warn!(
                open = self.open_connections(),
                limit = self.limit,
                per_address = self.per_address,
                "{} is at its connection cap, and refused {connection:?}",
                ctx.channel(),
            );
        }
        Ok(())
    }
}
