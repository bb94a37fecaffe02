//! What only a real socket shows: resets, half-closes and backpressure.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use netcore::{Bootstrap, Bytes, Channel, Context, Handler, Message, Result};
use netcore_http::h1::{ClientCodec, ServerCodec, ServerOptions};
use netcore_http::{
    BodyEnd, HttpAggregator, Method, Request, RequestHead, ResponseHead, StatusCode,
};

use crate::dialogue::{GET, ok, post};
use crate::servers::{Echo, Server, read_until};
use support::PATIENCE;

/// A server that hands the channel of each request to the test, which answers from its thread.
fn handing_over(options: ServerOptions) -> (Server, impl Fn() -> Channel) {
    let (sender, channels) = mpsc::channel();
    let server = Server::start(move |pipeline| {
        let sender = sender.clone();
        pipeline
            .add_last("http", ServerCodec::with_options(&options))
            .add_last("whole", HttpAggregator::new(1000))
            .add_last("app", move |ctx: &mut Context, _: Request| {
                sender.send(ctx.channel().clone()).map_err(netcore::Error::other)
            });
    });
    (server, move || channels.recv_timeout(PATIENCE).unwrap())
}

#[test]
fn a_client_that_uploads_everything_before_reading_still_sees_an_early_refusal() {
    let (server, _) = handing_over(ServerOptions::new().linger_timeout(PATIENCE));
    let mut client = server.send(&post(32 << 20));
    client.write_all(&vec![0; 32 << 20]).unwrap();
    assert!(io::read_to_string(client).unwrap().starts_with("HTTP/1.1 413 "));
}

#[test]
fn a_client_that_has_gone_is_noticed_while_its_response_is_pending() {
    let (server, next) = handing_over(ServerOptions::new());
    let client = server.send(GET);
    let unanswered = next();
    drop(client);

    let mut client = server.send(GET);
    let silent = next();
    silent.write_and_flush(ResponseHead::new(StatusCode::OK));
    read_until(&mut client, "\r\n\r\n");
    drop(client);

    unanswered.close_future().wait_timeout(PATIENCE).unwrap();
    silent.close_future().wait_timeout(PATIENCE).unwrap();
}

#[test]
fn a_client_that_half_closed_gets_a_late_answer() {
    let (server, next) = handing_over(ServerOptions::new());
    let mut client = server.send(GET);
    client.shutdown(Shutdown::Write).unwrap();
    let probed = read_until(&mut client, "HT");
    next().write_and_flush(ok("late"));
    let response = probed + &io::read_to_string(client).unwrap();
    assert!(response.starts_with("HTTP/1.1 200 OK\r\n") && response.ends_with("\r\n\r\nlate"));
}

#[test]
fn a_body_that_only_the_close_would_end_is_reset_when_it_is_given_up() {
    let (server, next) = handing_over(ServerOptions::new());
    let mut client = server.send("GET / HTTP/1.0\r\n\r\n");
    let channel = next();
    channel.write(ResponseHead::new(StatusCode::OK));
    channel.write_and_flush(Bytes::from("part"));
    read_until(&mut client, "part");
    channel.close();
    assert_eq!(client.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_long_last_response_arrives_whole_even_if_its_writer_closes_at_once() {
    let (server, next) = handing_over(ServerOptions::new());
    let client = server.send(GET);
    client.shutdown(Shutdown::Write).unwrap();
    let channel = next();
    channel.write(ok("").with_body(vec![b'x'; 20 << 20]));
    let closed = channel.close();
    let response = io::read_to_string(client).unwrap();
    assert_eq!(response.split_once("\r\n\r\n").unwrap().1.len(), 20 << 20);
    closed.wait_timeout(PATIENCE).unwrap();
}

#[test]
fn a_client_that_never_reads_is_dropped() {
    let options = ServerOptions::new().write_timeout(Duration::from_millis(100));
    let (server, next) = handing_over(options);
    let _client = server.send(GET);
    assert!(
        next()
            .send(ok("").with_body(vec![0; 50 << 20]))
            .wait_timeout(PATIENCE)
            .is_err_and(|e| e.is_disconnect())
    );
}

#[test]
fn a_graceful_shutdown_finishes_the_request_in_flight() {
    let (server, next) = handing_over(ServerOptions::new());
    let (mut idle, busy) = (server.send(GET), server.send(""));
    next().write_and_flush(ok("first"));
    read_until(&mut idle, "first");
    (&busy).write_all(GET.as_bytes()).unwrap();
    let channel = next();
    let stopped = server.loops.shutdown_gracefully(PATIENCE);
    assert_eq!(idle.read(&mut [0]).unwrap(), 0);
    channel.write_and_flush(ok("last"));
    assert!(io::read_to_string(busy).unwrap().ends_with("last"));
    stopped.wait().unwrap();
}

#[test]
fn a_flood_of_pipelined_requests_is_answered_in_order() {
    let server = Server::start(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("whole", HttpAggregator::new(9))
            .add_last("echo", Echo);
    });
    let client = server.send("");
    let mut writer = client.try_clone().unwrap();
    let flood = thread::spawn(move || {
        let requests: String = (0..20_000).map(|n| format!("{}<{n:05}>", post(7))).collect();
        writer.write_all(requests.as_bytes()).unwrap();
        writer.shutdown(Shutdown::Write).unwrap();
    });
    let responses = io::read_to_string(client).unwrap();
    assert!(
        responses.split('<').skip(1).map(|rest| rest[..5].parse::<u32>().unwrap()).eq(0..20_000)
    );
    flood.join().unwrap();
}

/// Sends `total` bytes as fast as the channel takes them, and counts what comes back.
struct Pump {
    total: u64,
    sent: u64,
    received: u64,
    most_in_flight: u64,
    done: mpsc::Sender<(u64, u64)>,
}

impl Handler for Pump {
    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.write(
            RequestHead::new(Method::PUT, "http://a/")?
                .with_header("content-length", self.total.to_string())?,
        );
        self.writability_changed(ctx)
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        static PIECE: [u8; 1 << 16] = [7; 1 << 16];
        while ctx.is_writable() && self.sent < self.total {
            ctx.write(&PIECE[..]);
            self.sent += PIECE.len() as u64;
            if self.sent >= self.total {
                ctx.write(BodyEnd::new());
            }
        }
        self.most_in_flight = self.most_in_flight.max(self.sent - self.received);
        ctx.flush();
        Ok(())
    }

    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        if let Some(piece) = message.downcast_ref::<Bytes>() {
            self.received += piece.len() as u64;
        } else if message.is::<BodyEnd>() {
            self.done.send((self.received, self.most_in_flight)).unwrap();
        }
        Ok(())
    }
}

/// `STREAM_MIB` makes the body larger. It goes out with a length, and comes back in chunks.
#[test]
fn a_large_body_streams_both_ways_with_little_of_it_in_flight() {
    let total = std::env::var("STREAM_MIB").map_or(512, |text| text.parse::<u64>().unwrap()) << 20;
    let server = Server::start(|pipeline| {
        pipeline.add_last("http", ServerCodec::new()).add_last("echo", Echo);
    });
    let (done, outcome) = mpsc::channel();
    Bootstrap::new(&server.loops).connect_with(server.address, move |pipeline| {
        let pump = Pump { total, sent: 0, received: 0, most_in_flight: 0, done };
        pipeline.add_last("http", ClientCodec::new()).add_last("pump", pump);
    });
    let (received, most_in_flight) = outcome.recv_timeout(2 * PATIENCE).unwrap();
    assert_eq!(received, total);
    assert!(most_in_flight < 128 << 20, "the sockets' buffers cannot hold {most_in_flight}");
}
