//! A server whose every byte a test chooses.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use netcore_http::client::{ClientError, ClientFuture, ClientResponse};
use std::thread::{self, JoinHandle};
use support::PATIENCE;

pub struct Script {
    listener: TcpListener,
    pub address: SocketAddr,
}

pub struct Peer(pub TcpStream);

impl Script {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        socket2::SockRef::from(&listener).set_read_timeout(Some(PATIENCE)).unwrap();
        Self { address: listener.local_addr().unwrap(), listener }
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }

    #[track_caller]
    pub fn accept(&self) -> Peer {
        let (stream, _) = self.listener.accept().expect("the client connects");
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Peer(stream)
    }

    pub fn has_no_caller(&self) -> bool {
        self.listener.set_nonblocking(true).unwrap();
        let is_alone = self.listener.accept().is_err();
        self.listener.set_nonblocking(false).unwrap();
        is_alone
    }

    /// Takes a connection and a request with no body, and answers it.
    pub fn answer(&self, response: impl AsRef<[u8]>) -> (Peer, String) {
        let mut peer = self.accept();
        let head = peer.head();
        peer.say(response);
        (peer, head)
    }
}

impl Peer {
    #[track_caller]
    pub fn until(&mut self, end: &str) -> String {
        let mut text = Vec::new();
        while !text.ends_with(end.as_bytes()) {
            text.extend(self.take(1));
        }
        String::from_utf8(text).unwrap()
    }

    #[track_caller]
    pub fn head(&mut self) -> String {
        self.until("\r\n\r\n")
    }

    #[track_caller]
    pub fn take(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).expect("the client sends more");
        bytes
    }

    pub fn say(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.write_all(bytes.as_ref()).unwrap();
    }

    /// Waits for the client to close or reset, and returns what it sent until then.
    #[track_caller]
    pub fn rest(&mut self) -> String {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        String::from_utf8_lossy(&rest).into()
    }
}

pub const HEADERS: u8 = 1;
pub const RESET: u8 = 3;
pub const GOAWAY: u8 = 7;

/// The server's side of HTTP/2, frame by frame.
impl Peer {
    pub fn frame(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        self.say(
            [&[0, 0, payload.len() as u8, kind, flags][..], &stream.to_be_bytes(), payload]
                .concat(),
        );
    }

    pub fn greeted(mut self) -> Self {
        self.take(24);
        self.frame(4, 0, 0, &[]);
        self.frame(4, 1, 0, &[]);
        self
    }

    /// The stream of the next request.
    pub fn opened(&mut self) -> u32 {
        loop {
            let header = self.take(9);
            self.take(usize::from(header[1]) << 8 | usize::from(header[2]));
            if header[3] == HEADERS {
                return u32::from_be_bytes(header[5..].try_into().unwrap());
            }
        }
    }

    pub fn accept_next(&mut self) {
        let stream = self.opened();
        self.frame(HEADERS, 5, stream, &[0x88]);
    }
}

pub const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

/// Runs a call on a thread of its own, while the test plays the server.
pub fn started(
    call: ClientFuture<'static, ClientResponse>,
) -> JoinHandle<Result<ClientResponse, ClientError>> {
    thread::spawn(|| call.wait())
}

pub fn text_of(
    call: JoinHandle<Result<ClientResponse, ClientError>>,
) -> Result<String, ClientError> {
    call.join().unwrap()?.text().wait()
}
