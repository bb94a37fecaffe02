//! Which of the host's addresses a datagram came to, so that the answer can leave from it.
//!
//! On a wildcard socket the system would choose by its routes, and a client that had asked another
//! address would drop the answer. See `IP_PKTINFO` in ip(7), and RFC 3542, section 6.

use std::collections::HashMap;
use std::mem;
use std::net::{IpAddr, SocketAddr};

/// At least this many peers are remembered, and at most twice as many.
const PEERS: usize = 4096;

/// The address that each recent peer last wrote to.
#[derive(Default)]
pub(super) struct Asked {
    recent: HashMap<SocketAddr, IpAddr>,
    older: HashMap<SocketAddr, IpAddr>,
}

impl Asked {
    pub(super) fn note(&mut self, peer: SocketAddr, own: IpAddr) {
        self.recent.insert(peer, own);
        if self.recent.len() == PEERS {
            mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
        }
    }

    pub(super) fn by(&self, peer: SocketAddr) -> Option<IpAddr> {
        self.recent.get(&peer).or_else(|| self.older.get(&peer)).copied()
    }
}

/// Room for the control messages of one datagram, aligned as they must be.
#[repr(align(8))]
pub(super) struct Control(pub(super) [u8; 128]);

#[cfg(target_os = "linux")]
mod linux {
    use std::io;
    use std::net::{IpAddr, Ipv6Addr};

    use libc::{IP_PKTINFO, IPPROTO_IP, IPPROTO_IPV6, IPV6_PKTINFO, IPV6_RECVPKTINFO};
    use socket2::Socket;

    use super::Control;
    use crate::transport::system::set_int;

    const WORD: usize = size_of::<usize>();
    /// A control message starts with its length, its level and its type (cmsg(3)).
    const HEADER: usize = WORD + 8;

    /// Has the system say where each datagram came to. Returns whether it can.
    pub(in crate::transport) fn enable(socket: &Socket, ipv6: bool) -> io::Result<bool> {
        // An IPv6 socket may receive IPv4 too.
        set_int(socket, IPPROTO_IP, IP_PKTINFO, 1)?;
        if ipv6 {
            set_int(socket, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1)?;
        }
        Ok(true)
    }

    /// The address to answer from, by the control messages that came with a datagram.
    pub(in crate::transport) fn parse(mut control: &[u8]) -> Option<IpAddr> {
        loop {
            let (length, rest) = control.split_first_chunk::<WORD>()?;
            let (level, rest) = rest.split_first_chunk()?;
            let (kind, data) = rest.split_first_chunk()?;
            match (i32::from_ne_bytes(*level), i32::from_ne_bytes(*kind)) {
                // `ipi_spec_dst`, which for a broadcast is the interface's own address.
                (IPPROTO_IP, IP_PKTINFO) => {
                    return Some((*data.get(4..)?.first_chunk::<4>()?).into());
                }
                (IPPROTO_IPV6, IPV6_PKTINFO) => {
                    let own = Ipv6Addr::from(*data.first_chunk::<16>()?);
                    if !own.is_multicast() && own.to_ipv4_mapped().is_none() {
                        return Some(own.into());
                    }
                }
                _ => {}
            }
            control =
                control.get(usize::from_ne_bytes(*length).max(HEADER).next_multiple_of(WORD)..)?;
        }
    }

    /// The control message that sends a datagram from `own`, by whichever interface is best.
    pub(in crate::transport) fn encode(own: IpAddr, Control(control): &mut Control) -> &[u8] {
        let data = &mut control[HEADER..];
        let (level, kind, size) = match own {
            IpAddr::V4(own) => {
                data[4..8].copy_from_slice(&own.octets());
                (IPPROTO_IP, IP_PKTINFO, size_of::<libc::in_pktinfo>())
            }
            IpAddr::V6(own) => {
                data[..16].copy_from_slice(&own.octets());
                (IPPROTO_IPV6, IPV6_PKTINFO, size_of::<libc::in6_pktinfo>())
            }
        };
        control[..WORD].copy_from_slice(&(HEADER + size).to_ne_bytes());
        control[WORD..WORD + 4].copy_from_slice(&level.to_ne_bytes());
        control[WORD + 4..HEADER].copy_from_slice(&kind.to_ne_bytes());
        &control[..(HEADER + size).next_multiple_of(WORD)]
    }
}

#[cfg(target_os = "linux")]
pub(super) use linux::{enable, encode, parse};

#[cfg(not(target_os = "linux"))]
mod elsewhere {
    use super::{Control, IpAddr};

    pub(in crate::transport) fn enable(_: &socket2::Socket, _: bool) -> std::io::Result<bool> {
        Ok(false)
    }

    pub(in crate::transport) fn parse(_: &[u8]) -> Option<IpAddr> {
        None
    }

    pub(in crate::transport) fn encode(_: IpAddr, _: &mut Control) -> &[u8] {
        &[]
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) use elsewhere::{enable, encode, parse};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_peers_are_remembered_in_bounded_memory() {
        let (mut asked, own) = (Asked::default(), IpAddr::from([192, 0, 2, 1]));
        let peer = |port: usize| SocketAddr::from(([192, 0, 2, 2], port as u16));
        for port in PEERS..5 * PEERS {
            asked.note(peer(port), own);
            assert!(asked.recent.len() + asked.older.len() < 2 * PEERS);
            assert_eq!(asked.by(peer((port + 1 - PEERS).max(PEERS))), Some(own));
        }
        assert_eq!(asked.by(peer(PEERS)), None);
    }
}
