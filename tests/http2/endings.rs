//! Nothing is lost when a stream or its connection ends, in either role.

use std::io::Read;
use std::sync::mpsc;

use netcore::{Bootstrap, Channel, Context, EventLoopGroup, Message, Pipeline, ServerBootstrap};
use netcore_http::h1::ClientCodec;
use netcore_http::{Method, Request, RequestHead, Response, StatusCode};
use netcore_http2::{Http2Options, HttpServer, Multiplexer, NewStream};
use support::PATIENCE;
use support::authority::Authority;

use crate::awkward::*;
use crate::script::{
    ACK, DATA, END_HEADERS, END_STREAM, GO_AWAY, HEADERS, PING, PREFACE, RESET, SETTINGS,
    WINDOW_UPDATE, frame, setting,
};

const POST: &[u8] = b"\x83\x86\x84\x01\x01a";
const OK: &[u8] = b"\x88";
const HUGE: u32 = 1 << 30;

fn greeting(window: u32) -> Vec<u8> {
    let more = frame(WINDOW_UPDATE, 0, 0, &HUGE.to_be_bytes());
    [frame(SETTINGS, 0, 0, &setting(4, window)), frame(SETTINGS, ACK, 0, &[]), more].concat()
}

/// Stream 1 of a connection of ours.
struct Exchange {
    link: Link,
    stream: Channel,
    heard: Testimony,
}

impl Exchange {
    /// The peer has sent the head of a request.
    fn at_server(habit: Habit, window: u32, flags: u8) -> Self {
        let ((witness, heard), (opened, streams)) = (witness(habit), mpsc::channel());
        let mut link = Link::accepted(move |pipeline| {
            let (witness, opened) = (witness.clone(), opened.clone());
            let server = Multiplexer::server(&Http2Options::new(), move |stream| {
                opened.send(stream.add_last("witness", witness.clone()).channel().clone()).unwrap();
            });
            pipeline.add_last("http2", server);
        });
        link.say(
            [PREFACE, &greeting(window), &frame(HEADERS, END_HEADERS | flags, 1, POST)].concat(),
        );
        Self { link, stream: streams.recv_timeout(PATIENCE).unwrap(), heard }
    }

    /// We have sent the head of `request`.
    fn at_client(habit: Habit, window: u32, request: Request) -> Self {
        let ((witness, heard), (opened, streams)) = (witness(habit), mpsc::channel());
        let mut link = Link::connected(|pipeline| {
            pipeline.add_last("http2", Multiplexer::client(&Http2Options::new()));
        });
        link.theirs.read_exact(&mut [0; PREFACE.len()]).unwrap();
        link.say(greeting(window));
        hear(&mut link, SETTINGS, ACK);
        let stream = NewStream::new(move |stream| {
            opened.send(stream.add_last("witness", witness).channel().clone()).unwrap();
        });
        link.ours.write_and_flush(stream.with_request(request));
        hear(&mut link, HEADERS, END_HEADERS);
        Self { link, stream: streams.recv_timeout(PATIENCE).unwrap(), heard }
    }

    /// Both roles, each with a large message written and its head sent.
    fn writers(window: u32) -> [Self; 2] {
        let mut server = Self::at_server(Habit::ReadsOn, window, END_STREAM);
        server.stream.write_and_flush(Response::new(StatusCode::OK).with_body(large_body()));
        hear(&mut server.link, HEADERS, END_HEADERS);
        [server, Self::at_client(Habit::ReadsOn, window, get().with_body(large_body()))]
    }
}

fn get() -> Request {
    Request::new(Method::GET, "http://a/").unwrap()
}

/// Reads up to the end of the first frame of this kind that has these flags.
fn hear(link: &mut Link, kind: u8, flags: u8) {
    loop {
        let mut header = [0; 9];
        link.theirs.read_exact(&mut header).unwrap();
        link.theirs
            .read_exact(&mut vec![0; u16::from_be_bytes([header[1], header[2]]).into()])
            .unwrap();
        if header[3] == kind && header[4] & flags == flags {
            return;
        }
    }
}

fn data_in(mut bytes: &[u8]) -> usize {
    let mut total = 0;
    while let Some(header) = bytes.split_off(..9)
        && let Some(payload) = bytes.split_off(..u16::from_be_bytes([header[1], header[2]]).into())
    {
        total += if header[3] == DATA { body_bytes(payload) } else { 0 };
    }
    total
}

#[test]
fn a_large_message_and_a_close_reach_a_slow_peer_that_keeps_sending() {
    for (nth, Exchange { mut link, .. }) in Exchange::writers(HUGE).into_iter().enumerate() {
        if nth == 1 {
            link.say(frame(HEADERS, END_HEADERS | END_STREAM, 1, OK));
        }
        let closed = link.ours.close();
        assert_eq!(data_in(&link.read_slowly(&frame(PING, 0, 0, &[0; 8]), |_| false)), LARGE);
        drop(link.theirs);
        closed.wait_timeout(PATIENCE).unwrap();
    }
}

#[test]
fn the_close_of_a_stream_fails_if_a_reset_drops_what_it_wrote() {
    for Exchange { mut link, stream, .. } in Exchange::writers(0) {
        let closed = stream.close();
        Link::settle(&link.ours);
        link.say(frame(RESET, 0, 1, &8u32.to_be_bytes()));
        assert!(closed.wait_timeout(PATIENCE).is_err() && closed.is_done());
    }
}

#[test]
fn the_closes_of_a_stream_and_its_connection_fail_if_the_peer_leaves_with_its_window_shut() {
    for Exchange { mut link, stream, .. } in Exchange::writers(0) {
        let closes = [stream.close(), link.ours.close()];
        hear(&mut link, GO_AWAY, 0);
        link.theirs.shutdown(std::net::Shutdown::Write).unwrap();
        link.read_slowly(b"", |_| false);
        for closed in closes {
            assert!(closed.wait_timeout(PATIENCE).is_err() && closed.is_done());
        }
    }
}

#[test]
fn the_close_of_a_stream_succeeds_when_its_response_has_left() {
    let Exchange { mut link, stream, .. } = Exchange::at_server(Habit::ReadsOn, 0, END_STREAM);
    stream.write(Response::new(StatusCode::OK).with_body("waits"));
    let closed = stream.close();
    hear(&mut link, HEADERS, END_HEADERS);
    assert!(!closed.is_done());
    link.say(frame(WINDOW_UPDATE, 0, 1, &5u32.to_be_bytes()));
    closed.wait_timeout(PATIENCE).unwrap();
}

#[test]
fn what_came_before_a_reset_reaches_a_paused_client_stream_before_the_error() {
    for resets_connection in [false, true] {
        let Exchange { mut link, stream, heard } = Exchange::at_client(Habit::Holds, HUGE, get());
        stream.pause_reads();
        Link::settle(&stream);
        link.say([frame(HEADERS, END_HEADERS, 1, OK), frame(DATA, 0, 1, b"last")].concat());
        if !resets_connection {
            link.say(
                [frame(RESET, 0, 1, &2u32.to_be_bytes()), frame(PING, 0, 0, &[0; 8])].concat(),
            );
            hear(&mut link, PING, ACK);
        }
        let _running = link.reset();
        stream.resume_reads();
        assert_eq!(heard.rest_without_releases(), ["200 ...", "last", "error"]);
    }
}

#[test]
fn a_whole_response_reaches_a_paused_connection_that_wrote_after_a_reset() {
    let Exchange { mut link, heard, .. } = Exchange::at_client(Habit::ReadsOn, HUGE, get());
    link.ours.pause_reads();
    Link::settle(&link.ours);
    link.say([frame(HEADERS, END_HEADERS, 1, OK), frame(DATA, END_STREAM, 1, b"last")].concat());
    let (ours, _running) = link.reset();
    ours.write_and_flush(netcore_http2::Frame::Ping([1; 8]));
    assert!(ours.send(netcore_http2::Frame::Ping([2; 8])).wait().is_err());
    ours.resume_reads();
    assert_eq!(heard.rest(), ["200 ...", "last", "end"]);
}

#[test]
fn a_request_that_came_before_its_connection_ended_reaches_a_stream_that_holds_reads() {
    for (flags, last) in [(END_STREAM, "end"), (0, "error")] {
        let Exchange { mut link, heard, .. } = Exchange::at_server(Habit::Holds, HUGE, 0);
        link.say([frame(DATA, 0, 1, b"a"), frame(DATA, flags, 1, b"b")].concat());
        let _running = link.reset();
        assert_eq!(heard.rest_without_releases()[..4], ["/ ...", "a", "b", last]);
    }
}

#[test]
fn an_upload_of_20_mb_sees_its_413_in_every_version_with_and_without_tls() {
    let (authority, loops) = (Authority::new(), EventLoopGroup::new(2).unwrap());
    let body = netcore::Bytes::from(vec![0; 20_000_000]);
    for (http2, secure, aborts) in (0..8).map(|bits| (bits & 1 > 0, bits & 2 > 0, bits & 4 > 0)) {
        let http = HttpServer::new(move |pipeline| {
            pipeline.add_last("refuse", move |ctx: &mut Context, _: RequestHead| {
                let connection =
                    ctx.channel().parent().filter(|_| http2).unwrap_or(ctx.channel()).clone();
                ctx.send(Response::new(StatusCode::PAYLOAD_TOO_LARGE)).on_complete(move |_, _| {
                    drop(if aborts { connection.abort() } else { connection.close() });
                });
                Ok(())
            });
            pipeline.add_last("rest", |_: &mut Context, _: Message| Ok(()));
        });
        let http = http.tls(secure.then(|| authority.server()));
        let server = ServerBootstrap::new(&loops, &loops).child_handler(move |p| http.install(p));
        let listener = server.bind("127.0.0.1:0").unwrap();
        let tls = authority.client().alpn([if http2 { "h2" } else { "http/1.1" }]);
        for _ in 0..20 {
            let ((witness, heard), tls) = (witness(Habit::ReadsOn), tls.clone());
            let upload = Request::new(Method::PUT, "http://a/").unwrap().with_body(body.clone());
            let build = move |pipeline: &mut Pipeline<'_>| {
                if secure {
                    pipeline.add_last("tls", tls.handler("localhost"));
                }
                if http2 {
                    pipeline.add_last("http2", Multiplexer::client(&Http2Options::new()));
                    let stream = NewStream::new(|stream| _ = stream.add_last("witness", witness));
                    pipeline.channel().write_and_flush(stream.with_request(upload));
                } else {
                    pipeline.add_last("http", ClientCodec::new()).add_last("witness", witness);
                    pipeline.channel().write_and_flush(upload);
                }
            };
            let connecting =
                Bootstrap::new(&loops).connect_with(listener.local_address().unwrap(), build);
            assert_eq!(heard.next(), "413", "HTTP/2: {http2}, TLS: {secure}, abort: {aborts}");
            connecting.channel().abort();
        }
        listener.close();
    }
}

#[test]
fn a_reset_is_noticed_at_once_by_a_paused_stream_that_has_taken_all_there_was() {
    let mut client = Exchange::at_client(Habit::Pauses, HUGE, get());
    client.link.say(frame(HEADERS, END_HEADERS, 1, OK));
    for Exchange { link, stream, heard } in [client, Exchange::at_server(Habit::Pauses, HUGE, 0)] {
        heard.next();
        let _running = link.reset();
        // Sooner than the close timeout, which would end it anyway.
        stream.close_future().wait_timeout(PATIENCE / 3).unwrap();
        assert_eq!(heard.rest(), ["error"]);
    }
}
