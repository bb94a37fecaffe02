//! HTTP/1, as a server and as a client.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use netcore::testing::EmbeddedChannel;
use netcore::{Address, Bootstrap, Context, EventLoopGroup, Message, ServerBootstrap};
use netcore_http::client::{ChannelPool, PoolError, PoolOptions};
use netcore_http::compression::Decompressor;
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::{HttpAggregator, Method, Part, Request, Response, ResponseHead, StatusCode};

use crate::{KIB, MIB, check, check_time, letters, send};

const GET: &str = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";

fn ok() -> Response {
    Response::new(StatusCode::OK)
}

fn server() -> EmbeddedChannel {
    EmbeddedChannel::new(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("inflate", Decompressor::new(100_000));
        pipeline.add_last("whole", HttpAggregator::new(MIB));
        pipeline.add_last("app", |ctx: &mut Context, _: Request| {
            ctx.write_and_flush(ok());
            Ok(())
        });
    })
}

fn sent(text: &str) -> EmbeddedChannel {
    let mut channel = server();
    channel.write_inbound_bytes(text);
    channel
}

/// Whether the answer is 200. The only other that it may be is `refusal`.
#[track_caller]
fn is_served(mut channel: EmbeddedChannel, refusal: &str) -> bool {
    let answer = channel.read_outbound_bytes();
    let status = str::from_utf8(&answer[9..12]).unwrap();
    assert!(status == "200" || status == refusal, "{answer:?}");
    status == "200"
}

fn serves(before: &str, size: usize, after: &str, refusal: &str) -> bool {
    let mut channel = server();
    send(&mut channel, before, size, after);
    is_served(channel, refusal)
}

#[test]
fn a_request_has_a_target_of_16_kib_and_128_headers_of_64_kib() {
    check(16 * KIB, 256 * KIB, |size| {
        serves("GET /", size - 1, " HTTP/1.1\r\nHost: a\r\n\r\n", "414")
    });
    let others = "Host: a\r\nx: \r\n\r\n".len();
    check(64 * KIB, 512 * KIB, |size| {
        serves("GET / HTTP/1.1\r\nHost: a\r\nx: ", size - others, "\r\n\r\n", "431")
    });
    check(128, 256 * KIB, |count| {
        let mut channel = sent("GET / HTTP/1.1\r\nHost: a\r\n");
        (1..count).for_each(|_| channel.write_inbound(&b"x: y\r\n"[..]));
        channel.write_inbound(&b"\r\n"[..]);
        is_served(channel, "431")
    });
}

#[test]
fn trailers_have_the_limits_of_headers() {
    const START: &str = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nx: ";
    check(64 * KIB, 512 * KIB, |size| serves(START, size - "x: \r\n\r\n".len(), "\r\n\r\n", "431"));
}

#[test]
fn a_body_is_aggregated_and_decompressed_up_to_the_limits_that_are_given() {
    check(MIB, 3 * MIB, |size| {
        serves(
            &format!("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: {size}\r\n\r\n"),
            size,
            "",
            "413",
        )
    });
    check(MIB, 3 * MIB, |size| {
        let head =
            format!("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n{size:x}\r\n");
        serves(&head, size, "\r\n0\r\n\r\n", "413")
    });
    check(100_000, MIB, |size| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        letters(size).for_each(|piece| encoder.write_all(&piece).unwrap());
        let body = encoder.finish().unwrap();
        let headers =
            format!("Host: a\r\nContent-Encoding: gzip\r\nContent-Length: {}", body.len());
        let mut channel = sent(&format!("PUT / HTTP/1.1\r\n{headers}\r\n\r\n"));
        channel.write_inbound(body);
        is_served(channel, "413")
    });
}

#[test]
fn a_chunks_size_line_has_16_kib() {
    const START: &str = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1;";
    check(16 * KIB, 64 * KIB, |size| {
        serves(START, size - "1;\r".len(), "\r\nx\r\n0\r\n\r\n", "400")
    });
}

#[test]
fn a_zstd_window_has_8_mib() {
    // RFC 8878, section 3.1.1.1.2: an exponent above 2^10, and then three bits of eighths.
    check((23 - 10) << 3, 64 * KIB, |window| {
        let window = u8::try_from(window).unwrap_or(20 << 3);
        let mut channel = sent(
            "PUT / HTTP/1.1\r\nHost: a\r\nContent-Encoding: zstd\r\nContent-Length: 10\r\n\r\n",
        );
        channel.write_inbound_bytes([0x28, 0xb5, 0x2f, 0xfd, 0, window, 9, 0, 0, b'x']);
        is_served(channel, "400")
    });
}

#[test]
fn a_body_of_64_mib_is_left_out_for_head_and_the_connection_kept() {
    check(64 * MIB, 64 * KIB, |size| {
        let mut channel = EmbeddedChannel::with_handler(ServerCodec::new());
        channel.write_inbound_bytes(GET.replace("GET", "HEAD"));
        channel.write_outbound(ResponseHead::new(StatusCode::OK));
        for piece in letters(size) {
            channel.write_outbound(piece);
            channel.read_outbound_bytes();
        }
        channel.is_open() && !channel.is_output_shut_down()
    });
}

#[test]
fn an_unread_body_of_256_kib_is_dropped_and_the_connection_kept() {
    check(256 * KIB, 64 * KIB, |size| {
        let mut channel = EmbeddedChannel::with_handler(ServerCodec::new());
        channel.write_inbound_bytes(format!(
            "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: {size}\r\n\r\n"
        ));
        channel.read_inbound::<Message>().unwrap();
        channel.write_outbound(ok());
        send(&mut channel, "", size, GET);
        channel.read_inbound::<Request>().is_some()
    });
}

#[test]
fn reading_stops_when_64_kib_of_requests_wait() {
    check(64 * KIB - 1, 256 * KIB, |size| {
        let mut channel = EmbeddedChannel::with_handler(ServerCodec::new());
        send(&mut channel, GET, size, "");
        // The codec passes on what is not bytes, if it is read at all.
        channel.write_inbound("probe");
        channel.read_inbound::<Request>().unwrap();
        channel.read_inbound::<String>().is_some()
    });
}

#[test]
fn a_server_waits_30_seconds_for_a_head_or_a_body_65_for_a_request_and_5_for_a_close() {
    let listens =
        |channel: &mut EmbeddedChannel| channel.is_open() && !channel.is_output_shut_down();
    check_time(30, sent("GET / HT"), listens);
    check_time(30, sent("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nx"), listens);
    check_time(65, sent(GET), listens);
    check_time(5, sent("nonsense\r\n\r\n"), EmbeddedChannel::is_open);
}

#[test]
fn a_server_gives_a_client_that_takes_nothing_60_seconds_and_a_quarter() {
    let mut channel = server();
    channel.set_peer_reading(false);
    channel.write_inbound_bytes(GET);
    check_time(75, channel, EmbeddedChannel::is_open);
}

fn get() -> Request {
    Request::new(Method::GET, "http://a/").unwrap()
}

fn waiting_client() -> EmbeddedChannel {
    let mut channel = EmbeddedChannel::with_handler(ClientCodec::new());
    channel.write_outbound(get());
    channel
}

#[test]
fn a_response_has_256_headers_of_256_kib() {
    let has_response = |mut channel: EmbeddedChannel| {
        channel.read_inbound::<Message>().is_some_and(|message| Part::try_from(message).is_ok())
    };
    check(256 * KIB, 2 * MIB, |size| {
        let mut channel = waiting_client();
        send(&mut channel, "HTTP/1.1 204 \r\nx: ", size - "x: \r\n\r\n".len(), "\r\n\r\n");
        has_response(channel)
    });
    check(256, 256 * KIB, |count| {
        let mut channel = waiting_client();
        channel.write_inbound(&b"HTTP/1.1 204 \r\n"[..]);
        (0..count).for_each(|_| channel.write_inbound(&b"x: y\r\n"[..]));
        channel.write_inbound(&b"\r\n"[..]);
        has_response(channel)
    });
}

#[test]
fn a_client_has_128_requests_unanswered_and_waits_60_seconds() {
    check(128, 64 * KIB, |count| {
        let mut channel = waiting_client();
        let written = (1..count).map(|_| channel.write_outbound(get()).result().unwrap());
        written.filter(Result::is_err).count() == 0
    });
    check_time(60, waiting_client(), EmbeddedChannel::is_open);
    let mut stalled = waiting_client();
    stalled.write_inbound_bytes("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nx");
    check_time(60, stalled, EmbeddedChannel::is_open);
}

#[test]
fn a_pool_has_32_channels_and_1024_waiters() {
    let (loops, address) = (EventLoopGroup::new(1).unwrap(), Address::local("a pool's limits"));
    ServerBootstrap::new(&loops, &loops).child_handler(|_| {}).bind(address.clone()).unwrap();
    check(32 + 1024, 8 * MIB, |count| {
        let (bootstrap, address) = (Bootstrap::new(&loops), address.clone());
        let connect = move || bootstrap.connect(address.clone());
        let pool = ChannelPool::new(&loops, PoolOptions::new(), connect);
        let mut wishes: Vec<_> = (0..count.min(8000)).map(|_| pool.acquire()).collect();
        pool.close();
        let refusal = wishes.pop().unwrap().wait().unwrap_err();
        refusal.downcast_ref() == Some(&PoolError::Closed)
    });
}
