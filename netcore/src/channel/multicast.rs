//! Multicast membership of UDP channels.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{Channel, Operation};
use crate::future::ChannelFuture;
use crate::transport::Membership;

impl Channel {
    /// Makes a UDP channel receive what is sent to `group`, on the interface with the address
    /// `interface`. [`Ipv4Addr::UNSPECIFIED`] lets the system choose.
    #[doc(alias = "joinGroup")]
    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> ChannelFuture {
        self.change_membership(Membership::JoinV4(group, interface))
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> ChannelFuture {
        self.change_membership(Membership::LeaveV4(group, interface))
    }

    /// Makes a UDP channel receive what is sent to `group`, on the interface with the index
    /// `interface`. 0 lets the system choose.
    pub fn join_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> ChannelFuture {
        self.change_membership(Membership::JoinV6(group, interface))
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> ChannelFuture {
        self.change_membership(Membership::LeaveV6(group, interface))
    }

    fn change_membership(&self, change: Membership) -> ChannelFuture {
        self.submit_watched(|promise| Operation::Membership(Box::new(change), promise))
    }
}
