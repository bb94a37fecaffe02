//! A limit on how often a client may ask.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::StatusCode;
use parking_lot::Mutex;

use crate::web::{Middleware, Next, Request, Response, SetupError, clock};

const MAX_PERIOD: Duration = Duration::from_secs(366 * 24 * 3600);

/// Answers 429 with `Retry-After` to a client that asks too often. It is a token bucket for each
/// key, which all loops and all clones share. A request that is refused takes no token.
///
/// ```
/// use std::time::Duration;
/// use netcore_http::web::{RequestRateLimit, WebServer};
///
/// let minute = Duration::from_secs(60);
/// let by_token = RequestRateLimit::new(600, minute).key(|req| req.header("authorization").map(String::from));
/// let server = WebServer::new().wrap_at("/login", RequestRateLimit::new(5, minute)).wrap_at("/api", by_token);
/// ```
#[derive(Clone)]
#[must_use]
pub struct RequestRateLimit {
    requests: u32,
    period: Duration,
    max_keys: usize,
    key: Arc<dyn Fn(&Request) -> u64 + Send + Sync>,
    buckets: Arc<Mutex<Buckets>>,
}

/// When a bucket is full again, and a serial number that orders those of one instant.
type Refill = (Instant, u64);

/// The buckets that are not full, by the hash of their key.
#[derive(Default)]
struct Buckets {
    by_key: HashMap<u64, Refill>,
    by_refill: BTreeMap<Refill, u64>,
    serial: u64,
}

impl RequestRateLimit {
    /// Allows `requests` at once, and from then on as many in each `period`, evenly spread. The key
    /// is the [client's address](Request::client_address), or for IPv6 its /64 network.
    pub fn new(requests: u32, period: Duration) -> Self {
        let (key, buckets) = (hashed(subscriber), Arc::default());
        Self { requests, period, max_keys: 100_000, key, buckets }
    }

    /// Counts by another key. If that is an `Option`, the requests with `None` share one bucket.
    pub fn key<K: Hash>(self, key: impl Fn(&Request) -> K + Send + Sync + 'static) -> Self {
        Self { key: hashed(key), buckets: Arc::default(), ..self }
    }

    /// How many keys are remembered, each in about 100 bytes whatever its length. Past that, the
    /// one whose bucket is fullest is forgotten, so a client that is over its limit outlasts
    /// every key that still has a token. The default is 100,000.
    pub fn max_keys(self, max_keys: usize) -> Self {
        Self { max_keys, ..self }
    }

    /// Takes a token, or says how long it is until there is one.
    fn take(&self, key: u64, now: Instant) -> Result<(), Duration> {
        let interval = self.period / self.requests;
        let Buckets { by_key, by_refill, serial } = &mut *self.buckets.lock();
        let full_at = by_key.get(&key).map_or(now, |&(full_at, _)| full_at.max(now)) + interval;
        let wait = (full_at - now).saturating_sub(interval * self.requests);
        if !wait.is_zero() {
            return Err(wait);
        }
        if let Some(earlier) = by_key.remove(&key) {
            by_refill.remove(&earlier);
        }
        // Each call adds one bucket at most, so taking two keeps up with no long sweep.
        for _ in 0..2 {
            let Some(fullest) = by_refill.first_entry() else { break };
            if fullest.key().0 <= now || by_key.len() >= self.max_keys {
                by_key.remove(&fullest.remove());
            }
        }
        *serial += 1;
        by_key.insert(key, (full_at, *serial));
        by_refill.insert((full_at, *serial), key);
        Ok(())
    }
}

/// The hash has a secret key, so nobody can make up a key that shares another's bucket.
fn hashed<K: Hash>(
    key: impl Fn(&Request) -> K + Send + Sync + 'static,
) -> Arc<dyn Fn(&Request) -> u64 + Send + Sync> {
    let secret = RandomState::new();
    Arc::new(move |request| secret.hash_one(key(request)))
}

/// One subscriber to IPv6 has a whole /64 to pick addresses from.
fn subscriber(request: &Request) -> Option<IpAddr> {
    request.client_address().map(|address| match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        v4 => v4,
    })
}

impl Middleware for RequestRateLimit {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        let Err(wait) = self.take((self.key)(&request), clock::now()) else {
            return next.run(request).await;
        };
        let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
        Response::plain(StatusCode::TOO_MANY_REQUESTS)
            .with_header("retry-after", seconds.to_string())
    }

    fn check(&self) -> Result<(), SetupError> {
        let cause = if self.requests == 0 {
            "it allows no request at all"
        } else if self.period.is_zero() || self.period > MAX_PERIOD {
            "the period must be more than zero, and a year at most"
        } else if self.max_keys == 0 {
            "max_keys is zero"
        } else {
            return Ok(());
        };
        Err(SetupError::setting("RequestRateLimit", cause))
    }
}

impl fmt::Debug for RequestRateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestRateLimit")
            .field("requests", &self.requests)
            .field("period", &self.period)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn remembered(limit: &RequestRateLimit) -> (usize, usize) {
        let buckets = limit.buckets.lock();
        (buckets.by_key.len(), buckets.by_refill.len())
    }

    #[test]
    fn a_flood_of_keys_stays_within_the_bound_and_frees_nobody() {
        let (limit, now) = (RequestRateLimit::new(2, MINUTE).max_keys(100), Instant::now());
        assert_eq!([0; 3].map(|key| limit.take(key, now)), [Ok(()), Ok(()), Err(MINUTE / 2)]);
        assert!((1..10_000).all(|key| limit.take(key, now).is_ok()));
        assert_eq!(remembered(&limit), (100, 100));
        assert_eq!(limit.take(0, now), Err(MINUTE / 2));
    }

    #[test]
    fn buckets_that_are_full_again_are_forgotten() {
        let (limit, now) = (RequestRateLimit::new(100, MINUTE), Instant::now());
        assert!((1..100).all(|key| limit.take(key, now).is_ok()));
        assert!((0..50).all(|_| limit.take(0, now + MINUTE).is_ok()));
        assert_eq!(remembered(&limit), (1, 1));
    }
}
