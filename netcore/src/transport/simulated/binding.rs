//! Which packets a bound socket takes, and which other sockets it keeps from its port.

use std::net::{IpAddr, SocketAddr};

use super::HostId;
use crate::options::ChannelOptions;

#[derive(Clone, Copy)]
pub(super) struct Binding {
    pub(super) host: HostId,
    pub(super) address: SocketAddr,
    is_ipv6_only: bool,
    is_shared: bool,
}

impl Binding {
    pub(super) fn new(host: HostId, address: SocketAddr, options: &ChannelOptions) -> Self {
        let is_ipv6_only = options.ipv6_only == Some(true);
        Self { host, address, is_ipv6_only, is_shared: options.reuse_port }
    }

    fn covers(&self, ip: IpAddr) -> bool {
        match self.address.ip() {
            IpAddr::V4(own) if own.is_unspecified() => ip.is_ipv4(),
            IpAddr::V6(own) if own.is_unspecified() => ip.is_ipv6() || !self.is_ipv6_only,
            own => own == ip,
        }
    }

    pub(super) fn takes(&self, host: HostId, to: SocketAddr) -> bool {
        (self.host, self.address.port()) == (host, to.port()) && self.covers(to.ip())
    }

    pub(super) fn excludes(&self, other: &Self) -> bool {
        (self.takes(other.host, other.address) || other.takes(self.host, self.address))
            && !(self.is_shared && other.is_shared)
    }

    /// The same at a port that the system chose, which it never shares by chance.
    pub(super) fn alone_at(mut self, port: u16) -> Self {
        self.address.set_port(port);
        Self { is_shared: false, ..self }
    }
}
