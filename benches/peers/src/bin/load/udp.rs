//! UDP echo from plain sockets, with one system call for each datagram.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use crate::{Latencies, PATIENCE, Result, line};

struct Client {
    socket: UdpSocket,
    /// When each unanswered datagram left. Loopback keeps their order.
    sent: VecDeque<Instant>,
}

impl Client {
    fn top_up(&mut self, message: &[u8], in_flight: usize) -> io::Result<()> {
        while self.sent.len() < in_flight {
            self.sent.push_back(Instant::now());
            self.socket.send(message)?;
        }
        Ok(())
    }

    fn receive(&mut self, expected: &[u8], buffer: &mut [u8], latencies: &mut Latencies) -> Result {
        while let Some(since) = self.sent.front() {
            match self.socket.recv(buffer) {
                Ok(len) if buffer[..len] == *expected => latencies.push(since.elapsed()),
                Ok(_) => return Err("the server sent something else".into()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error.into()),
            }
            self.sent.pop_front();
        }
        Ok(())
    }
}

pub fn run(
    port: u16,
    count: usize,
    bytes: usize,
    in_flight: usize,
    limit: Duration,
) -> Result<Latencies> {
    let (mut poll, mut clients, message) = (Poll::new()?, Vec::new(), line(bytes));
    for token in (0..count).map(Token) {
        let mut socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0).into())?;
        socket.connect((Ipv4Addr::LOCALHOST, port).into())?;
        poll.registry().register(&mut socket, token, Interest::READABLE)?;
        clients.push(Client { socket, sent: VecDeque::new() });
    }
    let (mut events, mut buffer) = (Events::with_capacity(1024), vec![0; bytes + 1]);
    let (start, mut latencies) = (Instant::now(), Vec::new());
    clients.iter_mut().try_for_each(|client| client.top_up(&message, in_flight))?;
    while clients.iter().any(|client| !client.sent.is_empty()) {
        poll.poll(&mut events, Some(PATIENCE))?;
        if events.is_empty() {
            return Err("a datagram was not answered".into());
        }
        for event in &events {
            let client = &mut clients[event.token().0];
            client.receive(&message, &mut buffer, &mut latencies)?;
            if start.elapsed() < limit {
                client.top_up(&message, in_flight)?;
            }
        }
    }
    Ok(latencies)
}
