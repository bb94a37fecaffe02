//! The other end: a plain socket, or rustls over one. Only the in-process transport needs netcore.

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
use rustls::{ClientConfig, ClientConnection, RootCertStore, version};
use socket2::{SockAddr, Socket, Type};
use support::authority::Authority;

use crate::cell::{SOCKET_BUFFER, Transport};

const READ: usize = 16 << 10;

pub trait Peer {
    /// Returns whether the system took the bytes.
    fn send(&mut self, bytes: &[u8]) -> bool;
    /// Reads a little, without waiting. Returns false at the end, however it came.
    fn read_some(&mut self, into: &mut Vec<u8>) -> bool;
    fn half_close(&mut self);
    fn close(&mut self);
    fn reset(&mut self);
}

pub fn connect(transport: Transport, address: &Address, authority: &Authority) -> Box<dyn Peer> {
    let raw = match address {
        Address::Ip(address) => SockAddr::from(*address),
        Address::Unix(path) => SockAddr::unix(path).unwrap(),
        _ => return Box::new(InProcess::connect(address)),
    };
    let mut socket = Socket::new(raw.domain(), Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(SOCKET_BUFFER).unwrap();
    socket.connect(&raw).unwrap();
    if !raw.is_unix() {
        socket.set_tcp_nodelay(true).unwrap();
    }
    let tls = match transport {
        Transport::Tls12 => Some(shake_hands(&mut socket, &version::TLS12, authority)),
        Transport::Tls13 => Some(shake_hands(&mut socket, &version::TLS13, authority)),
        _ => None,
    };
    socket.set_nonblocking(true).unwrap();
    Box::new(Outside { socket: Some(socket), tls })
}

fn shake_hands(
    socket: &mut Socket,
    version: &'static rustls::SupportedProtocolVersion,
    authority: &Authority,
) -> ClientConnection {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&authority.file).unwrap()).unwrap();
    #[allow(deprecated, reason = "the peer needs no post-quantum key exchange")]
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config.with_protocol_versions(&[version]).unwrap().with_root_certificates(roots);
    let name = "localhost".try_into().unwrap();
    let mut tls = ClientConnection::new(Arc::new(config.with_no_client_auth()), name).unwrap();
    while tls.is_handshaking() || tls.wants_write() {
        tls.complete_io(socket).unwrap();
    }
    tls
}

struct Outside {
    socket: Option<Socket>,
    tls: Option<ClientConnection>,
}

impl Outside {
    fn say_goodbye(&mut self) {
        if let (Some(socket), Some(tls)) = (&mut self.socket, &mut self.tls) {
            tls.send_close_notify();
            let _ = tls.write_tls(socket);
        }
    }
}

impl Peer for Outside {
    fn send(&mut self, bytes: &[u8]) -> bool {
        let socket = self.socket.as_mut().unwrap();
        let Some(tls) = &mut self.tls else { return socket.write_all(bytes).is_ok() };
        tls.writer().write_all(bytes).is_ok() && tls.write_tls(socket).is_ok()
    }

    fn read_some(&mut self, into: &mut Vec<u8>) -> bool {
        let mut buffer = [0; READ];
        let mut data = match self.socket.as_mut().unwrap().read(&mut buffer) {
            Ok(length @ 1..) => &buffer[..length],
            Err(error) if error.kind() == ErrorKind::WouldBlock => return true,
            _ => return false,
        };
        let Some(tls) = &mut self.tls else {
            into.extend_from_slice(data);
            return true;
        };
        while !data.is_empty() && tls.read_tls(&mut data).unwrap() > 0 {
            tls.process_new_packets().unwrap();
            // It ends in `WouldBlock` until the peer has said goodbye.
            let _ = tls.reader().read_to_end(into);
        }
        true
    }

    fn half_close(&mut self) {
        self.say_goodbye();
        self.socket.as_ref().unwrap().shutdown(Shutdown::Write).unwrap();
    }

    fn close(&mut self) {
        self.say_goodbye();
        self.socket = None;
    }

    fn reset(&mut self) {
        self.socket.take().unwrap().set_linger(Some(Duration::ZERO)).unwrap();
    }
}

struct InProcess {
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
}

impl InProcess {
    /// With no linger time its close is as prompt as a socket's, and does not read on.
    fn connect(address: &Address) -> Self {
        let (sender, input) = mpsc::channel();
        let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap());
        let connect = bootstrap
            .options(ChannelOptions::new().auto_read(false).linger(Duration::ZERO))
            .connect_with(address, |pipeline| {
                pipeline.add_last("forward", Forwarder(Some(sender)));
            });
        Self { channel: connect.wait().unwrap(), input }
    }
}

impl Peer for InProcess {
    fn send(&mut self, bytes: &[u8]) -> bool {
        self.channel.send(bytes.to_vec()).wait().is_ok()
    }

    fn read_some(&mut self, into: &mut Vec<u8>) -> bool {
        self.channel.read();
        match self.input.try_recv() {
            Ok(bytes) => into.extend_from_slice(&bytes),
            Err(why) => return why == TryRecvError::Empty,
        }
        true
    }

    fn half_close(&mut self) {
        self.channel.shutdown_output().wait().unwrap();
    }

    fn close(&mut self) {
        let _ = self.channel.close().wait();
    }

    fn reset(&mut self) {
        self.channel.abort().wait().unwrap();
    }
}
