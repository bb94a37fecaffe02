//! Our own address in a datagram. See `IP_PKTINFO` in ip(7), and RFC 3542, section 6.

use std::io;
use std::net::{IpAddr, Ipv6Addr};

use libc::{IP_PKTINFO, IPPROTO_IP, IPPROTO_IPV6, IPV6_PKTINFO, IPV6_RECVPKTINFO};
use socket2::Socket;

use super::control::{self, Control};
use crate::transport::system::set_int;

/// Has the system say where each datagram came to. Returns whether it can.
pub(in crate::transport) fn tell_destinations(socket: &Socket, ipv6: bool) -> io::Result<bool> {
    // An IPv6 socket may receive IPv4 too.
    set_int(socket, IPPROTO_IP, IP_PKTINFO, 1)?;
    if ipv6 {
        set_int(socket, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1)?;
    }
    Ok(true)
}

/// The address to answer from, by the control messages that came with a datagram.
pub(super) fn parse(control: &[u8]) -> Option<IpAddr> {
    control::messages(control).find_map(|message| match message {
        // `ipi_spec_dst`, which for a broadcast is the interface's own address.
        (IPPROTO_IP, IP_PKTINFO, data) => Some((*data.get(4..)?.first_chunk::<4>()?).into()),
        (IPPROTO_IPV6, IPV6_PKTINFO, data) => {
            let own = Ipv6Addr::from(*data.first_chunk::<16>()?);
            (!own.is_multicast() && own.to_ipv4_mapped().is_none()).then_some(own.into())
        }
        _ => None,
    })
}

/// Adds the message that sends a datagram from `own`, by whichever interface is best.
pub(super) fn encode(own: IpAddr, control: &mut Control) {
    match own {
        IpAddr::V4(own) => {
            let data = control.add(IPPROTO_IP, IP_PKTINFO, size_of::<libc::in_pktinfo>());
            data[4..8].copy_from_slice(&own.octets());
        }
        IpAddr::V6(own) => {
            let data = control.add(IPPROTO_IPV6, IPV6_PKTINFO, size_of::<libc::in6_pktinfo>());
            data[..16].copy_from_slice(&own.octets());
        }
    }
}
