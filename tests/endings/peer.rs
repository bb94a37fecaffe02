//! The other end: a plain socket, with or without rustls over it. Only where there is no socket does
//! a netcore channel stand in for one.

use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;

use netcore::{
    Address, Bootstrap, Bytes, Channel, ChannelOptions, Context, EventLoopGroup, InboundHandler,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, SupportedProtocolVersion, version};
use socket2::{SockAddr, Socket, Type};
use support::authority::Authority;

use crate::cell::{SOCKET_BUFFER, Stage, Transport};

trait Line {
    /// Returns whether the system took the bytes.
    fn send(&mut self, bytes: &[u8]) -> bool;
    /// Reads a little, without waiting. Returns `None` at the end, however it came.
    fn read(&mut self) -> Option<Bytes>;
    fn half_close(&mut self);
    fn close(self: Box<Self>);
    fn reset(self: Box<Self>);
}

pub struct Peer {
    line: Option<Box<dyn Line>>,
    tls: Option<ClientConnection>,
}

pub fn connect(
    stage: Stage<'_>,
    transport: Transport,
    address: &Address,
    authority: &Authority,
) -> Peer {
    let line: Box<dyn Line> = match address {
        Address::Ip(address) if stage.0.is_none() => Box::new(open_socket((*address).into())),
        Address::Unix(path) => Box::new(open_socket(SockAddr::unix(path).unwrap())),
        _ => Box::new(StandIn::connect(address)),
    };
    let tls = match transport {
        Transport::Tls12 => Some(client(&version::TLS12, authority)),
        Transport::Tls13 => Some(client(&version::TLS13, authority)),
        _ => None,
    };
    let mut peer = Peer { line: Some(line), tls };
    let shake_hands = || {
        assert!(peer.tls.is_none() || peer.read_some(&mut Vec::new()) && peer.send(&[]));
        peer.tls.as_ref().is_none_or(|tls| !tls.is_handshaking())
    };
    stage.until("the peer's handshake is done", shake_hands).unwrap();
    peer
}

fn client(version: &'static SupportedProtocolVersion, authority: &Authority) -> ClientConnection {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&authority.file).unwrap()).unwrap();
    #[allow(deprecated, reason = "the peer needs no post-quantum key exchange")]
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config.with_protocol_versions(&[version]).unwrap().with_root_certificates(roots);
    ClientConnection::new(Arc::new(config.with_no_client_auth()), "localhost".try_into().unwrap())
        .unwrap()
}

impl Peer {
    /// Returns whether the system took the bytes.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        let line = self.line.as_mut().unwrap();
        let Some(tls) = &mut self.tls else { return line.send(bytes) };
        let mut records = Vec::new();
        tls.writer().write_all(bytes).unwrap();
        while tls.write_tls(&mut records).unwrap() > 0 {}
        records.is_empty() || line.send(&records)
    }

    /// Reads a little, without waiting. Returns false at the end, however it came.
    pub fn read_some(&mut self, into: &mut Vec<u8>) -> bool {
        let Some(data) = self.line.as_mut().unwrap().read() else { return false };
        let mut data = &data[..];
        let Some(tls) = &mut self.tls else {
            into.extend_from_slice(data);
            return true;
        };
        while !data.is_empty() && tls.read_tls(&mut data).unwrap() > 0 {
            tls.process_new_packets().unwrap();
            // It ends in `WouldBlock` until the other side has said goodbye.
            let _ = tls.reader().read_to_end(into);
        }
        true
    }

    fn say_goodbye(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            self.send(&[]);
        }
    }

    pub fn half_close(&mut self) {
        self.say_goodbye();
        self.line.as_mut().unwrap().half_close();
    }

    pub fn close(&mut self) {
        self.say_goodbye();
        self.line.take().unwrap().close();
    }

    pub fn reset(&mut self) {
        self.line.take().unwrap().reset();
    }
}

fn open_socket(address: SockAddr) -> Socket {
    let socket = Socket::new(address.domain(), Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(SOCKET_BUFFER).unwrap();
    socket.connect(&address).unwrap();
    if !address.is_unix() {
        socket.set_tcp_nodelay(true).unwrap();
    }
    socket.set_nonblocking(true).unwrap();
    socket
}

impl Line for Socket {
    fn send(&mut self, bytes: &[u8]) -> bool {
        self.write_all(bytes).is_ok()
    }

    fn read(&mut self) -> Option<Bytes> {
        let mut buffer = [0; 16 << 10];
        match Read::read(self, &mut buffer) {
            Ok(length @ 1..) => Some(Bytes::copy_from_slice(&buffer[..length])),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Some(Bytes::new()),
            _ => None,
        }
    }

    fn half_close(&mut self) {
        self.shutdown(Shutdown::Write).unwrap();
    }

    fn close(self: Box<Self>) {}

    fn reset(self: Box<Self>) {
        self.set_linger(Some(Duration::ZERO)).unwrap();
    }
}

/// A channel that reads only when it is asked.
struct StandIn {
    channel: Channel,
    input: Receiver<Bytes>,
}

/// Hangs up on the test at the end of input.
struct Forwarder(Option<mpsc::Sender<Bytes>>);

impl InboundHandler for Forwarder {
    type Message = Bytes;

    fn read(&mut self, _: &mut Context<'_>, bytes: Bytes) -> netcore::Result<()> {
        self.0.iter().for_each(|test| drop(test.send(bytes.clone())));
        Ok(())
    }

    fn input_closed(&mut self, _: &mut Context<'_>) -> netcore::Result<()> {
        self.0 = None;
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, _: netcore::Error) -> netcore::Result<()> {
        Ok(())
    }
}

impl StandIn {
    fn connect(address: &Address) -> Self {
        let (sender, input) = mpsc::channel();
        let options = ChannelOptions::new().auto_read(false).receive_buffer_size(SOCKET_BUFFER);
        let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap()).options(options);
        let connect = bootstrap.connect_with(address, |pipeline| {
            pipeline.add_last("forward", Forwarder(Some(sender)));
        });
        Self { channel: connect.wait().unwrap(), input }
    }

    /// Returns when the loop has had a turn after this thread's last request.
    fn settle(&self) {
        let _ =
            self.channel.event_loop().spawn(netcore::task::sleep(Duration::from_micros(1))).wait();
    }
}

impl Line for StandIn {
    fn send(&mut self, bytes: &[u8]) -> bool {
        self.channel.send(bytes.to_vec()).wait().is_ok()
    }

    fn read(&mut self) -> Option<Bytes> {
        self.channel.read();
        self.settle();
        self.input
            .try_recv()
            .or_else(|why| if why == TryRecvError::Empty { Ok(Bytes::new()) } else { Err(why) })
            .ok()
    }

    fn half_close(&mut self) {
        self.channel.shutdown_output().wait().unwrap();
    }

    /// As with a socket, unread input makes it a reset.
    fn close(mut self: Box<Self>) {
        // A read is served in the turn after it was asked for, and this one must not be missed.
        self.channel.read();
        (0..2).for_each(|_| self.settle());
        if self.read().is_some_and(|unread| !unread.is_empty()) {
            return self.reset();
        }
        let _ = self.channel.close().wait();
    }

    fn reset(self: Box<Self>) {
        self.channel.abort().wait().unwrap();
    }
}
