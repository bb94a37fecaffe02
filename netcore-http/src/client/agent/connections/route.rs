//! How connections to one origin are made. It is settled once, when the origin is first called.

use std::sync::Arc;

use netcore::proxy::Proxy;
#[cfg(feature = "tls")]
use netcore::tls::TlsClient;
use netcore::{Address, Bootstrap, ChannelFuture, ChannelOptions, EventLoop, Result, ToAddress};
use url::{Position, Url};

use crate::RequestHead;
use crate::client::agent::protocol::{ClientProtocol, Destination};
use crate::client::agent::proxies::Via;
use crate::client::agent::settings::{Reach, Settings};
use crate::h1::ClientOptions;
use crate::rules::limits::Limits;

pub(super) struct Route {
    pub(super) settings: Arc<Settings>,
    pub(super) event_loop: EventLoop,
    pub(super) origin: Url,
    pub(super) way: Way,
    /// Those that may be spoken here, the best first.
    pub(super) protocols: Vec<Arc<dyn ClientProtocol>>,
    #[cfg(feature = "tls")]
    pub(super) tls: Option<TlsClient>,
}

pub(super) enum Way {
    Direct(Address),
    Fixed(Address),
    Tunnel(Proxy, Address),
    /// An HTTP proxy takes the requests themselves, with this `Proxy-Authorization`.
    Relay(Address, Option<String>),
    #[cfg(feature = "web-core")]
    Application(crate::web::Application),
}

impl Route {
    pub(super) fn new(
        settings: &Arc<Settings>,
        event_loop: &EventLoop,
        url: &Url,
        upgrades: bool,
    ) -> Result<Self> {
        let is_secure = url.scheme() == "https";
        let offered = if upgrades { &[][..] } else { &settings.protocols };
        let way = match &settings.reach {
            Reach::Fixed(address) => Way::Fixed(address.clone()),
            #[cfg(feature = "web-core")]
            Reach::Application(application) => Way::Application(application.clone()),
            Reach::Network(proxies) => {
                let port = url.port_or_known_default().unwrap_or_default();
                let target = (url.host_str().unwrap_or_default(), port).to_address()?;
                let is_plain = !is_secure && !upgrades && !offered.iter().any(|p| p.is_assumed());
                match proxies.choose(url)? {
                    None => Way::Direct(target),
                    Some(Via { relay: Some((at, login)), .. }) if is_plain => Way::Relay(at, login),
                    Some(Via { tunnel, .. }) => Way::Tunnel(tunnel, target),
                }
            }
        };
        let protocols = if way.is_in_process() { Vec::new() } else { offered.to_vec() };
        let needs_tls = is_secure && !way.is_in_process();
        #[cfg(not(feature = "tls"))]
        if needs_tls {
            return Err(crate::client::agent::error::ClientFault::NoTls.into());
        }
        Ok(Self {
            #[cfg(feature = "tls")]
            tls: needs_tls.then(|| offering(settings, &protocols)).transpose()?,
            settings: settings.clone(),
            event_loop: event_loop.clone(),
            origin: url.join("/").map_err(netcore::Error::other)?,
            way,
            protocols,
        })
    }

    /// Whether a connection may turn out to carry many calls at once.
    pub(super) fn may_multiplex(&self) -> bool {
        let is_secure = self.origin.scheme() == "https";
        self.protocols.iter().any(|protocol| is_secure || protocol.is_assumed())
    }

    /// Fits `head` for an HTTP proxy that takes it, if there is one. The target that it is given is
    /// made of `Host`, so any other than the origin would send the request elsewhere.
    pub(super) fn address_to_proxy(&self, head: &mut RequestHead) {
        let Way::Relay(_, login) = &self.way else { return };
        let headers = head.headers_mut();
        let authority = &self.origin[Position::BeforeHost..Position::AfterPort];
        if !headers.get_all("host").eq([authority.as_bytes()]) {
            headers.set(b"host", authority.as_bytes());
        }
        if let Some(login) = login {
            headers.set(b"proxy-authorization", login.as_bytes());
        }
    }

    fn options(&self) -> ChannelOptions {
        self.settings.options.clone().connect_timeout(self.settings.connect_timeout)
    }

    pub(super) fn bootstrap(&self) -> Bootstrap {
        Bootstrap::new(&self.event_loop).options(self.options().auto_read(false))
    }

    /// Whether `Alt-Svc` matters: only a certificate can vouch for another port, and a proxy carries
    /// only TCP.
    pub(super) fn follows_alt_svc(&self) -> bool {
        self.protocols.iter().any(|protocol| protocol.alt_svc().is_some())
            && matches!(self.way, Way::Direct(_))
            && self.origin.scheme() == "https"
    }

    /// Asks `protocol` for a connection of its own making, to the port that was `announced` if any.
    pub(super) fn connect_by(
        &self,
        protocol: &dyn ClientProtocol,
        announced: Option<u16>,
    ) -> Option<ChannelFuture> {
        let address = match (&self.way, announced) {
            (Way::Direct(_), Some(port)) => (self.origin.host_str()?, port).to_address().ok()?,
            (Way::Direct(at) | Way::Fixed(at @ (Address::Ip(_) | Address::Host(..))), _) => {
                at.clone()
            }
            _ => return None,
        };
        protocol.connect(&Destination {
            origin: &self.origin,
            event_loop: &self.event_loop,
            address: &address,
            is_announced: announced.is_some(),
            options: &self.options().auto_read(true),
            limits: &self.limits(),
            #[cfg(feature = "tls")]
            tls: self.tls.as_ref(),
        })
    }

    pub(super) fn http1_options(&self) -> ClientOptions {
        ClientOptions::new()
            .head_timeout(self.settings.head_timeout)
            .body_timeout(self.settings.stall_timeout)
            .write_timeout(self.settings.stall_timeout)
            .absolute_targets(matches!(self.way, Way::Relay(..)))
            .tls_ends_elsewhere(self.way.is_in_process())
    }

    pub(super) fn limits(&self) -> Limits {
        Limits {
            head_timeout: Some(self.settings.head_timeout),
            body_timeout: Some(self.settings.stall_timeout),
            write_timeout: Some(self.settings.stall_timeout),
            idle_timeout: Some(self.settings.idle_timeout.max(self.settings.connect_timeout)),
            ..Limits::default()
        }
    }
}

impl Way {
    fn is_in_process(&self) -> bool {
        !matches!(self, Self::Direct(_) | Self::Fixed(_) | Self::Tunnel(..) | Self::Relay(..))
    }
}

#[cfg(feature = "tls")]
fn offering(settings: &Settings, protocols: &[Arc<dyn ClientProtocol>]) -> Result<TlsClient> {
    let tls = settings.tls.get_or_init(|| Ok(TlsClient::new()?)).clone()?;
    Ok(tls.alpn(protocols.iter().filter_map(|protocol| protocol.alpn()).chain(["http/1.1"])))
}
