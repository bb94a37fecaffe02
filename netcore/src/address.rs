//! Addresses of every transport.

use std::ffi::CString;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use crate::error::{Error, Result};

/// One end of a channel. The kind of address chooses the transport.
///
/// As text it is `HOST:PORT`, `unix:PATH`, `unix:@NAME` for Linux's abstract namespace, or
/// `local:NAME`. An IPv6 address may name its interface, as in `[fe80::1%eth0]:80`.
///
/// One address has one spelling, wherever it came from: an IPv4 address that is mapped into IPv6
/// becomes plain IPv4, and an interface becomes its number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias = "SocketAddress")]
pub enum Address {
    /// An IPv4 or IPv6 address and a port.
    Ip(SocketAddr),
    /// A host name and a port. The name is resolved off the loop, when it is used.
    Host(Arc<str>, u16),
    /// The path of a Unix socket. One that starts with a NUL is a name in the abstract namespace.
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
            return Some(SocketAddr::new(ip, port).into());
        } else if let Some((ip, zone)) = bare.split_once('%') {
            let scope = zone.parse().ok().or_else(|| interface_index(zone))?;
            return Some(
                SocketAddr::V6(SocketAddrV6::new(ip.parse().ok()?, port, 0, scope)).into(),
            );
        }
        let in_a_name = |c: char| c.is_alphanumeric() || matches!(c, '-' | '.' | '_');
        (!host.is_empty() && host.chars().all(in_a_name)).then(|| Self::Host(host.into(), port))
    }
}

#[allow(unsafe_code)]
fn interface_index(name: &str) -> Option<u32> {
    let name = CString::new(name).ok()?;
    // SAFETY: if_nametoindex(3) only reads the string, which ends in a NUL.
    Some(unsafe { libc::if_nametoindex(name.as_ptr()) }).filter(|index| *index != 0)
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if let Ok(address) = text.parse::<SocketAddr>() {
            return Ok(address.into());
        }
        // "unix:80" and "local:80" are hosts; IPv6 without brackets is ambiguous.
        let host = if text.starts_with('[') { text.split_once("]:") } else { text.split_once(':') };
        let host = host.and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let address = match (host, text.split_once(':')) {
            (Some((host, port)), _) if text.starts_with('[') => {
                Self::host_and_port(&format!("{host}]"), port)
            }
            (Some((host, port)), _) => Self::host_and_port(host, port),
            (_, Some(("unix", name))) if name.starts_with('@') => {
                Some(Self::unix(name.replacen('@', "\0", 1)))
            }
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
            Self::Unix(path) => match &*path.to_string_lossy() {
                text if let Some(name) = text.strip_prefix('\0') => write!(f, "unix:@{name}"),
                text if text.starts_with('@') => write!(f, "unix:./{text}"),
                text => write!(f, "unix:{text}"),
            },
            Self::Local(name) => write!(f, "local:{name}"),
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self::Ip(match address {
            SocketAddr::V6(v6) if let Some(ip) = v6.ip().to_ipv4_mapped() => (ip, v6.port()).into(),
            // The flow label belongs to a packet, and has no place in the text.
            SocketAddr::V6(v6) => SocketAddrV6::new(*v6.ip(), v6.port(), 0, v6.scope_id()).into(),
            v4 => v4,
        })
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
                Ok(SocketAddr::from(*self).into())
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
        for text in [
            "127.0.0.1:80",
            "[::1]:80",
            "example.com:443",
            "unix:/a/b",
            "unix:@a",
            "[fe80::1%1]:80",
            "local:room",
        ] {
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
    fn one_address_has_one_spelling() {
        for (text, usual) in
            [("[::ffff:192.0.2.1]:80", "192.0.2.1:80"), ("[fe80::1%lo]:80", "[fe80::1%1]:80")]
        {
            assert_eq!(text.to_address().unwrap(), usual.to_address().unwrap());
        }
        assert_eq!(("fe80::1%lo", 80).to_address().unwrap().to_string(), "[fe80::1%1]:80");
        let labelled = SocketAddrV6::new(Ipv6Addr::LOCALHOST, 80, 7, 0);
        assert_eq!(labelled.to_address().unwrap(), "[::1]:80".to_address().unwrap());
        assert_eq!("unix:@a".to_address().unwrap(), Address::unix("\0a"));
    }

    #[test]
    fn text_that_is_no_address_is_named_in_the_error() {
        for text in [
            "",
            "localhost",
            ":80",
            "host:99999",
            "::1:80",
            "http://host:80",
            "a b:1",
            "[fe80::1%no-such]:80",
        ] {
            let error = text.parse::<Address>().unwrap_err().to_string();
            assert!(error.starts_with(&format!("{text:?} is not an address")), "{error}");
        }
    }
}
