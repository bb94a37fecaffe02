//! The simulated sockets, as transports.

use std::io::{self, ErrorKind, IoSlice};
use std::net::SocketAddr;

use super::binding::Binding;
use super::tcp::{End, EndId, Tuning};
use super::{Fabric, Network, Parts, Station};
use crate::address::Address;
use crate::options::ChannelOptions;
use crate::reactor::{Key, Reactor};
use crate::transport::datagram::{Datagrams, Exchanging, Outgoing};
use crate::transport::listener::{Listener, Listening};
use crate::transport::stream::{Stream, Streaming};
use crate::transport::{Buffers, Datagram, Ends, Io, Received, Transport, system};

/// Linux's default.
const DATAGRAM_BUFFER: usize = 212_992;

struct SimulatedStream {
    network: Network,
    id: EndId,
    /// Its own address, and its peer's.
    ends: [SocketAddr; 2],
}

pub(super) fn connect(
    station: &Station,
    local: SocketAddr,
    peer: SocketAddr,
    options: &ChannelOptions,
) -> io::Result<Transport> {
    let Parts { fabric, tcp, .. } = &mut *station.network.lock();
    let local = Binding::new(station.host, local, options);
    let (id, ends) = tcp.connect(fabric, local, peer, Tuning::of(options))?;
    Ok(Transport::new(Streaming(SimulatedStream { network: station.network.clone(), id, ends })))
}

impl SimulatedStream {
    fn call<R>(&self, call: impl FnOnce(&mut End, &mut Fabric) -> R) -> R {
        let Parts { fabric, tcp, .. } = &mut *self.network.lock();
        tcp.with_end(fabric, self.id, call).expect("a connection lasts while an end is held")
    }
}

impl Stream for SimulatedStream {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        self.call(|end, _| end.watch(reactor.notifier(key)));
        Ok(())
    }

    fn is_connected(&mut self) -> io::Result<bool> {
        self.call(|end, _| end.is_connected())
    }

    fn ends(&self) -> Ends {
        Ends { local: Some(self.ends[0].into()), peer: Some(self.ends[1].into()) }
    }

    fn read(&self, _: &mut Buffers) -> io::Result<(Received, bool)> {
        Ok((Received::of_stream(self.call(End::read)?), false))
    }

    fn is_exhausted(&self) -> bool {
        self.call(|end, _| end.is_exhausted())
    }

    fn write(&self, slices: &[IoSlice<'_>], _: bool) -> io::Result<usize> {
        self.call(|end, fabric| end.write(slices, fabric))
    }

    fn unacknowledged(&self) -> u64 {
        self.call(|end, _| end.unacknowledged() as u64)
    }

    fn end_output(&mut self) -> io::Result<()> {
        self.call(|end, _| end.end_output())
    }

    fn end_both(&mut self) {
        let _ = self.end_output();
        self.call(|end, _| end.end_input());
    }

    fn take_error(&mut self) -> Option<io::Error> {
        self.call(|end, _| end.take_error())
    }

    fn reset(&self) {
        self.call(|end, _| end.reset_on_close());
    }
}

impl Drop for SimulatedStream {
    fn drop(&mut self) {
        self.call(|end, _| end.close());
    }
}

struct SimulatedListener {
    network: Network,
    id: u64,
    address: SocketAddr,
}

pub(super) fn listen(
    station: &Station,
    address: SocketAddr,
    options: &ChannelOptions,
    children: &ChannelOptions,
) -> io::Result<Transport> {
    let Parts { fabric, tcp, .. } = &mut *station.network.lock();
    let (wanted, backlog) =
        (Binding::new(station.host, address, options), options.backlog as usize);
    let (id, address) = tcp.listen(fabric, wanted, backlog, Tuning::of(children))?;
    Ok(Listening::transport(
        SimulatedListener { network: station.network.clone(), id, address },
        options.backlog,
    ))
}

impl Listener for SimulatedListener {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        self.network.lock().tcp.watch_listener(self.id, reactor.notifier(key));
        Ok(())
    }

    fn address(&self) -> Option<Address> {
        Some(self.address.into())
    }

    fn accept(&mut self) -> io::Result<(Transport, Option<Address>)> {
        let (id, ends) = self.network.lock().tcp.accept(self.id).ok_or(ErrorKind::WouldBlock)?;
        let stream = SimulatedStream { network: self.network.clone(), id, ends };
        Ok((Transport::new(Streaming(stream)), Some(ends[1].into())))
    }
}

impl Drop for SimulatedListener {
    fn drop(&mut self) {
        let Parts { fabric, tcp, .. } = &mut *self.network.lock();
        tcp.close_listener(fabric, self.id);
    }
}

struct SimulatedUdp {
    network: Network,
    id: u64,
    address: SocketAddr,
    /// While it is connected, the address that it sends from, and its peer's.
    path: Option<[SocketAddr; 2]>,
}

pub(super) fn bind_udp(
    station: &Station,
    local: SocketAddr,
    peer: Option<SocketAddr>,
    options: &ChannelOptions,
) -> io::Result<Transport> {
    let (id, address) = {
        let Parts { fabric, udp, .. } = &mut *station.network.lock();
        udp.bind(
            fabric,
            Binding::new(station.host, local, options),
            options.receive_buffer_size.unwrap_or(DATAGRAM_BUFFER),
        )?
    };
    let mut socket = SimulatedUdp { network: station.network.clone(), id, address, path: None };
    socket.associate(peer)?;
    Ok(Transport::new(Exchanging(socket)))
}

impl Datagrams for SimulatedUdp {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()> {
        self.network.lock().udp.socket(self.id)?.notifier = Some(reactor.notifier(key));
        Ok(())
    }

    fn ends(&self) -> Ends {
        let local = self.path.map_or(self.address, |[local, _]| local);
        Ends { local: Some(local.into()), peer: self.path.map(|[_, peer]| peer.into()) }
    }

    fn is_connected(&self) -> bool {
        self.path.is_some()
    }

    fn associate(&mut self, peer: Option<SocketAddr>) -> io::Result<()> {
        let Parts { fabric, udp, .. } = &mut *self.network.lock();
        self.path = udp.socket(self.id)?.associate(fabric, peer)?;
        Ok(())
    }

    fn read(&mut self, _: &mut Io) -> io::Result<Datagram> {
        let socket = &mut self.network.lock().udp;
        let (data, sender) = socket.socket(self.id).or(Err(ErrorKind::WouldBlock))?.receive()?;
        Ok(Datagram::new(data, sender))
    }

    fn send(&mut self, batch: &[Outgoing<'_>]) -> io::Result<usize> {
        let (data, to) = match (batch[0], self.path) {
            (Outgoing::Addressed(datagram), _) => (datagram.data(), datagram.peer()),
            (Outgoing::Plain(data), Some([_, peer])) => (data, peer),
            _ => return Err(system::invalid("the socket is not connected")),
        };
        let Parts { fabric, udp, .. } = &mut *self.network.lock();
        udp.socket(self.id)?.send(fabric, data, to).map(|_| 1)
    }
}

impl Drop for SimulatedUdp {
    fn drop(&mut self) {
        self.network.lock().udp.close(self.id);
    }
}
