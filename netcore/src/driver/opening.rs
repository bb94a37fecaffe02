//! Binding and connecting: resolving a name, and trying each of its addresses.

use std::collections::VecDeque;
use std::io;
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Instant;

use socket2::Socket;

use super::{Acceptor, Driver, Transport};
use crate::event_loop::{Readiness, Task, deadline_after};
use crate::pipeline::{Event, HEAD};
use crate::task::{blocking, spawn_local};
use crate::transport::{Listener, Stream, UdpSocket};
use crate::{Address, ChannelState, Error, Promise, Result};

/// What a channel will be once it is open.
pub(crate) enum Role {
    StreamClient,
    /// A UDP channel that a connect opens.
    UdpClient,
    /// A UDP channel that a bind opens.
    UdpEndpoint,
    /// A listener, on the given socket if it is inherited.
    Server(Arc<Acceptor>, Option<Socket>),
}

pub(crate) struct Opening {
    role: Role,
    /// Where a client connects from.
    local: Option<Address>,
    attempt: Option<Attempt>,
    /// It was closed with writes waiting, which go out first.
    pub(super) close_when_open: bool,
}

/// One bind or connect, over all the addresses of its target.
struct Attempt {
    target: Arc<Address>,
    promise: Promise,
    untried: VecDeque<Address>,
    connecting: Option<Stream>,
    deadline: Instant,
}

impl Opening {
    pub(super) fn new(role: Role) -> Self {
        Self { role, local: None, attempt: None, close_when_open: false }
    }

    pub(super) fn is_stream(&self) -> bool {
        matches!(self.role, Role::StreamClient)
    }

    pub(super) fn is_underway(&self) -> bool {
        self.attempt.is_some()
    }

    fn is_client(&self) -> bool {
        matches!(self.role, Role::StreamClient | Role::UdpClient)
    }
}

impl Driver<'_> {
    fn opening(&mut self) -> Option<&mut Opening> {
        match &mut self.core.transport {
            Transport::Opening(opening) => Some(opening),
            _ => None,
        }
    }

    fn attempt(&mut self) -> Option<&mut Attempt> {
        self.opening()?.attempt.as_mut()
    }

    fn cannot(&mut self, operation: &'static str, promise: Promise) {
        let error =
            if self.core.channel.is_open() { Error::unsupported(operation) } else { Error::Closed };
        self.fail(HEAD, promise, error);
    }

    pub(crate) fn head_bind(&mut self, local: Address, promise: Promise) {
        match self.opening().filter(|opening| !opening.is_underway()) {
            Some(client) if client.is_client() => {
                client.local = Some(local);
                promise.succeed();
            }
            Some(_) => self.begin(local, promise),
            None => self.cannot("be bound again", promise),
        }
    }

    pub(crate) fn head_connect(&mut self, peer: Address, promise: Promise) {
        match &mut self.core.transport {
            Transport::Opening(opening) if opening.is_client() && !opening.is_underway() => {
                self.begin(peer, promise)
            }
            Transport::Udp(_) => self.resolve(peer.clone(), |driver, found| {
                driver.connect_bound_udp(peer, found, promise)
            }),
            _ => self.cannot("be connected", promise),
        }
    }

    fn begin(&mut self, target: Address, promise: Promise) {
        let deadline =
            deadline_after(self.engine.local.event_loop.now(), self.core.options().connect_timeout);
        let Some(opening) = self.opening() else { return };
        let untried = VecDeque::new();
        opening.attempt = Some(Attempt {
            target: Arc::new(target.clone()),
            promise,
            untried,
            connecting: None,
            deadline,
        });
        self.set_deadline(deadline);
        self.resolve(target, |driver, found| match (found, driver.attempt()) {
            (Ok(addresses), Some(attempt)) => {
                attempt.untried = addresses;
                driver.try_next(io::Error::new(io::ErrorKind::NotFound, "the name has no address"));
            }
            (Err(error), _) => driver.give_up(error),
            (_, None) => {}
        });
    }

    /// Calls `then` with what `address` stands for: later if it is a name, and otherwise now.
    fn resolve(
        &mut self,
        address: Address,
        then: impl FnOnce(&mut Driver<'_>, io::Result<VecDeque<Address>>) + Send + 'static,
    ) {
        let Address::Host(name, port) = address else { return then(self, Ok([address].into())) };
        let (event_loop, key) = (self.core.channel.event_loop().clone(), self.core.key);
        let lookup =
            blocking(move || Ok((&*name, port).to_socket_addrs()?.map(Address::Ip).collect()));
        spawn_local(async move {
            let found = lookup.await.unwrap_or_else(|error| Err(error.into()));
            event_loop.submit(Task::internal(move |engine| {
                engine.drive(key, |driver| then(driver, found));
            }));
        });
    }

    /// Goes through the untried addresses until one opens or starts connecting.
    fn try_next(&mut self, mut last_error: io::Error) {
        while let Some(attempt) = self.attempt() {
            attempt.connecting = None;
            let Some(address) = attempt.untried.pop_front() else {
                return self.give_up(last_error);
            };
            match self.try_address(&address) {
                Ok(()) => return,
                // Another address of the name would hide that the port is taken.
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                    return self.give_up(error);
                }
                Err(error) => last_error = error,
            }
        }
    }

    fn try_address(&mut self, address: &Address) -> io::Result<()> {
        let (core, engine) = (&mut *self.core, &*self.engine);
        let Transport::Opening(opening) = &mut core.transport else { return Ok(()) };
        let (options, local) = (&*core.channel.0.options, opening.local.as_ref());
        let (transport, local, peer) = match &mut opening.role {
            Role::StreamClient => {
                let stream = Stream::connect(address, local, options)?;
                stream.watch(engine, core.key)?;
                self.await_connection(stream);
                return Ok(());
            }
            Role::Server(acceptor, inherited) => {
                let listener = match inherited.take() {
                    Some(socket) => Listener::adopt(socket, options, &acceptor.options)?,
                    None => Listener::bind(address, options, &acceptor.options)?,
                };
                listener.watch(engine, core.key)?;
                let local = listener.local_address();
                (Transport::Listener(Box::new((listener, acceptor.clone()))), local, None)
            }
            role => {
                let peer = matches!(role, Role::UdpClient).then_some(address);
                let socket = UdpSocket::open(
                    if peer.is_some() { local } else { Some(address) },
                    peer,
                    options,
                )?;
                socket.watch(engine, core.key)?;
                let local = socket.local_address();
                (Transport::Udp(socket), local, peer.cloned())
            }
        };
        self.opened(transport, local, peer);
        Ok(())
    }

    /// Each address gets an equal share of the time left, so a silent one hides no other.
    fn await_connection(&mut self, stream: Stream) {
        let now = self.engine.local.now();
        self.core.readiness = Readiness::default();
        let Some(attempt) = self.attempt() else { return };
        attempt.connecting = Some(stream);
        let share =
            attempt.deadline.saturating_duration_since(now) / (attempt.untried.len() as u32 + 1);
        self.set_deadline(now + share);
    }

    /// A refused connection polls as writable too, so the socket itself is asked.
    pub(super) fn check_connection(&mut self) {
        let Some(attempt) = self.attempt() else { return };
        let Some(stream) = attempt.connecting.take() else { return };
        match stream.is_connected() {
            Ok(true) => {
                let (local, peer) = (stream.local_address(), stream.peer_address());
                self.core.readiness.writable = true;
                self.opened(Transport::Stream(stream), local, peer);
            }
            Ok(false) => attempt.connecting = Some(stream),
            Err(error) => self.try_next(error),
        }
    }

    pub(super) fn attempt_timed_out(&mut self) {
        let limit = self.core.options().connect_timeout;
        self.try_next(io::Error::new(
            io::ErrorKind::TimedOut,
            format!("no answer within {limit:?}"),
        ));
    }

    fn opened(&mut self, transport: Transport, local: Option<Address>, peer: Option<Address>) {
        let Transport::Opening(opening) = std::mem::replace(&mut self.core.transport, transport)
        else {
            return;
        };
        self.clear_deadline();
        let mut details = self.core.channel.0.details.lock();
        (details.local, details.peer) = (local, peer);
        drop(details);
        self.activate();
        if let Some(attempt) = opening.attempt {
            self.fire(HEAD, Event::Complete(attempt.promise));
        }
        self.send();
        if opening.close_when_open {
            self.head_close();
        } else if self.core.readiness.readable {
            self.continue_next_turn();
        }
    }

    fn give_up(&mut self, cause: io::Error) {
        let Some(opening) = self.opening() else { return };
        let Some(Attempt { target: address, promise, .. }) = opening.attempt.take() else { return };
        let cause = Arc::new(cause);
        let error = if opening.is_client() {
            Error::Connect { address, cause }
        } else {
            Error::Bind { address, cause }
        };
        self.terminate(Some(error.clone()));
        self.fail(HEAD, promise, error);
    }

    fn connect_bound_udp(
        &mut self,
        target: Address,
        found: io::Result<VecDeque<Address>>,
        promise: Promise,
    ) {
        let Transport::Udp(socket) = &mut self.core.transport else { return };
        let connected = found.and_then(|addresses| {
            let mut result = Err(io::ErrorKind::NotFound.into());
            for address in addresses {
                result = socket.connect(&address).map(|()| address);
                if result.is_ok() {
                    break;
                }
            }
            result
        });
        match connected {
            Ok(peer) => {
                let mut details = self.core.channel.0.details.lock();
                (details.local, details.peer) = (socket.local_address(), Some(peer));
                drop(details);
                promise.succeed();
            }
            Err(cause) => self.fail(
                HEAD,
                promise,
                Error::Connect { address: target.into(), cause: cause.into() },
            ),
        }
    }

    pub(crate) fn udp_socket(&self) -> Result<&Socket> {
        match &self.core.transport {
            Transport::Udp(socket) => Ok(socket.raw()),
            _ if self.core.state() == ChannelState::Closed => Err(Error::Closed),
            _ => Err(Error::unsupported(
                "join or leave a multicast group: it is no bound UDP channel",
            )),
        }
    }
}
