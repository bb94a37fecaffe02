//! Whose a request is, and what it is called in logs.

use std::net::IpAddr;

use tracing::Span;

use super::Request;
use crate::web::included::request_id::Id;
use crate::web::included::trace::OwnSpan;
use crate::web::proxies::Forwarded;

/// # Behind a proxy
impl Request {
    /// The client's address: the peer's, unless that is a [trusted proxy](crate::web::TrustedProxies). If a
    /// proxy does not say whom it serves, it is that proxy's own. A Unix socket has none.
    pub fn client_address(&self) -> Option<IpAddr> {
        let peer = || Some(self.peer_address()?.socket_addr()?.ip().to_canonical());
        self.forwarded().and_then(|told| told.client).or_else(peer)
    }

    #[inline]
    pub(in crate::web) fn forwarded(&self) -> Option<&Forwarded> {
        let proxies = self.site().proxies.as_ref()?;
        Some(self.exchange.forwarded(|| proxies.read(self)))
    }

    #[inline]
    pub(in crate::web) fn forwarded_host(&self) -> Option<&str> {
        self.forwarded()?.host.as_deref()
    }
}

/// # For logs
impl Request {
    /// The id that [`RequestIds`](crate::web::RequestIds) has given it.
    pub fn id(&self) -> Option<String> {
        self.extension().map(|Id(id)| id)
    }

    /// The span that [`Trace`](crate::web::Trace) has made for it, for work that runs elsewhere.
    pub fn span(&self) -> Option<Span> {
        self.extension().map(|OwnSpan(span)| span)
    }
}
