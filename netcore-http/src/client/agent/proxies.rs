//! Which proxy a URL goes through, if any.

use std::env;
use std::net::IpAddr;

use ipnet::IpNet;
use netcore::proxy::Proxy;
use url::{Host, Url};

use super::error::ClientFault;
use super::location::{basic, censored, take_credentials};

/// A proxy, as its URL describes it.
#[derive(Clone)]
pub(super) struct Via {
    pub(super) tunnel: Proxy,
    /// An HTTP proxy takes plain requests itself, with this `Proxy-Authorization`.
    pub(super) relay: Option<(netcore::Address, Option<String>)>,
}

impl Via {
    /// As with curl, a bare `host:port` is an HTTP proxy.
    pub(super) fn parse(text: &str) -> Result<Self, ClientFault> {
        let text = text.trim();
        let full = if text.contains("://") { text.into() } else { format!("http://{text}") };
        let via = Url::parse(&full).ok().and_then(Self::of);
        via.ok_or_else(|| ClientFault::InvalidProxy(censored(text)))
    }

    fn of(mut url: Url) -> Option<Self> {
        let credentials = take_credentials(&mut url);
        let place = (url.host_str()?, url.port_or_known_default().unwrap_or(1080));
        let address = netcore::ToAddress::to_address(&place).ok()?;
        let (mut tunnel, relay) = match url.scheme() {
            "http" => {
                let login = credentials.as_ref().map(|(user, password)| basic(user, password));
                (Proxy::http(&address).ok()?, Some((address, login)))
            }
            "socks5" | "socks5h" => (Proxy::socks5(address).ok()?, None),
            _ => return None,
        };
        if let Some((user, password)) = credentials {
            tunnel = tunnel.credentials(user, password);
        }
        Some(Self { tunnel, relay })
    }
}

/// A variable that names no usable proxy fails only the calls that would go through it.
#[derive(Default)]
pub(super) struct Proxies {
    http: Option<Result<Via, ClientFault>>,
    https: Option<Result<Via, ClientFault>>,
    exempt: Vec<Exemption>,
}

impl Proxies {
    pub(super) fn all_through(via: Via) -> Self {
        Self { http: Some(Ok(via.clone())), https: Some(Ok(via)), exempt: Vec::new() }
    }

    /// A simulated host does not share the environment of the real one.
    pub(super) fn from_environment() -> Self {
        let is_real = !netcore::__private::is_simulated();
        Self::from_variables(|name| env::var(name).ok().filter(|_| is_real))
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let first = |names: &[&str]| {
            names.iter().filter_map(|name| variable(name)).find(|value| !value.trim().is_empty())
        };
        let via = |own: &[&str]| {
            first(own).or_else(|| first(&["all_proxy", "ALL_PROXY"])).map(|text| Via::parse(&text))
        };
        // Under CGI, a request's `Proxy` header becomes HTTP_PROXY.
        let is_cgi = variable("REQUEST_METHOD").is_some();
        let exempt = first(&["no_proxy", "NO_PROXY"]).unwrap_or_default();
        Self {
            http: via(if is_cgi { &["http_proxy"] } else { &["http_proxy", "HTTP_PROXY"] }),
            https: via(&["https_proxy", "HTTPS_PROXY"]),
            exempt: exempt
                .split([',', ';', ' ', '\t', '\r', '\n'])
                .filter_map(Exemption::parse)
                .collect(),
        }
    }

    pub(super) fn choose(&self, url: &Url) -> Result<Option<Via>, ClientFault> {
        let via = if url.scheme() == "https" { &self.https } else { &self.http };
        via.clone().filter(|_| !self.exempt.iter().any(|rule| rule.covers(url))).transpose()
    }
}

/// An entry of `NO_PROXY`.
struct Exemption {
    hosts: Hosts,
    port: Option<u16>,
}

enum Hosts {
    All,
    Network(IpNet),
    /// With its subdomains.
    Domain(String),
}

impl Exemption {
    fn parse(entry: &str) -> Option<Self> {
        let network = |text: &str| {
            let text = text.trim_matches(['[', ']']);
            text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
        };
        let (host, port) = match entry.rsplit_once(':') {
            Some((host, port)) if network(entry).is_none() => (host, Some(port.parse().ok()?)),
            _ => (entry, None),
        };
        let hosts = match network(host) {
            Some(network) => Hosts::Network(network),
            None if host == "*" => Hosts::All,
            None => {
                let name = host.trim_start_matches('*').trim_matches('.');
                Hosts::Domain(Host::parse(name).ok()?.to_string())
            }
        };
        Some(Self { hosts, port })
    }

    fn covers(&self, url: &Url) -> bool {
        let has_host = match (&self.hosts, url.host()) {
            (Hosts::All, _) => true,
            (Hosts::Network(network), Some(Host::Ipv4(ip))) => network.contains(&IpAddr::V4(ip)),
            (Hosts::Network(network), Some(Host::Ipv6(ip))) => network.contains(&IpAddr::V6(ip)),
            (Hosts::Domain(domain), Some(Host::Domain(name))) => {
                let before = name.trim_end_matches('.').strip_suffix(domain);
                before.is_some_and(|before| before.is_empty() || before.ends_with('.'))
            }
            _ => false,
        };
        has_host && self.port.is_none_or(|port| url.port_or_known_default() == Some(port))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The port of the HTTP proxy that is chosen.
    fn chosen(variables: &[(&str, &str)], url: &str) -> Result<Option<u16>, ClientFault> {
        let variable = |name: &str| {
            variables.iter().find(|(own, _)| *own == name).map(|(_, value)| value.to_string())
        };
        let via = Proxies::from_variables(variable).choose(&url.parse().unwrap())?;
        Ok(via.map(|via| via.relay.unwrap().0.socket_addr().unwrap().port()))
    }

    #[test]
    fn the_variable_of_the_scheme_wins_and_lower_case_before_upper() {
        let all = [
            ("ALL_PROXY", "127.0.0.1:1"),
            ("HTTP_PROXY", "http://127.0.0.1:2/"),
            ("https_proxy", ""),
            ("http_proxy", " http://127.0.0.1:3 "),
        ];
        assert_eq!(chosen(&all, "http://a.test"), Ok(Some(3)));
        assert_eq!(chosen(&all[..3], "http://a.test"), Ok(Some(2)));
        assert_eq!(chosen(&all, "https://a.test"), Ok(Some(1)));
        assert_eq!(chosen(&all[1..], "https://a.test"), Ok(None));
        assert_eq!(chosen(&[all[1], ("REQUEST_METHOD", "GET")], "http://a.test"), Ok(None));
    }

    #[test]
    fn no_proxy_takes_domains_addresses_networks_and_ports() {
        let list = "A.test, .b.test,*.c.test,,d.test:81 10.0.0.0/8,::1,[::2]:81,192.0.2.1";
        let is_direct = |list, host: &str| {
            let variables = [("all_proxy", "127.0.0.1:1"), ("NO_PROXY", list)];
            chosen(&variables, &format!("http://{host}/")) == Ok(None)
        };
        for host in "a.test x.a.test. b.test x.c.test d.test:81 10.1.2.3 [::1]:8 [::2]:81 192.0.2.1"
            .split(' ')
        {
            assert!(is_direct(list, host), "{host}");
        }
        for host in ["xa.test", "a.test.x", "d.test", "11.0.0.1", "[::2]", "192.0.2.10"] {
            assert!(!is_direct(list, host) && is_direct("*", host), "{host}");
        }
    }

    #[test]
    fn a_proxy_that_cannot_be_used_is_never_passed_over_and_keeps_its_password() {
        let variables = [("https_proxy", "ftp://ada:se/cret@p.test")];
        let refusal = ClientFault::InvalidProxy("ftp://p.test".into());
        assert_eq!(chosen(&variables, "https://a.test"), Err(refusal));
        assert_eq!(chosen(&variables, "http://a.test"), Ok(None));
    }
}
