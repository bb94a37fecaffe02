//! The connections of one client on one loop, and how an exchange finds one.
//!
//! A [`Pool`] has a [`host`] for each origin. A [`job`] waits in its host's line until a
//! [`carrier`] takes it: the last handler of an HTTP/1 connection, or of a new stream on a
//! [`multiplexed`] one. When none is on its way, the host begins an [`opening`].

mod carrier;
mod host;
mod job;
mod multiplexed;
mod opening;
mod route;
mod switched;

use std::collections::BTreeMap;
use std::sync::Arc;

use http::Method;
pub(super) use job::{Answer, Deadline, Failure, Incoming, Order};
use netcore::{EventLoop, Result};
use parking_lot::Mutex;
use url::Url;

use self::host::Host;
use self::job::Outcome;
use self::route::Route;
use super::location::origin;
use super::settings::Settings;

pub(super) struct Pool {
    settings: Arc<Settings>,
    event_loop: EventLoop,
    hosts: Mutex<Hosts>,
}

/// By origin.
#[derive(Default)]
struct Hosts {
    usual: BTreeMap<Box<str>, Arc<Host>>,
    /// For requests that take their connection over, as only HTTP/1 allows.
    upgrading: BTreeMap<Box<str>, Arc<Host>>,
    /// How many there were when those without a connection were last forgotten.
    kept: usize,
}

impl Hosts {
    fn all(&self) -> impl Iterator<Item = &Arc<Host>> {
        self.usual.values().chain(self.upgrading.values())
    }

    fn forget_unused(&mut self) {
        if self.usual.len() + self.upgrading.len() > 2 * self.kept + 16 {
            self.usual.retain(|_, host| is_used(host));
            self.upgrading.retain(|_, host| is_used(host));
            self.kept = self.all().count();
        }
    }
}

/// Each connection holds its host, from the moment that it begins to open.
fn is_used(host: &Arc<Host>) -> bool {
    Arc::strong_count(host) > 1
}

impl Pool {
    pub(super) fn new(settings: Arc<Settings>, event_loop: EventLoop) -> Self {
        Self { settings, event_loop, hosts: Mutex::default() }
    }

    pub(super) fn is_for(&self, settings: &Arc<Settings>, event_loop: &EventLoop) -> bool {
        Arc::ptr_eq(&self.settings, settings) && self.event_loop == *event_loop
    }

    /// Whether its loop is ending, and it has nothing open there.
    pub(super) fn is_spent(&self) -> bool {
        self.event_loop.is_shutting_down() && !self.hosts.lock().all().any(is_used)
    }

    /// Starts an exchange with the origin of `url`.
    pub(super) fn submit(&self, url: &Url, order: Order) -> Result<Outcome> {
        let head = &order.head;
        let upgrades = head.method() == Method::CONNECT || head.headers().contains("upgrade");
        let host = self.host(url, upgrades)?;
        let (job, outcome) = job::new(order);
        host.submit(job);
        Ok(outcome)
    }

    fn host(&self, url: &Url, upgrades: bool) -> Result<Arc<Host>> {
        let mut hosts = self.hosts.lock();
        if let Some(host) =
            (if upgrades { &hosts.upgrading } else { &hosts.usual }).get(origin(url))
        {
            return Ok(host.clone());
        }
        hosts.forget_unused();
        let host = Host::new(Route::new(&self.settings, &self.event_loop, url, upgrades)?);
        let map = if upgrades { &mut hosts.upgrading } else { &mut hosts.usual };
        map.insert(origin(url).into(), host.clone());
        Ok(host)
    }

    /// Closes each connection as soon as it has no call.
    pub(super) fn close(&self) {
        let hosts = std::mem::take(&mut *self.hosts.lock());
        hosts.all().for_each(Host::close);
    }
}
