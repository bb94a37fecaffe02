//! Echo, WebSocket and broadcast, with one message in flight on each connection.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Token};

use crate::{Latencies, PATIENCE, Result, line};

struct Connection {
    stream: mio::net::TcpStream,
    sent: usize,
    received: usize,
    since: Instant,
}

impl Connection {
    fn send_rest(&mut self, message: &[u8]) -> io::Result<()> {
        while self.sent < message.len() {
            match self.stream.write(&message[self.sent..]) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                sent => self.sent += sent?,
            }
        }
        Ok(())
    }

    fn send(&mut self, message: &[u8]) -> io::Result<()> {
        (self.sent, self.since) = (0, Instant::now());
        self.send_rest(message)
    }

    /// Returns whether the whole of `expected` has now come.
    fn receive(&mut self, expected: &[u8], buffer: &mut [u8]) -> Result<bool> {
        loop {
            let len = match self.stream.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                len => len?,
            };
            if len == 0 || !expected[self.received..].starts_with(&buffer[..len]) {
                return Err("the server closed, or sent something else".into());
            }
            self.received = (self.received + len) % expected.len();
            if self.received == 0 {
                return Ok(true);
            }
        }
    }
}

/// A binary frame of under 64 KiB (RFC 6455, section 5.2).
fn frame(payload: &[u8], mask: Option<[u8; 4]>) -> Result<Vec<u8>> {
    let masked = u8::from(mask.is_some()) << 7;
    let mut frame = match u16::try_from(payload.len())? {
        len @ ..126 => vec![0x82, masked | len as u8],
        len => [[0x82, masked | 126], len.to_be_bytes()].concat(),
    };
    frame.extend(mask.iter().flatten());
    let key = mask.unwrap_or_default();
    frame.extend(payload.iter().zip(key.iter().cycle()).map(|(byte, key)| byte ^ key));
    Ok(frame)
}

fn read_through(stream: &mut TcpStream, end: &[u8]) -> io::Result<Vec<u8>> {
    let (mut text, mut byte) = (Vec::new(), [0]);
    while !text.ends_with(end) {
        stream.read_exact(&mut byte)?;
        text.push(byte[0]);
    }
    Ok(text)
}

fn connect(kind: &str, port: u16) -> Result<TcpStream> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    if kind == "websocket" {
        stream.write_all(
            b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
              Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
        )?;
        if !read_through(&mut stream, b"\r\n\r\n")?.starts_with(b"HTTP/1.1 101 ") {
            return Err("the server refused the upgrade".into());
        }
    } else if kind == "broadcast" {
        // The greeting says that the connection is in the group.
        read_through(&mut stream, b"\n")?;
    }
    stream.set_nonblocking(true)?;
    Ok(stream)
}

pub fn run(
    kind: &str,
    port: u16,
    count: usize,
    bytes: usize,
    limit: Duration,
) -> Result<Latencies> {
    let line = line(bytes);
    let (message, expected) = match kind {
        "echo" | "broadcast" => (line.clone(), line),
        "websocket" => (frame(&line, Some([1, 2, 3, 4]))?, frame(&line, None)?),
        _ => return Err(format!("no load is called {kind:?}").into()),
    };

    let (mut poll, mut connections) = (Poll::new()?, Vec::new());
    for token in (0..count).map(Token) {
        let mut stream = mio::net::TcpStream::from_std(connect(kind, port)?);
        poll.registry().register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        connections.push(Connection {
            stream,
            sent: message.len(),
            received: 0,
            since: Instant::now(),
        });
    }

    // In a broadcast the first connection speaks, and again when everyone has heard it.
    let is_broadcast = kind == "broadcast";
    let start = Instant::now();
    let (mut events, mut buffer) = (Events::with_capacity(1024), vec![0; expected.len() + 1]);
    let (mut latencies, mut awaited) = (Vec::new(), connections.len());
    let speakers = if is_broadcast { 1 } else { connections.len() };
    connections[..speakers].iter_mut().try_for_each(|connection| connection.send(&message))?;
    while awaited > 0 {
        poll.poll(&mut events, Some(PATIENCE))?;
        if events.is_empty() {
            return Err("the server has stopped answering".into());
        }
        for event in &events {
            let at = event.token().0;
            connections[at].send_rest(&message)?;
            if !event.is_readable() || !connections[at].receive(&expected, &mut buffer)? {
                continue;
            }
            let (speaker, now) = (if is_broadcast { 0 } else { at }, Instant::now());
            latencies.push(now - connections[speaker].since);
            awaited -= 1;
            if now - start < limit && (!is_broadcast || awaited == 0) {
                connections[speaker].send(&message)?;
                awaited += connections.len() / speakers;
            }
        }
    }
    Ok(latencies)
}
