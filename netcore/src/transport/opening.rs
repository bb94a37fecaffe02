//! Binding and connecting: trying each address of a target until one gives a transport.

use std::collections::VecDeque;
use std::io;
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use socket2::{Socket, Type};

use super::Transport;
use super::listener::Listening;
use super::local::{LocalListener, LocalStream};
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

/// The addresses of a host, by the system's resolver. It blocks.
pub(crate) fn look_up(name: &str, port: u16) -> io::Result<VecDeque<Address>> {
    Ok((name, port).to_socket_addrs()?.map(Address::from).collect())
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
    untried: VecDeque<Address>,
    current: Option<Current>,
    deadline: Option<Instant>,
}

/// The address that is being tried.
struct Current {
    address: Address,
    /// Absent while the listener's backlog is full.
    connecting: Option<Transport>,
    until: Instant,
}

impl Transport {
    /// Makes a transport of a connected stream socket, or of a bound UDP socket.
    pub(crate) fn adopt(socket: Socket, options: &ChannelOptions) -> io::Result<Self> {
        match socket.r#type()? {
            Type::STREAM => SocketStream::adopt(socket, options).map(Self::socket),
            Type::DGRAM => UdpSocket::adopt(socket, options).map(Self::new),
            _ => Err(super::system::invalid("the socket is neither a stream nor UDP")),
        }
    }
}

impl Opening {
    pub(crate) fn new(role: Role, options: Arc<ChannelOptions>) -> Self {
        Self { role, options, local: None, untried: VecDeque::new(), current: None, deadline: None }
    }

    /// What takes the channel's writes until it is open.
    pub(crate) fn stand_in(&self) -> Transport {
        Transport::new(match self.role {
            Role::StreamClient => Unopened::Stream,
            Role::UdpClient | Role::UdpEndpoint => Unopened::Datagrams,
            Role::Server(..) => Unopened::Listener,
        })
    }

    /// Whether it is opened by a connect, and not by a bind.
    pub(crate) fn is_client(&self) -> bool {
        matches!(self.role, Role::StreamClient | Role::UdpClient)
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
        self.untried = found;
        let none = io::Error::new(io::ErrorKind::NotFound, "the name has no address");
        self.try_next(none, reactor, key)
    }

    /// `None` if nothing has changed.
    pub(crate) fn on_ready(&mut self, reactor: &Reactor, key: Key) -> Option<Attempted> {
        match self.current.as_mut()?.connecting.as_mut()?.is_connected() {
            Ok(false) => None,
            Ok(true) => {
                let Current { address, connecting, .. } = self.current.take()?;
                Some(Attempted::Open(connecting?, address))
            }
            Err(error) => Some(self.try_next(error, reactor, key)),
        }
    }

    pub(crate) fn on_deadline(&mut self, reactor: &Reactor, key: Key) -> Attempted {
        let limit = self.options.connect_timeout;
        let mut reason = format!("no answer within {limit:?}");
        if let Some(Current { address, connecting: None, until }) = self.current.take() {
            if reactor.clock().now() < until {
                return self
                    .try_address(address, until, reactor, key)
                    .unwrap_or_else(|error| self.try_next(error, reactor, key));
            }
            reason = format!("the listener's backlog stayed full for {limit:?}");
        }
        self.try_next(io::Error::new(io::ErrorKind::TimedOut, reason), reactor, key)
    }

    /// Goes through the untried addresses until one opens or starts connecting.
    fn try_next(&mut self, mut last_error: io::Error, reactor: &Reactor, key: Key) -> Attempted {
        self.current = None;
        while let Some(address) = self.untried.pop_front() {
            // Each address gets an equal share of the time left, so a silent one hides no other.
            let now = reactor.clock().now();
            let left = self.deadline.unwrap_or(now).saturating_duration_since(now);
            let until = now + left / (self.untried.len() as u32 + 1);
            match self.try_address(address, until, reactor, key) {
                Ok(attempted) => return attempted,
                // Another address of the name would hide that the port is taken.
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                    return Attempted::Failed(error);
                }
                Err(error) => last_error = error,
            }
        }
        Attempted::Failed(last_error)
    }

    fn try_address(
        &mut self,
        address: Address,
        until: Instant,
        reactor: &Reactor,
        key: Key,
    ) -> io::Result<Attempted> {
        let mut transport = match self.create(&address) {
            Err(error)
                if error.kind() == io::ErrorKind::WouldBlock && address.socket_addr().is_none() =>
            {
                self.current = Some(Current { address, connecting: None, until });
                return Ok(Attempted::Waiting(until.min(reactor.clock().after(RETRY_INTERVAL))));
            }
            created => created?,
        };
        transport.watch(reactor, key)?;
        if !matches!(self.role, Role::StreamClient) {
            return Ok(Attempted::Open(transport, address));
        }
        self.current = Some(Current { address, connecting: Some(transport), until });
        Ok(Attempted::Waiting(until))
    }

    /// The address chooses the kind of transport.
    fn create(&mut self, address: &Address) -> io::Result<Transport> {
        let (options, local) = (&*self.options, self.local.as_ref());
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
            (Role::UdpClient, _) => Transport::new(UdpSocket::open(local, Some(address), options)?),
            (Role::UdpEndpoint, _) => {
                Transport::new(UdpSocket::open(Some(address), None, options)?)
            }
        })
    }
}
