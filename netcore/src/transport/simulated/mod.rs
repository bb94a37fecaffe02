//! A network in memory: one more kind of transport, whose time and luck a test controls.

mod binding;
mod fabric;
mod link;
#[cfg(feature = "quic")]
pub(super) mod packets;
mod sockets;
mod tcp;
mod trace;
mod udp;

use std::cell::RefCell;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

pub(crate) use fabric::{Fabric, HostId};
pub use link::Link;
use parking_lot::{Mutex, MutexGuard};

use self::fabric::Event;
use self::tcp::Tcp;
use self::udp::Udp;
use super::{Role, Transport};
use crate::address::Address;
use crate::options::ChannelOptions;
use crate::reactor::TimeSource;

/// The hosts, the links between them, and every socket.
#[derive(Clone)]
pub(crate) struct Network(Arc<Mutex<Parts>>);

struct Parts {
    fabric: Fabric,
    tcp: Tcp,
    udp: Udp,
}

impl Network {
    pub(crate) fn new(seed: u64, time: TimeSource) -> Self {
        let parts =
            Parts { fabric: Fabric::new(seed, time), tcp: Tcp::default(), udp: Udp::default() };
        Self(Arc::new(Mutex::new(parts)))
    }

    fn lock(&self) -> MutexGuard<'_, Parts> {
        self.0.lock()
    }

    pub(crate) fn with_fabric<R>(&self, action: impl FnOnce(&mut Fabric) -> R) -> R {
        action(&mut self.lock().fabric)
    }

    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.lock().fabric.next_due()
    }

    /// Delivers the packets whose time has come. Returns whether there were any.
    pub(crate) fn deliver_due(&self) -> bool {
        let (Parts { fabric, tcp, udp }, mut any) = (&mut *self.lock(), false);
        while let Some(event) = fabric.pop_due() {
            match event {
                Event::Tcp(end, happening) => tcp.on_event(fabric, end, happening),
                Event::Udp(packet) => udp.deliver(fabric, packet),
            }
            any = true;
        }
        any
    }

    /// Sends again what a partition or a dead host had stopped.
    pub(crate) fn retransmit(&self) {
        let Parts { fabric, tcp, .. } = &mut *self.lock();
        tcp.retransmit(fabric);
    }

    /// Resets every connection between two hosts, as a firewall between them might.
    pub(crate) fn reset(&self, hosts: [HostId; 2]) {
        let Parts { fabric, tcp, .. } = &mut *self.lock();
        tcp.reset_between(fabric, hosts);
    }

    /// The host forgets its sockets, and tells nobody.
    pub(crate) fn crash(&self, host: HostId) {
        let Parts { fabric, tcp, udp } = &mut *self.lock();
        fabric.set_up(host, false);
        tcp.forget(host);
        udp.forget(host);
    }

    /// How many sockets programs hold.
    pub(crate) fn open_sockets(&self) -> usize {
        let parts = self.lock();
        parts.tcp.open_sockets() + parts.udp.open_sockets()
    }
}

/// One host's place on a network.
#[derive(Clone)]
pub(crate) struct Station {
    network: Network,
    host: HostId,
}

thread_local! {
    static CURRENT: RefCell<Option<Station>> = const { RefCell::new(None) };
}

impl Station {
    pub(crate) fn new(network: Network, host: HostId) -> Self {
        Self { network, host }
    }

    /// The host whose code this thread is running, in a simulation.
    pub(crate) fn current() -> Option<Self> {
        CURRENT.try_with(|current| current.borrow().clone()).ok().flatten()
    }

    /// Returns the one that was current before.
    pub(crate) fn make_current(station: Option<Self>) -> Option<Self> {
        CURRENT.replace(station)
    }

    pub(crate) fn host(&self) -> HostId {
        self.host
    }

    pub(crate) fn look_up(&self, name: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        let found: Vec<_> = match &*name.trim_end_matches('.').to_ascii_lowercase() {
            "localhost" => vec![IpAddr::from(Ipv4Addr::LOCALHOST)],
            name => match name.parse() {
                Ok(ip) => vec![ip],
                Err(_) => self.network.with_fabric(|fabric| fabric.look_up(name).collect()),
            },
        };
        if found.is_empty() {
            let reason = format!("no host of the simulation is called {name:?}");
            return Err(io::Error::new(io::ErrorKind::NotFound, reason));
        }
        Ok(found.into_iter().map(|ip| SocketAddr::new(ip, port)).collect())
    }

    /// Opens the simulated socket for `role` at `address`.
    pub(super) fn open(
        &self,
        role: &Role,
        address: &Address,
        local: Option<&Address>,
        options: &ChannelOptions,
    ) -> io::Result<Transport> {
        let ip = |address: &Address| address.socket_addr().ok_or_else(|| outside("a Unix socket"));
        let (address, local) = (ip(address)?, local.map(ip).transpose()?);
        let anywhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        match role {
            Role::StreamClient => {
                sockets::connect(self, local.unwrap_or(anywhere), address, options)
            }
            Role::Server(_, Some(_)) => Err(outside("an inherited socket")),
            Role::Server(children, None) => sockets::listen(self, address, options, children),
            Role::UdpClient => {
                sockets::bind_udp(self, local.unwrap_or(anywhere), Some(address), options)
            }
            #[cfg(feature = "quic")]
            Role::LayeredClient(layer) | Role::LayeredServer(layer) => {
                layer.open(&address.into(), local.map(Address::from).as_ref())
            }
            Role::UdpEndpoint => sockets::bind_udp(self, address, None, options),
        }
    }
}

/// The error for something real.
pub(super) fn outside(what: &str) -> io::Error {
    let reason =
        format!("{what} is real, and cannot be used in a simulation: use a host's name and a port");
    io::Error::new(io::ErrorKind::Unsupported, reason)
}
