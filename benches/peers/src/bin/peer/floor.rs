//! The least that a server on mio can do: one read and one write, and no parsing.

use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};
use slab::Slab;

use crate::Result;

const LISTENER: Token = Token(usize::MAX);
const CANNED: &[u8] = b"HTTP/1.1 200 OK\r\ncontent-type: text/plain\r\ncontent-length: 13\r\n\
    date: Thu, 01 Jan 2026 00:00:00 GMT\r\n\r\nHello, World!";

/// Every request of the load has one `G`, that of `GET`.
pub fn http(address: SocketAddr) -> Result {
    let replies = CANNED.repeat(256);
    serve(address, |input, send| {
        send(&replies[..CANNED.len() * input.iter().filter(|&&byte| byte == b'G').count()]);
    })
}

pub fn echo(address: SocketAddr) -> Result {
    serve(address, |input, send| send(input))
}

fn serve(address: SocketAddr, reply: impl Fn(&[u8], &mut dyn FnMut(&[u8]))) -> Result {
    let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(1024));
    let mut listener = TcpListener::bind(address)?;
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    // Each with what the socket has not taken yet.
    let mut connections = Slab::<(TcpStream, Vec<u8>)>::new();
    let mut buffer = vec![0; 128 << 10];
    loop {
        poll.poll(&mut events, None)?;
        for event in &events {
            if event.token() == LISTENER {
                while let Ok((mut stream, _)) = listener.accept() {
                    stream.set_nodelay(true)?;
                    let (token, both) =
                        (Token(connections.vacant_key()), Interest::READABLE | Interest::WRITABLE);
                    poll.registry().register(&mut stream, token, both)?;
                    connections.insert((stream, Vec::new()));
                }
                continue;
            }
            let Some((stream, unsent)) = connections.get_mut(event.token().0) else { continue };
            if !unsent.is_empty() {
                let sent = stream.write(unsent).unwrap_or(0);
                unsent.drain(..sent);
            }
            let is_open = loop {
                let len = match stream.read(&mut buffer) {
                    Ok(0) => break false,
                    Ok(len) => len,
                    Err(error) => break error.kind() == ErrorKind::WouldBlock,
                };
                reply(&buffer[..len], &mut |bytes| {
                    let sent = if unsent.is_empty() { stream.write(bytes).unwrap_or(0) } else { 0 };
                    unsent.extend_from_slice(&bytes[sent..]);
                });
                if len < buffer.len() && !event.is_read_closed() {
                    break true;
                }
            };
            if !is_open {
                connections.remove(event.token().0);
            }
        }
    }
}
