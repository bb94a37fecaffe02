//! The header of HAProxy's PROXY protocol, in its text (1) and binary (2) versions.

use std::ffi::OsStr;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::unix::ffi::OsStrExt;
use std::str::FromStr;

use bytes::{BufMut, Bytes};

use super::ProxyError;
use crate::Address;

const V1_START: &[u8] = b"PROXY ";
const V1_MAX: usize = 107;
const V2_START: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const V2_FIXED: usize = 16;
const V2_LOCAL: u8 = 0x20;
const V2_PROXY: u8 = 0x21;
const UNIX_PATH: usize = 108;

/// What a load balancer says of a connection. [`ProxyDecoder`](super::ProxyDecoder) fires it as a
/// user event, and keeps it as an attribute: `channel.attribute::<ProxyHeader>()`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[doc(alias = "HAProxyMessage")]
pub struct ProxyHeader {
    /// The source and the destination.
    ends: Option<(Address, Address)>,
    /// Whole type-length-value entries.
    extensions: Bytes,
}

impl ProxyHeader {
    /// The header to send for a TCP connection from `source` to `destination`. The
    /// [default](Default) one names no addresses, as for a health check.
    pub fn new(source: SocketAddr, destination: SocketAddr) -> Self {
        Self { ends: Some((source.into(), destination.into())), ..Self::default() }
    }

    /// The client's address, unless the balancer spoke for itself or did not know it.
    pub fn source(&self) -> Option<&Address> {
        self.ends.as_ref().map(|(source, _)| source)
    }

    /// The address that the client connected to.
    pub fn destination(&self) -> Option<&Address> {
        self.ends.as_ref().map(|(_, destination)| destination)
    }

    /// The value of the first version 2 extension of this type, such as 2 for the host name.
    #[doc(alias = "TLV")]
    pub fn extension(&self, kind: u8) -> Option<&[u8]> {
        let mut rest = &self.extensions[..];
        std::iter::from_fn(|| next_extension(&mut rest)).find(|each| each.0 == kind).map(|e| e.1)
    }

    /// A header has one family for both.
    fn ip_ends(&self) -> Option<(SocketAddr, SocketAddr)> {
        let (from, to) = self.source()?.socket_addr().zip(self.destination()?.socket_addr())?;
        let widened = |end: SocketAddr| match end.ip() {
            IpAddr::V4(ip) if from.is_ipv6() || to.is_ipv6() => {
                (ip.to_ipv6_mapped(), end.port()).into()
            }
            _ => end,
        };
        Some((widened(from), widened(to)))
    }

    /// The IP addresses as a version 1 header, to write before anything else.
    pub fn to_v1(&self) -> Bytes {
        let Some((from, to)) = self.ip_ends() else { return "PROXY UNKNOWN\r\n".into() };
        let family = if from.is_ipv4() { 4 } else { 6 };
        format!("PROXY TCP{family} {} {} {} {}\r\n", from.ip(), to.ip(), from.port(), to.port())
            .into()
    }

    /// The IP addresses as a version 2 header, to write before anything else.
    pub fn to_v2(&self) -> Bytes {
        let Some((from, to)) = self.ip_ends() else {
            return [V2_START, &[V2_LOCAL, 0, 0, 0]].concat().into();
        };
        let (family, length) = if from.is_ipv4() { (0x11, 12) } else { (0x21, 36) };
        let mut out = [V2_START, &[V2_PROXY, family, 0, length]].concat();
        for end in [from, to] {
            match end.ip() {
                IpAddr::V4(ip) => out.put_slice(&ip.octets()),
                IpAddr::V6(ip) => out.put_slice(&ip.octets()),
            }
        }
        out.put_u16(from.port());
        out.put_u16(to.port());
        out.into()
    }

    /// The header at the front of `input` and its length, once all of it is there.
    pub(super) fn parse(input: &[u8], limit: usize) -> Result<Option<(Self, usize)>, ProxyError> {
        let may_start = |start: &[u8]| start.iter().zip(input).all(|(a, b)| a == b);
        if may_start(V1_START) {
            return match memchr::memchr(b'\n', &input[..input.len().min(V1_MAX)]) {
                Some(end) => Ok(Some((Self::parse_v1(&input[..end])?, end + 1))),
                None if input.len() < V1_MAX => Ok(None),
                None => Err(ProxyError::TooLong { limit: V1_MAX }),
            };
        } else if !may_start(V2_START) {
            return Err(ProxyError::Missing);
        }
        let Some(&[.., command, family, high, low]) = input.first_chunk::<V2_FIXED>() else {
            return Ok(None);
        };
        let length = V2_FIXED + usize::from(u16::from_be_bytes([high, low]));
        match (command, input.get(V2_FIXED..length)) {
            (..V2_LOCAL | 0x22.., _) => Err(ProxyError::Malformed("version or command")),
            _ if length > limit => Err(ProxyError::TooLong { limit }),
            (_, None) => Ok(None),
            (V2_LOCAL, _) => Ok(Some((Self::default(), length))),
            (_, Some(body)) => Ok(Some((Self::parse_v2(family, body)?, length))),
        }
    }

    fn parse_v1(line: &[u8]) -> Result<Self, ProxyError> {
        let line = line.strip_suffix(b"\r").ok_or(ProxyError::Malformed("line ending"))?;
        let line = String::from_utf8_lossy(line);
        let (from, to) = match line.split(' ').collect::<Vec<_>>()[1..] {
            ["UNKNOWN", ..] => return Ok(Self::default()),
            ["TCP4", from, to, from_port, to_port] => {
                (text_end::<Ipv4Addr>(from, from_port)?, text_end::<Ipv4Addr>(to, to_port)?)
            }
            ["TCP6", from, to, from_port, to_port] => {
                (text_end::<Ipv6Addr>(from, from_port)?, text_end::<Ipv6Addr>(to, to_port)?)
            }
            _ => return Err(ProxyError::Malformed("protocol or number of fields")),
        };
        Ok(Self::new(from, to))
    }

    fn parse_v2(family: u8, body: &[u8]) -> Result<Self, ProxyError> {
        let (ends, extensions) = match (family >> 4, family & 0xf) {
            (0, 0..=2) | (1..=3, 0) => return Ok(Self::default()),
            (1, 1 | 2) => binary_ends::<4>(body),
            (2, 1 | 2) => binary_ends::<16>(body),
            (3, 1 | 2) => unix_ends(body),
            _ => return Err(ProxyError::Malformed("address family")),
        }
        .ok_or(ProxyError::Malformed("length"))?;
        let mut rest = extensions;
        while !rest.is_empty() {
            next_extension(&mut rest).ok_or(ProxyError::Malformed("extension"))?;
        }
        Ok(Self { ends: Some(ends), extensions: Bytes::copy_from_slice(extensions) })
    }
}

fn text_end<Ip: FromStr + Into<IpAddr>>(ip: &str, port: &str) -> Result<SocketAddr, ProxyError> {
    let ip: Ip = ip.parse().map_err(|_| ProxyError::Malformed("address"))?;
    // No sign and no leading zero.
    let port = port.parse().ok().filter(|number: &u16| number.to_string() == port);
    Ok(SocketAddr::new(ip.into(), port.ok_or(ProxyError::Malformed("port"))?))
}

fn binary_ends<const N: usize>(body: &[u8]) -> Option<((Address, Address), &[u8])>
where
    IpAddr: From<[u8; N]>,
{
    let (from, rest) = body.split_first_chunk::<N>()?;
    let (to, rest) = rest.split_first_chunk::<N>()?;
    let (from_port, rest) = rest.split_first_chunk()?;
    let (to_port, rest) = rest.split_first_chunk()?;
    let end =
        |ip: [u8; N], port| Address::from(SocketAddr::new(ip.into(), u16::from_be_bytes(port)));
    Some(((end(*from, *from_port), end(*to, *to_port)), rest))
}

fn unix_ends(body: &[u8]) -> Option<((Address, Address), &[u8])> {
    let (from, rest) = body.split_at_checked(UNIX_PATH)?;
    let (to, rest) = rest.split_at_checked(UNIX_PATH)?;
    let end = |path: &[u8]| {
        Address::unix(OsStr::from_bytes(&path[..memchr::memchr(0, path).unwrap_or(UNIX_PATH)]))
    };
    Some(((end(from), end(to)), rest))
}

fn next_extension<'a>(rest: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let (&[kind, high, low], after) = rest.split_first_chunk()?;
    let (value, after) = after.split_at_checked(u16::from_be_bytes([high, low]).into())?;
    *rest = after;
    Some((kind, value))
}
