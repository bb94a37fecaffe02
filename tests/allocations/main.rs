//! What the hot paths cost in allocations and memory, which no machine's load can change.

#![allow(unsafe_code, reason = "the counting allocator")]

#[path = "../support/counting.rs"]
mod counting;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use counting::Counts;
use netcore::{Bytes, ChannelGroup, Context, EventLoopGroup, Pipeline, ServerBootstrap};
use netcore_http::h1::ServerCodec;
use netcore_http::web::WebServer;
use netcore_http::websocket::{ServerHandshake, WebSocketOptions};
use netcore_http::{HttpAggregator, Request, Response, StatusCode};
use netcore_http2::HttpServer;

const GET: &str = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
const HELLO: &str = "Hello!";

/// A server on one thread.
struct Server(EventLoopGroup, SocketAddr);

impl Server {
    fn start(build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static) -> Self {
        let loops = EventLoopGroup::new(1).unwrap();
        let listener =
            ServerBootstrap::new(&loops, &loops).child_handler(build).bind("127.0.0.1:0");
        Self(loops, listener.unwrap().local_address().unwrap().socket_addr().unwrap())
    }

    fn hello() -> Self {
        let http = HttpServer::new(|pipeline| {
            pipeline.add_last("whole", HttpAggregator::new(1 << 20));
            pipeline.add_last("app", |ctx: &mut Context, _: Request| {
                let response = Response::new(StatusCode::OK).with_body(HELLO);
                ctx.write_and_flush(response.with_header("content-type", "text/plain")?);
                Ok(())
            });
        });
        Self::start(move |pipeline| http.install(pipeline))
    }

    fn counts(&self) -> Counts {
        self.0.next().spawn(async { counting::counts() }).wait().unwrap()
    }

    /// How many allocations the server makes for each `exchange`, once it is warm.
    fn allocations_for_each(&self, mut exchange: impl FnMut()) -> usize {
        (0..100).for_each(|_| exchange());
        let before = self.counts().allocations;
        (0..100).for_each(|_| exchange());
        // Rounding down leaves out what counting costs, and the date of each second.
        (self.counts().allocations - before) / 100
    }

    fn allocations_for_requests(&self, request: &str, pipelined: usize) -> usize {
        let (mut client, batch) = (support::connect(self.1), request.repeat(pipelined));
        self.allocations_for_each(|| ask(&mut client, batch.as_bytes(), HELLO, pipelined))
    }
}

/// Sends `bytes`, and reads until `end` has come `times`.
fn ask(client: &mut TcpStream, bytes: &[u8], end: &str, times: usize) {
    client.write_all(bytes).unwrap();
    let (mut reply, mut buffer) = (String::new(), [0; 4096]);
    while reply.matches(end).count() < times {
        let length = client.read(&mut buffer).unwrap();
        assert_ne!(length, 0, "the server has closed after {reply:?}");
        reply += &String::from_utf8_lossy(&buffer[..length]);
    }
}

fn echo(ctx: &mut Context<'_>, bytes: Bytes) -> netcore::Result<()> {
    ctx.write_and_flush(bytes);
    Ok(())
}

#[test]
fn an_echo_allocates_only_what_it_has_read() {
    let server = Server::start(|pipeline| _ = pipeline.add_last("echo", echo));
    assert_eq!(server.allocations_for_requests(HELLO, 1), 1);
}

#[test]
fn an_http1_request_takes_no_allocation_but_for_the_input_that_waits_behind_it() {
    assert_eq!(Server::hello().allocations_for_requests(GET, 1), 0);
    assert_eq!(Server::hello().allocations_for_requests(GET, 16), 1);
}

#[test]
fn headers_take_no_allocation() {
    let request = format!("GET / HTTP/1.1\r\nHost: a\r\n{}\r\n", "Name: value\r\n".repeat(50));
    assert_eq!(Server::hello().allocations_for_requests(&request, 1), 0);
}

#[test]
fn the_web_server_adds_no_allocation() {
    let application = WebServer::new().get("/", async |_| HELLO).build().unwrap();
    let server = Server::start(move |pipeline| {
        application.install(pipeline.add_last("http", ServerCodec::new()))
    });
    assert_eq!(server.allocations_for_requests(GET, 16), 1);
}

#[test]
fn http2_requests_allocate_only_what_was_read() {
    const START: &[u8] =
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\0\x04\x01\0\0\0\0";
    let (server, mut streams) = (Server::hello(), (1u32..).step_by(2));
    let mut client = support::connect(server.1);
    client.write_all(START).unwrap();
    let mut allocations = |batch: usize| {
        let get = |id: u32| {
            [&b"\0\0\x06\x01\x05"[..], &id.to_be_bytes(), b"\x82\x86\x84\x01\x01a"].concat()
        };
        server.allocations_for_each(|| {
            let frames: Vec<_> = streams.by_ref().take(batch).flat_map(get).collect();
            ask(&mut client, &frames, HELLO, batch);
        })
    };
    assert_eq!((allocations(1), allocations(16)), (1, 1));
}

#[test]
fn a_websocket_message_takes_one_allocation() {
    let server = Server::start(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("websocket", ServerHandshake::new(&WebSocketOptions::new()))
            .add_last("echo", echo);
    });
    let mut client = support::connect(server.1);
    let handshake = "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\
        Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
    ask(&mut client, handshake.as_bytes(), "\r\n\r\n", 1);
    let frames = [b"\x82\x86\0\0\0\0", HELLO.as_bytes()].concat().repeat(16);
    assert_eq!(server.allocations_for_each(|| ask(&mut client, &frames, HELLO, 16)), 1 + 16);
}

#[test]
fn a_broadcast_takes_no_allocation_for_each_member() {
    let allocations = |members: usize| {
        let room = ChannelGroup::new("room");
        let joined = room.clone();
        let server = Server::start(move |pipeline| {
            let room = joined.clone();
            room.add(pipeline.channel());
            pipeline.add_last("all", move |_: &mut Context, bytes: Bytes| {
                room.write_and_flush(bytes);
                Ok(())
            });
        });
        let mut clients: Vec<_> = (0..members).map(|_| support::connect(server.1)).collect();
        support::eventually("all have joined", || room.len() == members);
        server.allocations_for_each(|| {
            clients[0].write_all(HELLO.as_bytes()).unwrap();
            clients.iter_mut().for_each(|client| ask(client, b"", HELLO, 1));
        })
    };
    assert_eq!((allocations(10), allocations(100)), (6, 6));
}

#[test]
fn an_idle_connection_holds_no_buffer() {
    let server = Server::hello();
    let request =
        format!("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 20000\r\n\r\n{:20000}", "");
    let served = || {
        let mut client = support::connect(server.1);
        ask(&mut client, request.as_bytes(), HELLO, 1);
        client
    };
    let _first: Vec<_> = (0..64).map(|_| served()).collect();
    let before = server.counts().live_bytes;
    let _second: Vec<_> = (0..64).map(|_| served()).collect();
    let each = (server.counts().live_bytes - before) / 64;
    assert!(each < 768, "{each} bytes");
}
