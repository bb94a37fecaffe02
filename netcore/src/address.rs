//! Addresses of every transport.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use crate::{Error, Result};

/// One end of a channel. The kind of address chooses the transport.
///
/// As text it is `HOST:PORT`, `unix:PATH` or `local:NAME`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias = "SocketAddress")]
pub enum Address {
    /// An IPv4 or IPv6 address and a port.
    Ip(SocketAddr),
    /// A host name and a port. The name is resolved off the loop, when it is used.
    Host(Arc<str>, u16),
    /// The path of a Unix socket.
    Unix(Arc<Path>),
    /// A name in the in-process transport, which uses no socket.
    #[doc(alias = "LocalAddress")]
    Local(Arc<str>),
}

impl Address {
    /// The address of the Unix socket at `path`.
    pub fn unix(path: impl AsRef<Path>) -> Self {
        Self::Unix(path.as_ref().into())
    }

    /// The address of the in-process server called `name`.
    pub fn local(name: &str) -> Self {
        Self::Local(name.into())
    }

    /// The IP address and port, if this is [`Address::Ip`].
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        match self {
            Self::Ip(address) => Some(*address),
            _ => None,
        }
    }

    fn host_and_port(host: &str, port: u16) -> Option<Self> {
        let host = host.trim();
        let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        if let Ok(ip) = bare.parse() {
            return Some(Self::Ip(SocketAddr::new(ip, port)));
        }
        let in_a_name = |c: char| c.is_alphanumeric() || matches!(c, '-' | '.' | '_');
        (!host.is_empty() && host.chars().all(in_a_name)).then(|| Self::Host(host.into(), port))
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if let Ok(address) = text.parse() {
            return Ok(Self::Ip(address));
        }
        // "unix:80" and "local:80" are hosts; IPv6 without brackets is ambiguous.
        let host = text.split_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let address = match (host, text.split_once(':')) {
            (Some((host, port)), _) => Self::host_and_port(host, port),
            (_, Some(("unix", path))) if !path.is_empty() => Some(Self::unix(path)),
            (_, Some(("local", name))) if !name.is_empty() => Some(Self::local(name)),
            _ => None,
        };
        address.ok_or_else(|| Error::InvalidAddress(text.into()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Host(name, port) => write!(f, "{name}:{port}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Local(name) => write!(f, "local:{name}"),
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self::Ip(address)
    }
}

/// What can be bound or connected to: text, a host and a port, a [`SocketAddr`] or an
/// [`Address`]. Unlike [`std::net::ToSocketAddrs`], it never blocks.
pub trait ToAddress {
    /// Converts without resolving names.
    ///
    /// # Errors
    /// [`Error::InvalidAddress`] if the text is not an address.
    fn to_address(&self) -> Result<Address>;
}

impl ToAddress for Address {
    fn to_address(&self) -> Result<Address> {
        Ok(self.clone())
    }
}

impl ToAddress for str {
    fn to_address(&self) -> Result<Address> {
        self.parse()
    }
}

impl ToAddress for String {
    fn to_address(&self) -> Result<Address> {
        self.parse()
    }
}

impl ToAddress for (&str, u16) {
    fn to_address(&self) -> Result<Address> {
        let (host, port) = *self;
        Address::host_and_port(host, port)
            .ok_or_else(|| Error::InvalidAddress(format!("{host}:{port}").into()))
    }
}

impl ToAddress for (String, u16) {
    fn to_address(&self) -> Result<Address> {
        (self.0.as_str(), self.1).to_address()
    }
}

impl<T: ToAddress + ?Sized> ToAddress for &T {
    fn to_address(&self) -> Result<Address> {
        (**self).to_address()
    }
}

macro_rules! from_socket_addr {
    ($($source:ty),*) => {$(
        impl ToAddress for $source {
            fn to_address(&self) -> Result<Address> {
                Ok(Address::Ip((*self).into()))
            }
        }
    )*};
}

from_socket_addr!(
    SocketAddr,
    SocketAddrV4,
    SocketAddrV6,
    (IpAddr, u16),
    (Ipv4Addr, u16),
    (Ipv6Addr, u16)
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_reads_back_from_its_text() {
        for text in ["127.0.0.1:80", "[::1]:80", "example.com:443", "unix:/a/b", "local:room"] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn an_ipv6_host_is_read_with_or_without_brackets() {
        for host in ["::1", "[::1]", " ::1 "] {
            assert_eq!((host, 80).to_address().unwrap().to_string(), "[::1]:80");
        }
    }

    #[test]
    fn text_that_is_no_address_is_named_in_the_error() {
        for text in ["", "localhost", ":80", "host:99999", "::1:80", "http://host:80", "a b:1"] {
            let error = text.parse::<Address>().unwrap_err().to_string();
            assert!(error.starts_with(&format!("{text:?} is not an address")), "{error}");
        }
    }
}
