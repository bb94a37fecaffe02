//! Which proxies are believed, and what they say of a request.

mod hops;

use std::net::IpAddr;
use std::sync::{Arc, Once};

use http::uri::Authority;
use ipnet::{IpNet, Ipv4Net};
use netcore::Address;

use self::hops::Hop;
use super::{Request, SetupError};

/// How many proxies in a row are looked through.
const MAX_HOPS: usize = 32;

/// The proxies whose word is taken for a client's address, scheme and host.
///
/// The addresses in the header are read from the right, and the first that is not trusted is the
/// client's. So what a client has written there itself counts for nothing, and neither does any of
/// these headers on a connection that is not from a trusted proxy.
///
/// ```
/// use netcore_http::web::{TrustedProxies, WebServer};
///
/// let server = WebServer::new()
///     .trust_proxies(TrustedProxies::new(["127.0.0.1", "10.0.0.0/8"])?)
///     .get("/", async |req| format!("{:?} asks for {}", req.client_address(), req.url()));
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TrustedProxies {
    networks: Vec<IpNet>,
    trusts_unix: bool,
    headers: Option<ProxyHeaders>,
    guess_warning: Arc<Once>,
}

/// The headers that a proxy writes. It passes on those of the other kind as the client sent them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProxyHeaders {
    /// `Forwarded` (RFC 7239).
    Forwarded,
    /// `X-Forwarded-For`, `-Proto` and `-Host`, and `-Port` for a `-Host` that has no port.
    XForwarded,
}

/// What trusted proxies say of a request.
#[derive(Default)]
pub(super) struct Forwarded {
    pub(super) client: Option<IpAddr>,
    pub(super) is_secure: Option<bool>,
    pub(super) host: Option<String>,
}

impl TrustedProxies {
    /// Trusts each of `proxies`: an address, a network such as `10.0.0.0/8`, or `unix` for any
    /// peer on a Unix socket.
    ///
    /// # Errors
    /// If one is none of these.
    pub fn new(proxies: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, SetupError> {
        let guess_warning = Arc::new(Once::new());
        let mut this =
            Self { networks: Vec::new(), trusts_unix: false, headers: None, guess_warning };
        for proxy in proxies {
            match proxy.as_ref().trim() {
                "unix" => this.trusts_unix = true,
                text => this.networks.push(network(text).ok_or_else(|| {
                    let cause = "is not an address, a network such as 10.0.0.0/8, or `unix`";
                    SetupError::setting("trusted proxies", format!("{text:?} {cause}"))
                })?),
            }
        }
        Ok(this)
    }

    /// Reads only these headers. By default `Forwarded` is read if the request has that and no
    /// `X-Forwarded-For`, which nearly every proxy writes. **If yours writes only `Forwarded`,
    /// say so here**, or a client can choose its address by sending `X-Forwarded-For`. The log
    /// warns of that, the first time that the default reads `Forwarded`.
    pub fn headers(self, headers: ProxyHeaders) -> Self {
        Self { headers: Some(headers), ..self }
    }

    fn trusts(&self, address: IpAddr) -> bool {
        self.networks.iter().any(|network| network.contains(&address))
    }

    pub(super) fn read(&self, request: &Request) -> Forwarded {
        let headers = request.exchange.head.headers();
        let own_end = || request.channel()?.local_address();
        let is_trusted = match request.peer_address() {
            Some(Address::Ip(peer)) => self.trusts(peer.ip().to_canonical()),
            // The client of a Unix socket rarely has an address.
            _ => self.trusts_unix && matches!(own_end(), Some(Address::Unix(_))),
        };
        let is_standard = self.headers.map_or_else(
            || headers.contains("forwarded") && !headers.contains("x-forwarded-for"),
            |kind| kind == ProxyHeaders::Forwarded,
        );
        if is_trusted && is_standard && self.headers.is_none() {
            self.guess_warning.call_once(|| warn_of_guess(request));
        }
        match (is_trusted, is_standard) {
            (false, _) => Forwarded::default(),
            (true, true) => self.follow(hops::forwarded(headers)),
            (true, false) => self.follow(hops::x_forwarded(headers)),
        }
    }

    /// Goes outward from the nearest proxy, for as long as the writer of a hop is trusted.
    fn follow<'a>(&self, hops: impl Iterator<Item = Hop<'a>>) -> Forwarded {
        let mut told = Forwarded::default();
        for hop in hops.take(MAX_HOPS) {
            told.client = hop.client.or(told.client);
            told.is_secure = hop.scheme.as_deref().and_then(is_secure).or(told.is_secure);
            told.host = hop.host.and_then(|name| host(&name, hop.port)).or(told.host);
            if !hop.client.is_some_and(|client| self.trusts(client)) {
                break;
            }
        }
        told
    }
}

/// A request with both kinds does not show which the proxy wrote. This one shows that the proxy
/// does not write the kind that would win.
#[cold]
fn warn_of_guess(request: &Request) {
    tracing::warn!(
        target: "netcore_http::web",
        proxy = request.peer_address().map(tracing::field::display),
        "a trusted proxy has sent Forwarded and no X-Forwarded-For, so a client can choose its \
         address by sending that: have the proxy set it, or else call \
         TrustedProxies::headers(ProxyHeaders::Forwarded)"
    );
}

fn network(text: &str) -> Option<IpNet> {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok()?;
    // A network of IPv4-mapped addresses stands for those of IPv4, as peers are compared.
    match (network, network.addr().to_canonical(), network.prefix_len().checked_sub(96)) {
        (IpNet::V6(_), IpAddr::V4(plain), Some(len)) => Some(Ipv4Net::new(plain, len).ok()?.into()),
        _ => Some(network),
    }
}

fn is_secure(scheme: &str) -> Option<bool> {
    let known = [("https", true), ("wss", true), ("http", false), ("ws", false)];
    known.iter().find(|(name, _)| scheme.eq_ignore_ascii_case(name)).map(|&(_, secure)| secure)
}

fn host(name: &str, port: Option<u16>) -> Option<String> {
    let authority = name.parse::<Authority>().ok().filter(|_| !name.contains('@'))?;
    Some(match port {
        Some(port) if authority.port().is_none() && !matches!(port, 80 | 443) => {
            format!("{name}:{port}")
        }
        _ => name.into(),
    })
}
