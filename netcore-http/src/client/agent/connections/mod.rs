//! The connections of one client on one loop, and how an exchange finds one.
//!
//! A [`Pool`] has a [`host`] for each origin. A [`job`] waits in its host's line until a
//! [`carrier`] takes it: the last handler of an HTTP/1 connection, or of a new stream on a
//! [`multiplexed`] one. When none is on its way, the host begins an [`opening`]. A response may
//! announce an [`alternative`], which is tried beside them.

mod alternative;
mod carrier;
mod host;
mod hosts;
mod job;
mod multiplexed;
mod opening;
mod route;
mod switched;
mod witness;

use std::sync::Arc;

use http::Method;
pub(super) use job::{Answer, Deadline, Failure, Incoming, Order};
use netcore::{EventLoop, Result};
use parking_lot::Mutex;
use url::Url;

use self::host::Host;
use self::hosts::{Hosts, is_used};
use self::job::Outcome;
use self::route::Route;
use super::location::origin;
use super::settings::Settings;

pub(super) struct Pool {
    settings: Arc<Settings>,
    event_loop: EventLoop,
    hosts: Mutex<Hosts>,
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
        if let Some(host) = hosts.call(origin(url), upgrades) {
            return Ok(host);
        }
        let host = Host::new(Route::new(&self.settings, &self.event_loop, url, upgrades)?);
        hosts.make_room(self.settings.max_origins);
        hosts.add(origin(url), upgrades, host.clone());
        Ok(host)
    }

    /// Closes each connection as soon as it has no call.
    pub(super) fn close(&self) {
        let hosts = std::mem::take(&mut *self.hosts.lock());
        hosts.all().for_each(Host::close);
    }
}
