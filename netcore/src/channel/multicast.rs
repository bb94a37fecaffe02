//! Multicast membership of UDP channels.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

use socket2::Socket;

use super::Operation;
use crate::{Channel, ChannelFuture};

impl Channel {
    /// Makes a UDP channel receive what is sent to `group`, on the interface with the address
    /// `interface`. [`Ipv4Addr::UNSPECIFIED`] lets the system choose.
    #[doc(alias = "joinGroup")]
    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> ChannelFuture {
        self.on_udp_socket(move |socket| socket.join_multicast_v4(&group, &interface))
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> ChannelFuture {
        self.on_udp_socket(move |socket| socket.leave_multicast_v4(&group, &interface))
    }

    /// Makes a UDP channel receive what is sent to `group`, on the interface with the index
    /// `interface`. 0 lets the system choose.
    pub fn join_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> ChannelFuture {
        self.on_udp_socket(move |socket| socket.join_multicast_v6(&group, interface))
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> ChannelFuture {
        self.on_udp_socket(move |socket| socket.leave_multicast_v6(&group, interface))
    }

    fn on_udp_socket(
        &self,
        call: impl FnOnce(&Socket) -> io::Result<()> + Send + 'static,
    ) -> ChannelFuture {
        self.submit_watched(|promise| {
            Operation::Run(Box::new(|ctx| Ok(call(ctx.driver.udp_socket()?)?)), promise)
        })
    }
}
