//! What one item costs at the usual size of a job, and at ten times that size. A ratio near 1 means
//! that the cost grows no faster than the job.

use std::hint::black_box;
use std::time::{Duration, Instant};

use netcore::codec::LineDecoder;
use netcore::task::sleep;
use netcore::testing::EmbeddedChannel;
use netcore::{
    Address, Bootstrap, Bytes, ChannelGroup, Context, EventLoopGroup, Message, Pipeline,
    ServerBootstrap,
};
use netcore_http::h1::ServerCodec;
use netcore_http::web::WebServer;
use netcore_http::websocket::{ServerHandshake, WebSocketOptions};
use netcore_http::{HttpAggregator, Method, Request, Response, StatusCode};
use netcore_http2::{Http2Options, Multiplexer, NewStream};

/// Does a job of the given size, and returns how long the part that counts took.
type Job = fn(usize) -> Duration;

const JOBS: [(&str, usize, Job); 13] = [
    ("HTTP/2 streams open at once, answered", 128, |count| streams(count, false)),
    ("HTTP/2 streams waiting to send, reset", 128, |count| streams(count, true)),
    ("A client's waiting HTTP/2 streams, cancelled", 1000, waiting_streams),
    ("Routes, at start-up", 1000, routes),
    ("Headers of an HTTP/1 request", 12, http1_headers),
    ("Headers of an HTTP/2 request", 12, http2_headers),
    ("Members of a group: joining, a broadcast, leaving", 1000, members),
    ("Timers: set, then fired or cancelled", 10_000, timers),
    ("Bytes of a line, in packets", 1 << 20, line),
    ("Bytes of an aggregated HTTP/1 body, in packets", 1 << 20, body),
    ("Bytes of a WebSocket message, in packets", 1 << 20, websocket_message),
    ("For comparison: bytes appended to a `Vec`", 1 << 20, plain_vector),
    ("Requests pipelined in one read", 100, pipelined),
];

fn timed(action: impl FnOnce()) -> Duration {
    let start = Instant::now();
    action();
    start.elapsed()
}

fn answering(pipeline: &mut Pipeline<'_>) {
    pipeline.add_last("whole", HttpAggregator::new(usize::MAX));
    pipeline.add_last("answer", |ctx: &mut Context, _: Request| {
        ctx.write_and_flush(Response::new(StatusCode::OK).with_body("Hello"));
        Ok(())
    });
}

fn get() -> Request {
    Request::new(Method::GET, "http://localhost/").unwrap()
}

/// A client and a server that have exchanged their settings.
fn http2_pair(options: &Http2Options) -> [EmbeddedChannel; 2] {
    let ends = [Multiplexer::client(options), Multiplexer::server(options, answering)];
    let mut pair = ends.map(EmbeddedChannel::with_handler);
    (0..2).for_each(|_| exchange(&mut pair));
    pair
}

fn exchange([client, server]: &mut [EmbeddedChannel; 2]) {
    server.write_inbound(client.read_outbound_bytes());
    client.write_inbound(server.read_outbound_bytes());
}

fn open_stream(client: &mut EmbeddedChannel, request: Request, group: &ChannelGroup) {
    let group = group.clone();
    let stream = NewStream::new(move |pipeline| {
        group.add(pipeline.channel());
        pipeline.add_last("sink", |_: &mut Context, _: Message| Ok(()));
    });
    client.write_outbound(stream.with_request(request));
}

fn streams(count: usize, resets: bool) -> Duration {
    let options = Http2Options::new().max_concurrent_streams(count as u32).max_resets(u32::MAX, 0);
    let (mut pair, open) = (http2_pair(&options), ChannelGroup::new("open"));
    if resets {
        // With its transport full, the server keeps every answer waiting for its turn.
        pair[1].set_peer_reading(false);
        (0..4000).for_each(|_| drop(pair[0].write_outbound(netcore_http2::Frame::Ping([0; 8]))));
        exchange(&mut pair);
    }
    let time = timed(|| {
        (0..count).for_each(|_| open_stream(&mut pair[0], get(), &open));
        exchange(&mut pair);
        if resets {
            assert_eq!(open.len(), count);
            open.abort();
            exchange(&mut pair);
        }
    });
    assert!(open.is_empty() && pair[1].is_open());
    time
}

fn waiting_streams(count: usize) -> Duration {
    let mut client = EmbeddedChannel::with_handler(Multiplexer::client(&Http2Options::new()));
    let waiting = ChannelGroup::new("waiting");
    timed(|| {
        (0..count).for_each(|_| open_stream(&mut client, get(), &waiting));
        assert_eq!(waiting.len(), count);
        waiting.abort();
        client.run_pending();
    })
}

fn routes(count: usize) -> Duration {
    let add = |server: WebServer, at| server.get(format!("/section{at}/items/:id"), async |_| "");
    timed(|| drop((0..count).fold(WebServer::new(), add).build().unwrap()))
}

fn http1_server() -> EmbeddedChannel {
    EmbeddedChannel::new(|pipeline| answering(pipeline.add_last("http", ServerCodec::new())))
}

fn answers(server: &mut EmbeddedChannel, request: &[u8], packet: usize) -> Duration {
    let time = timed(|| request.chunks(packet).for_each(|bytes| server.write_inbound_bytes(bytes)));
    assert!(server.read_outbound_bytes().ends_with(b"Hello"));
    time
}

fn http1_headers(count: usize) -> Duration {
    let lines: String = (0..count).map(|at| format!("x-name-{at}: some value\r\n")).collect();
    let request = format!("GET / HTTP/1.1\r\nHost: a\r\n{lines}\r\n");
    answers(&mut http1_server(), request.repeat(100).as_bytes(), request.len()) / 100
}

fn http2_headers(count: usize) -> Duration {
    let add =
        |request: Request, at| request.with_header(format!("x-name-{at}"), "some value").unwrap();
    let request = (0..count).fold(get(), add);
    let (mut pair, open) = (http2_pair(&Http2Options::new()), ChannelGroup::new("open"));
    (0..100).for_each(|_| open_stream(&mut pair[0], request.clone(), &open));
    timed(|| exchange(&mut pair)) / 100
}

fn pipelined(count: usize) -> Duration {
    answers(&mut http1_server(), &b"GET / HTTP/1.1\r\nHost: a\r\n\r\n".repeat(count), usize::MAX)
}

fn members(count: usize) -> Duration {
    let (loops, address) = (EventLoopGroup::new(1).unwrap(), Address::local("growth"));
    let sink = |pipeline: &mut Pipeline<'_>| {
        pipeline.add_last("sink", |_: &mut Context, _: Bytes| Ok(()));
    };
    ServerBootstrap::new(&loops, &loops).child_handler(sink).bind(&address).unwrap();
    let connect = |_| Bootstrap::new(&loops).connect(&address).wait().unwrap();
    let (channels, group): (Vec<_>, _) =
        ((0..count).map(connect).collect(), ChannelGroup::new("all"));
    let time = timed(|| {
        channels.iter().for_each(|channel| assert!(group.add(channel)));
        group.send(Bytes::from_static(b"hello")).wait().unwrap();
        group.close().wait().unwrap();
    });
    loops.shutdown_gracefully(Duration::ZERO).wait().unwrap();
    time
}

fn timers(count: usize) -> Duration {
    let mut channel = EmbeddedChannel::new(|_| {});
    let delay = |at: usize| Duration::from_millis(at as u64 * 7919 % 1000);
    timed(|| {
        let event_loop = channel.channel().event_loop().clone();
        let tasks: Vec<_> =
            (0..count).map(|at| event_loop.spawn(async move { sleep(delay(at)).await })).collect();
        channel.run_pending();
        tasks.iter().step_by(2).for_each(|task| task.cancel());
        channel.advance(Duration::from_secs(1));
        assert!(tasks.iter().all(|task| task.is_done()));
    })
}

const PACKET: usize = 1460;

fn delivers(mut channel: EmbeddedChannel, input: &[u8], size: usize) -> Duration {
    let time = timed(|| input.chunks(PACKET).for_each(|bytes| channel.write_inbound_bytes(bytes)));
    assert_eq!(black_box(channel.read_inbound::<Bytes>()).map(|bytes| bytes.len()), Some(size));
    time
}

/// What the allocator and the caches alone make of ten times the bytes.
fn plain_vector(size: usize) -> Duration {
    let (input, mut output) = (vec![b'x'; size], Vec::new());
    timed(|| input.chunks(PACKET).for_each(|bytes| black_box(&mut output).extend_from_slice(bytes)))
}

fn line(size: usize) -> Duration {
    let input = [&vec![b'x'; size][..], b"\n"].concat();
    delivers(EmbeddedChannel::with_handler(LineDecoder::new(size)), &input, size)
}

fn body(size: usize) -> Duration {
    let head = format!("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: {size}\r\n\r\n");
    answers(&mut http1_server(), &[head.as_bytes(), &vec![0; size]].concat(), PACKET)
}

fn websocket_message(size: usize) -> Duration {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("websocket", ServerHandshake::new(&WebSocketOptions::new()));
    });
    channel.write_inbound_bytes(
        "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
    );
    let frame = [&[0x82, 0xff][..], &(size as u64).to_be_bytes(), &vec![1; 4 + size]].concat();
    delivers(channel, &frame, size)
}

fn main() {
    const ROUNDS: usize = 9;
    println!("| Job | Usual size | Each | At ten times | Ratio |\n|---|--:|--:|--:|--:|");
    for (name, usual, job) in JOBS {
        let [small, large] = [usual, 10 * usual].map(|size| {
            let mut rounds = [(); ROUNDS].map(|()| job(size));
            rounds.sort();
            rounds[ROUNDS / 2].as_secs_f64() * 1e9 / size as f64
        });
        let digits = if small < 10.0 { 2 } else { 0 };
        println!(
            "| {name} | {usual} | {small:.digits$} ns | {large:.digits$} ns | {:.2} |",
            large / small
        );
    }
}
