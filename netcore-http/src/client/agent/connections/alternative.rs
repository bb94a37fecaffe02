//! What a host knows of the protocol that its origin announces in `Alt-Svc`, and whether that works.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::route::Route;
use crate::alt_svc::offers::{clears, offers, seconds};
use crate::client::agent::protocol::ClientProtocol;
use crate::message::Headers;

/// How long TCP is used after a failure. It doubles with each further one, up to about an hour.
const FIRST_REST: Duration = Duration::from_secs(60);
const MOST_DOUBLINGS: u32 = 6;

/// Another port of the origin's own host. An offer of another host is not followed.
#[derive(Clone)]
pub(super) struct Service {
    pub(super) protocol: Arc<dyn ClientProtocol>,
    pub(super) port: u16,
    until: Instant,
}

impl Service {
    /// The best that `headers` announce and the client speaks.
    pub(super) fn announced(route: &Route, headers: &Headers, now: Instant) -> Option<Self> {
        let values = || headers.get_all("alt-svc").filter_map(|value| str::from_utf8(value).ok());
        if values().any(clears) {
            return None;
        }
        // An offer's time runs from when its response was made, which a cache may have kept since.
        let age = headers.get_str("age").and_then(seconds).unwrap_or_default();
        let own_host = route.origin.host_str()?;
        values().flat_map(offers).find_map(|offer| {
            let is_here = offer.host.is_empty() || offer.host.eq_ignore_ascii_case(own_host);
            let protocol =
                route.protocols.iter().find(|it| it.alt_svc() == Some(offer.protocol))?;
            (is_here && offer.max_age > age).then(|| Self {
                protocol: protocol.clone(),
                port: offer.port,
                until: now + (offer.max_age - age),
            })
        })
    }
}

#[derive(Default)]
pub(super) struct Alternative {
    standing: Standing,
    /// How many have come in a row.
    failures: u32,
}

#[derive(Default)]
enum Standing {
    #[default]
    Unknown,
    /// A connection is being tried, while calls go by TCP. It has what was announced last.
    OnTrial(Option<Service>),
    Proven(Service),
    Resting(Instant),
}

impl Alternative {
    /// Takes an announcement, or with `None` its withdrawal. Returns what to try now.
    pub(super) fn hear(
        &mut self,
        service: Option<Service>,
        is_in_use: bool,
        now: Instant,
    ) -> Option<Service> {
        match (&self.standing, service) {
            (Standing::OnTrial(_), latest) => self.standing = Standing::OnTrial(latest),
            (Standing::Resting(until), _) if now < *until => {}
            (_, None) => self.standing = Standing::Unknown,
            (_, Some(service)) if is_in_use => self.standing = Standing::Proven(service),
            (_, service) => {
                self.standing = Standing::OnTrial(service.clone());
                return service;
            }
        }
        None
    }

    /// What a new connection tries before TCP.
    pub(super) fn proven(&self, now: Instant) -> Option<Service> {
        let Standing::Proven(service) = &self.standing else { return None };
        (now < service.until).then(|| service.clone())
    }

    /// Whether the origin has taken back what is being tried.
    pub(super) fn is_withdrawn(&self) -> bool {
        matches!(self.standing, Standing::OnTrial(None))
    }

    pub(super) fn note_connection(&mut self) {
        if let Standing::OnTrial(latest) = &mut self.standing {
            self.standing = latest.take().map_or(Standing::Unknown, Standing::Proven);
        }
    }

    pub(super) fn note_answer(&mut self) {
        self.failures = 0;
    }

    /// It did not connect at once, as after a restart. The next announcement gets a trial.
    pub(super) fn doubt(&mut self) {
        if let Standing::Proven(_) = self.standing {
            self.standing = Standing::Unknown;
        }
    }

    pub(super) fn note_failure(&mut self, now: Instant) {
        if !matches!(self.standing, Standing::Resting(_)) {
            self.standing = Standing::Resting(now + FIRST_REST * (1 << self.failures));
            self.failures = (self.failures + 1).min(MOST_DOUBLINGS);
        }
    }
}
