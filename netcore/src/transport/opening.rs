//! Binding and connecting: trying the addresses of a target until one gives a transport.
//!
//! A stream's attempts overlap, as in RFC 8305: the next begins when the last has failed or has had
//! its head start, and the first to connect wins.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use socket2::{Socket, Type};

use super::Transport;
use super::datagram::Exchanging;
#[cfg(feature = "quic")]
use super::layered::Opener;
use super::listener::Listening;
use super::local::{LocalListener, LocalStream};
#[cfg(feature = "simulation")]
use super::simulated::Station;
use super::socket_listener::SocketListener;
use super::socket_stream::SocketStream;
use super::stream::Streaming;
use super::udp::UdpSocket;
use super::unopened::Unopened;
use crate::address::Address;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};

/// Nothing signals when a full backlog has room again, so it is tried at this interval.
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// The Connection Attempt Delay that RFC 8305, section 5, recommends.
const HEAD_START: Duration = Duration::from_millis(250);

/// Takes IPv6 and IPv4 addresses by turns, from the family of the first (RFC 8305, section 4).
fn alternate_families(addresses: VecDeque<Address>) -> VecDeque<Address> {
    let is_ipv6 = |address: &Address| address.socket_addr().is_some_and(|ip| ip.is_ipv6());
    let preferred = addresses.front().is_some_and(is_ipv6);
    let (mut these, mut those): (VecDeque<_>, VecDeque<_>) =
        addresses.into_iter().partition(|address| is_ipv6(address) == preferred);
    let rounds = 0..these.len().max(those.len());
    rounds.flat_map(|_| [these.pop_front(), those.pop_front()]).flatten().collect()
}

/// What a channel will be once it is open.
pub(crate) enum Role {
    StreamClient,
    /// A UDP channel that a connect opens.
    UdpClient,
    /// A UDP channel that a bind opens.
    UdpEndpoint,
    /// A listener with the options of its connections, on the given socket if it is inherited.
    Server(Arc<ChannelOptions>, Option<Socket>),
    /// A connection that a layer opens, and whose messages are datagrams.
    #[cfg(feature = "quic")]
    LayeredClient(Arc<dyn Opener>),
    /// A listener that a layer opens.
    #[cfg(feature = "quic")]
    LayeredServer(Arc<dyn Opener>),
}

impl Role {
    /// Whether it is open only once its peer has answered.
    fn awaits_answer(&self) -> bool {
        #[cfg(feature = "quic")]
        if let Self::LayeredClient(_) = self {
            return true;
        }
        matches!(self, Self::StreamClient)
    }
}

/// Where opening stands.
pub(crate) enum Attempted {
    /// It goes on at the next readiness, or at this time.
    Waiting(Instant),
    /// With the address that it was opened for.
    Open(Transport, Address),
    Failed(io::Error),
}

pub(crate) struct Opening {
    role: Role,
    options: Arc<ChannelOptions>,
    /// Where a client connects from.
    local: Option<Address>,
    /// Absent until the target is resolved.
    untried: Option<VecDeque<Address>>,
    /// The attempts that have had no answer yet, oldest first.
    connecting: Vec<(Transport, Address)>,
    /// A listener whose backlog is full, and which is tried again.
    crowded: Option<Address>,
    deadline: Option<Instant>,
}

impl Transport {
    /// Makes a transport of a connected stream socket, or of a bound UDP socket.
    pub(crate) fn adopt(socket: Socket, options: &ChannelOptions) -> io::Result<Self> {
        #[cfg(feature = "simulation")]
        if Station::current().is_some() {
            return Err(super::simulated::outside("an adopted socket"));
        }
        match socket.r#type()? {
            Type::STREAM => SocketStream::adopt(socket, options).map(Self::socket),
            Type::DGRAM => UdpSocket::adopt(socket, options).map(Exchanging).map(Self::new),
            _ => Err(super::system::invalid("the socket is neither a stream nor UDP")),
        }
    }
}

impl Opening {
    pub(crate) fn new(role: Role, options: Arc<ChannelOptions>) -> Self {
        Self {
            role,
            options,
            local: None,
            untried: None,
            connecting: Vec::new(),
            crowded: None,
            deadline: None,
        }
    }

    /// What takes the channel's writes until it is open.
    pub(crate) fn stand_in(&self) -> Transport {
        Transport::new(match self.role {
            Role::StreamClient => Unopened::Stream,
            Role::UdpClient | Role::UdpEndpoint => Unopened::Datagrams,
            Role::Server(..) => Unopened::Listener,
            #[cfg(feature = "quic")]
            Role::LayeredClient(_) => Unopened::Datagrams,
            #[cfg(feature = "quic")]
            Role::LayeredServer(_) => Unopened::Listener,
        })
    }

    /// Whether it is opened by a connect, and not by a bind.
    pub(crate) fn is_client(&self) -> bool {
        self.role.awaits_answer() || matches!(self.role, Role::UdpClient)
    }

    pub(crate) fn connect_from(&mut self, local: Address) {
        self.local = Some(local);
    }

    /// Starts the time for resolving and connecting, and returns when it ends.
    pub(crate) fn begin(&mut self, reactor: &Reactor) -> Instant {
        *self.deadline.insert(reactor.clock().after(self.options.connect_timeout))
    }

    pub(crate) fn resolved(
        &mut self,
        found: VecDeque<Address>,
        reactor: &Reactor,
        key: Key,
    ) -> Attempted {
        let races = self.role.awaits_answer() && found.len() > 2;
        self.untried = Some(if races { alternate_families(found) } else { found });
        let none = io::Error::new(io::ErrorKind::NotFound, "the name has no address");
        self.try_next(none, reactor, key)
    }

    /// `None` if nothing has changed. All attempts share one key, so each is asked.
    pub(crate) fn on_ready(&mut self, reactor: &Reactor, key: Key) -> Option<Attempted> {
        let (mut at, mut failure) = (0, None);
        while let Some((transport, _)) = self.connecting.get_mut(at) {
            match transport.is_connected() {
                Ok(false) => at += 1,
                Ok(true) => {
                    let (transport, address) = self.connecting.swap_remove(at);
                    self.connecting.clear();
                    return Some(Attempted::Open(transport, address));
                }
                Err(error) => {
                    self.connecting.remove(at);
                    failure = Some(error);
                }
            }
        }
        failure.map(|error| self.try_next(error, reactor, key))
    }

    pub(crate) fn on_deadline(&mut self, reactor: &Reactor, key: Key) -> Attempted {
        let limit = self.options.connect_timeout;
        let reason = match (&self.untried, &self.crowded) {
            (None, _) => format!("no answer within {limit:?} from the resolver"),
            (_, Some(_)) => format!("the listener's backlog stayed full for {limit:?}"),
            (_, None) => format!("no answer within {limit:?}"),
        };
        let silence = io::Error::new(io::ErrorKind::TimedOut, reason);
        let is_late = self.deadline.is_none_or(|deadline| deadline <= reactor.clock().now());
        let Some(untried) = self.untried.as_mut().filter(|_| !is_late) else {
            return Attempted::Failed(silence);
        };
        if let Some(address) = self.crowded.take() {
            untried.push_front(address);
        } else if !untried.is_empty() && !self.may_overlap() {
            self.connecting.clear();
        }
        self.try_next(silence, reactor, key)
    }

    /// Two sockets cannot be bound to one port.
    fn may_overlap(&self) -> bool {
        self.local.as_ref().and_then(Address::socket_addr).is_none_or(|local| local.port() == 0)
    }

    /// Goes through the untried addresses until one opens or starts connecting.
    fn try_next(&mut self, mut last_error: io::Error, reactor: &Reactor, key: Key) -> Attempted {
        while let Some(address) = self.untried.as_mut().and_then(VecDeque::pop_front) {
            match self.try_address(address, reactor, key) {
                Ok(attempted) => return attempted,
                // Another address of the name would hide that the port is taken.
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                    return Attempted::Failed(error);
                }
                Err(error) => last_error = error,
            }
        }
        match self.deadline {
            Some(deadline) if !self.connecting.is_empty() => Attempted::Waiting(deadline),
            _ => Attempted::Failed(last_error),
        }
    }

    fn try_address(
        &mut self,
        address: Address,
        reactor: &Reactor,
        key: Key,
    ) -> io::Result<Attempted> {
        let now = reactor.clock().now();
        let left = self.deadline.unwrap_or(now).saturating_duration_since(now);
        let mut transport = match self.create(&address) {
            Err(error)
                if error.kind() == io::ErrorKind::WouldBlock && address.socket_addr().is_none() =>
            {
                self.crowded = Some(address);
                return Ok(Attempted::Waiting(now + left.min(RETRY_INTERVAL)));
            }
            created => created?,
        };
        transport.watch(reactor, key)?;
        if !self.role.awaits_answer() {
            return Ok(Attempted::Open(transport, address));
        }
        self.connecting.push((transport, address));
        // However short the time is, every address gets its turn.
        let others = self.untried.as_ref().map_or(0, VecDeque::len);
        let share = left / (others as u32 + 1);
        let overlaps = others > 0 && self.may_overlap();
        Ok(Attempted::Waiting(now + if overlaps { share.min(HEAD_START) } else { share }))
    }

    /// The address chooses the kind of transport.
    fn create(&mut self, address: &Address) -> io::Result<Transport> {
        let (options, local) = (&*self.options, self.local.as_ref());
        #[cfg(feature = "simulation")]
        if let Some(host) = Station::current().filter(|_| !matches!(address, Address::Local(_))) {
            return host.open(&self.role, address, local, options);
        }
        let backlog = options.backlog;
        Ok(match (&mut self.role, address) {
            (Role::StreamClient, Address::Local(name)) => {
                Transport::new(Streaming(LocalStream::connect(name)?))
            }
            (Role::StreamClient, _) => {
                Transport::socket(SocketStream::connect(address, local, options)?)
            }
            (Role::Server(..), Address::Local(name)) => {
                Listening::transport(LocalListener::bind(name, backlog as usize)?, backlog)
            }
            (Role::Server(children, inherited), _) => {
                let listener = match inherited.take() {
                    Some(socket) => SocketListener::adopt(socket, options, children.clone()),
                    None => SocketListener::bind(address, options, children.clone()),
                };
                Listening::transport(listener?, backlog)
            }
            #[cfg(feature = "quic")]
            (Role::LayeredClient(layer) | Role::LayeredServer(layer), _) => {
                layer.open(address, local)?
            }
            (Role::UdpClient, _) => {
                Transport::new(Exchanging(UdpSocket::open(local, Some(address), options)?))
            }
            (Role::UdpEndpoint, _) => {
                Transport::new(Exchanging(UdpSocket::open(Some(address), None, options)?))
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_families_take_turns_from_that_of_the_first_address() {
        let list = |text: &str| text.split(' ').map(|one| one.parse().unwrap()).collect();
        assert_eq!(
            alternate_families(list("[::1]:1 [::1]:2 [::1]:3 [::1]:4 127.0.0.1:5 127.0.0.1:6")),
            list("[::1]:1 127.0.0.1:5 [::1]:2 127.0.0.1:6 [::1]:3 [::1]:4")
        );
    }
}
