//! The multiplexing server, against a scripted client.

use std::io::Write;
use std::time::Duration;

use netcore::{Bytes, FileRegion};
use netcore_http::{BodyEnd, Headers, Response, ResponseHead, StatusCode};
use netcore_http2::{Frame, Http2Options, StreamError};

use crate::script::*;

fn peer() -> Peer {
    Peer::client(Http2Options::new(), &[])
}

fn ok(body: impl Into<Bytes>) -> Response {
    Response::new(StatusCode::OK).with_body(body)
}

#[test]
fn a_stream_carries_the_messages_of_http1_with_trailers_in_both_directions() {
    let mut peer = peer();
    peer.request(1, END_STREAM, "GET /a?b", &[("cookie", "a=1"), ("x", "y"), ("cookie", "b=2")]);
    peer.request(3, 0, "POST /up", &[]);
    peer.send(DATA, 0, 3, b"abc");
    peer.headers(3, END_STREAM, &[("sum", "6")]);
    let whole =
        r#"whole GET "/a?b" HTTP/2.0 [host: "a", x: "y", cookie: (hidden)] Some("a=1; b=2")"#;
    assert_eq!(peer.streams.heard(), [whole, "head /up", "3 bytes", r#"end [sum: "6"]"#]);

    let (stream, mut trailers) = (peer.streams.channel(1), Headers::new());
    trailers.append("Done", "yes").unwrap();
    stream.write(ResponseHead::new(StatusCode::OK));
    stream.write(Bytes::from("abcd"));
    let sent = stream.send(BodyEnd::with_trailers(trailers));
    assert_eq!(peer.received(), ["3 HEADERS :status=200", "3 DATA 4", "3 HEADERS done=yes end"]);
    assert!(sent.wait().is_ok() && !stream.is_open() && peer.streams.channel(0).is_open());
}

#[test]
fn the_frames_of_one_batch_go_out_in_one_write() {
    let mut peer = peer();
    (0..20).for_each(|nth| peer.request(1 + 2 * nth, END_STREAM, "GET /", &[]));
    (0..20).for_each(|nth| peer.streams.channel(nth).write_and_flush(ok("hello")));
    assert!(peer.channel.read_outbound::<Bytes>().unwrap().len() > 20 * 23);
    assert_eq!(peer.channel.read_outbound::<Bytes>(), None);
}

#[test]
fn a_long_body_goes_out_in_full_frames_and_in_writes_that_each_fit_one_packet() {
    let mut peer = Peer::client(Http2Options::new(), &setting(4, 1 << 20));
    peer.send(WINDOW_UPDATE, 0, 0, &(1u32 << 20).to_be_bytes());
    let content: Vec<u8> = (0..=250).cycle().take(300_000).collect();
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&content).unwrap();
    peer.request(1, END_STREAM, "GET /", &[]);
    peer.received();
    peer.streams.channel(0).write(ResponseHead::new(StatusCode::OK));
    peer.streams.channel(0).write(FileRegion::whole(file).unwrap());
    let writes: Vec<Bytes> = std::iter::from_fn(|| peer.channel.read_outbound()).collect();
    assert!(writes.iter().all(|write| write.len() < 65_160));
    let (all, mut body) = (writes.concat(), Vec::<u8>::new());
    let mut rest = &all[..];
    while let Some(head) = rest.split_off(..9) {
        let payload = rest.split_off(..u16::from_be_bytes([head[1], head[2]]).into()).unwrap();
        assert_eq!(body.len() % 16_384, 0);
        body.extend(payload.iter().filter(|_| head[3] == DATA));
    }
    assert!(body == content);
}

#[test]
fn streams_that_stay_open_outlast_any_number_of_brief_ones_whatever_their_ids() {
    for step in [2, 6, 1 << 12] {
        let (mut peer, mut lasting) = (peer(), Vec::new());
        for (nth, id) in (1..).step_by(step).take(300).enumerate() {
            peer.request(id, END_STREAM, "GET /", &[]);
            if nth % 16 == 0 {
                lasting.push((nth, id));
            } else {
                peer.streams.channel(nth).write(ok(""));
            }
            peer.received();
        }
        for (nth, id) in lasting {
            peer.streams.channel(nth).write(ok(""));
            assert_eq!(peer.received(), [format!("{id} HEADERS :status=200 content-length=0 end")]);
            assert!(!peer.streams.channel(nth).is_open());
        }
    }
}

#[test]
fn headers_of_http1_connections_are_left_out_and_bodies_that_may_not_be_are_dropped() {
    let mut peer = peer();
    peer.request(1, END_STREAM, "HEAD /", &[]);
    peer.request(3, END_STREAM, "GET /", &[]);
    let hop = ok("hello")
        .with_header("Connection", "close")
        .unwrap()
        .with_header("Transfer-Encoding", "chunked");
    peer.streams.channel(0).write(hop.unwrap());
    peer.streams.channel(1).write(Response::new(StatusCode::NO_CONTENT).with_body("dropped"));
    assert_eq!(
        peer.received(),
        ["1 HEADERS :status=200 content-length=5 end", "3 HEADERS :status=204 end"]
    );
}

#[test]
fn a_body_that_disagrees_with_its_length_or_is_given_up_resets_its_stream() {
    let mut peer = peer();
    for (nth, written) in [4, 6, 5].into_iter().enumerate() {
        peer.request(1 + 2 * nth as u32, END_STREAM, "GET /", &[]);
        let stream = peer.streams.channel(nth);
        stream.write(ResponseHead::new(StatusCode::OK).with_header("content-length", "5").unwrap());
        stream.write(vec![0u8; written]);
        if written == 5 {
            drop(stream.close())
        } else {
            stream.write(BodyEnd::new())
        }
        let received = peer.received();
        assert!(received.last().unwrap().ends_with("RESET INTERNAL_ERROR"), "{received:?}");
        assert!(!stream.is_open() && !received.iter().any(|line| line.ends_with("end")));
    }
}

#[test]
fn credit_returns_as_the_application_consumes_and_a_paused_stream_holds_up_no_other() {
    let mut peer = Peer::client(Http2Options::new().stream_window(10_000), &[]);
    peer.request(1, 0, "POST /paused", &[]);
    peer.request(3, 0, "POST /", &[]);
    (0..10_000).for_each(|_| peer.send(DATA, 0, 1, b"x"));
    assert!(peer.received().is_empty());
    peer.send(DATA, 0, 3, &[0; 6000]);
    assert_eq!(peer.received(), ["3 WINDOW 6000", "0 WINDOW 6000"]);
    peer.streams.heard();
    peer.streams.channel(0).resume_reads();
    assert_eq!(peer.credit(1), 10_000);
    assert!(peer.streams.heard().len() < 100, "tiny frames are joined while they wait");
}

#[test]
fn cancelled_and_unread_uploads_return_their_bytes_and_padding_to_the_connection() {
    let mut peer = Peer::client(Http2Options::new().stream_window(2000), &[]);
    let padded = [&[99][..], &[0; 999]].concat();
    peer.request(1, 0, "POST /paused", &[]);
    peer.send(DATA, PADDED, 1, &padded);
    peer.send(RESET, 0, 1, &8u32.to_be_bytes());
    assert_eq!(peer.credit(0), 1000);

    peer.request(3, 0, "POST /paused", &[]);
    peer.send(DATA, PADDED, 3, &padded);
    peer.streams.channel(1).write(ok(""));
    peer.send(DATA, PADDED, 3, &padded);
    assert_eq!(peer.credit(0), 2000);
}

#[test]
fn an_upload_that_is_answered_early_gets_the_whole_response_and_then_a_harmless_reset() {
    let mut peer = Peer::client(Http2Options::new(), &setting(4, 3));
    peer.request(1, 0, "POST /", &[]);
    peer.streams.channel(0).write(ok("hello"));
    assert_eq!(peer.received(), ["1 HEADERS :status=200 content-length=5", "1 DATA 3"]);
    peer.send(DATA, 0, 1, b"unwanted");
    peer.send(WINDOW_UPDATE, 0, 1, &2u32.to_be_bytes());
    assert_eq!(peer.received(), ["1 DATA 2 end", "1 RESET NO_ERROR"]);
    assert_eq!(peer.streams.heard(), ["head /"]);
}

#[test]
fn the_default_window_holds_until_our_smaller_one_is_acknowledged_and_may_go_negative() {
    let mut peer = Peer::silent_client(Http2Options::new().stream_window(100));
    peer.channel.write_inbound([PREFACE, &frame(SETTINGS, 0, 0, &[])].concat());
    for stream in [1, 3] {
        peer.request(stream, 0, "POST /paused", &[]);
        peer.send(DATA, 0, stream, &[0; 5000]);
    }
    peer.send(SETTINGS, ACK, 0, &[]);
    assert_eq!(peer.received(), ["SETTINGS", "SETTINGS ack"]);
    peer.send(DATA, 0, 3, b"x");
    assert_eq!(peer.received()[0], "3 RESET FLOW_CONTROL_ERROR");
    peer.streams.channel(0).resume_reads();
    assert_eq!(peer.credit(1), 5000);
}

#[test]
fn a_table_size_of_zero_limits_our_encoder_which_says_so_first() {
    let mut peer = Peer::client(Http2Options::new(), &setting(1, 0));
    let blocks = [0, 1].map(|nth| {
        peer.request(1 + 2 * nth as u32, END_STREAM, "GET /", &[]);
        peer.streams.channel(nth).write(ok("").with_header("date", "today").unwrap());
        peer.channel.read_outbound_bytes().slice(9..)
    });
    assert_eq!((blocks[0][0], &blocks[0][1..]), (0x20, &blocks[1][..]));
}

#[test]
fn a_request_that_is_cancelled_half_way_is_an_error_and_never_a_short_body() {
    let mut peer = peer();
    peer.request(1, 0, "POST /", &[]);
    peer.send(DATA, 0, 1, b"abc");
    peer.send(RESET, 0, 1, &8u32.to_be_bytes());
    assert_eq!(peer.streams.heard(), ["head /", "3 bytes", "error the message was cut short"]);
    assert!(peer.channel.take_user_event::<StreamError>().unwrap().is_from_peer());
    assert!(!peer.streams.channel(0).is_open() && peer.channel.is_open());
}

#[test]
fn continue_is_sent_when_the_stream_wants_the_body_and_not_once_it_is_answered() {
    let mut peer = peer();
    [1, 3]
        .into_iter()
        .for_each(|stream| peer.request(stream, 0, "POST /paused", &[("expect", "100-continue")]));
    assert!(peer.received().is_empty());
    peer.streams.channel(1).write(ok(""));
    [0, 1].into_iter().for_each(|nth| peer.streams.channel(nth).resume_reads());
    assert_eq!(
        peer.received(),
        ["3 HEADERS :status=200 content-length=0 end", "3 RESET NO_ERROR", "1 HEADERS :status=100"]
    );
}

#[test]
fn streams_take_turns_and_one_without_a_window_holds_up_no_other() {
    let mut peer = Peer::client(Http2Options::new(), &setting(4, 0));
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&[0; 100_000]).unwrap();
    for nth in 0..3 {
        peer.request(1 + 2 * nth as u32, END_STREAM, "GET /", &[]);
        peer.streams.channel(nth).write(ResponseHead::new(StatusCode::OK));
    }
    [0, 1].into_iter().for_each(|nth| peer.streams.channel(nth).write(vec![0u8; 100_000]));
    peer.streams.channel(2).write(FileRegion::whole(file).unwrap());
    peer.received();
    peer.channel.write_inbound(
        [3, 5].map(|stream| frame(WINDOW_UPDATE, 0, stream, &200_000u32.to_be_bytes())).concat(),
    );
    assert_eq!(peer.received(), ["3 DATA 16384", "5 DATA 16384", "3 DATA 16384", "5 DATA 16383"]);
    peer.send(WINDOW_UPDATE, 0, 0, &200_000u32.to_be_bytes());
    assert!(!peer.streams.channel(0).is_writable() && peer.streams.channel(1).is_writable());
}

#[test]
fn a_graceful_shutdown_sends_two_goaways_and_loses_no_request() {
    let mut peer = peer();
    peer.request(1, END_STREAM, "GET /", &[]);
    peer.channel.channel().drain();
    assert_eq!(peer.received(), ["GOAWAY 2147483647 NO_ERROR", "PING shutdown"]);
    peer.request(3, END_STREAM, "GET /crossed", &[]);
    peer.send(PING, ACK, 0, b"shutdown");
    assert_eq!(peer.received(), ["GOAWAY 3 NO_ERROR"]);
    peer.request(5, END_STREAM, "GET /late", &[]);
    assert_eq!(
        peer.streams.heard().iter().map(|line| &line[..5]).collect::<Vec<_>>(),
        ["whole", "drain", "whole", "drain"]
    );

    [0, 1].into_iter().for_each(|nth| peer.streams.channel(nth).write(ok("x")));
    assert_eq!(peer.received().len(), 4);
    assert!(peer.channel.is_output_shut_down());
    peer.channel.close_input();
    assert!(!peer.channel.is_open());
}

#[test]
fn a_graceful_shutdown_ends_at_its_timeout() {
    let mut peer = Peer::client(Http2Options::new().shutdown_timeout(Duration::from_secs(7)), &[]);
    peer.request(1, END_STREAM, "GET /", &[]);
    peer.channel.close();
    peer.channel.advance(Duration::from_millis(6999));
    assert_eq!(peer.received().last().unwrap(), "GOAWAY 1 NO_ERROR");
    assert!(peer.streams.channel(0).is_open());
    peer.channel.advance(Duration::from_secs(3));
    assert!(!peer.streams.channel(0).is_open() && !peer.channel.is_open());
}

#[test]
fn a_request_that_crosses_the_goaway_of_an_idle_connection_has_no_deadline_until_a_shutdown() {
    let mut peer = peer();
    peer.channel.advance(Duration::from_secs(76));
    assert_eq!(peer.received(), ["GOAWAY 2147483647 NO_ERROR", "PING shutdown"]);
    peer.request(1, END_STREAM, "GET /crossed", &[]);
    peer.send(PING, ACK, 0, b"shutdown");
    assert_eq!(peer.received(), ["GOAWAY 1 NO_ERROR"]);
    peer.channel.advance(Duration::from_secs(600));
    peer.channel.channel().drain();
    peer.channel.advance(Duration::from_secs(29));
    assert!(peer.streams.channel(0).is_open());
    peer.channel.advance(Duration::from_secs(2));
    assert!(!peer.streams.channel(0).is_open());
}

#[test]
fn the_connections_own_pipeline_pings_and_hears_the_answer() {
    let mut peer = peer();
    while peer.channel.take_user_event::<Frame>().is_some() {}
    peer.channel.write_outbound(Frame::Ping(*b"12345678"));
    assert_eq!(peer.received(), ["PING 12345678"]);
    peer.send(PING, ACK, 0, b"12345678");
    assert!(
        matches!(peer.channel.take_user_event(), Some(Frame::PingAck(data)) if data == *b"12345678")
    );
}

#[test]
fn a_stream_finds_nothing_of_those_that_closed_before_it_in_the_same_read() {
    #[derive(Clone)]
    struct Mark;
    let ids = std::rc::Rc::new(std::cell::RefCell::new(std::collections::HashSet::new()));
    let seen = ids.clone();
    let server = netcore_http2::Multiplexer::server(&Http2Options::new(), move |stream| {
        assert_eq!(stream.names().count(), 0);
        assert!(stream.channel().set_attribute(Mark).is_none() && stream.channel().is_writable());
        seen.borrow_mut().insert(stream.channel().id());
        stream.add_last("answer", |ctx: &mut netcore::Context, _: netcore_http::Request| {
            ctx.write(Response::new(StatusCode::OK).with_body("answer"));
            ctx.set_watermarks(0, 1);
            Ok(())
        });
    });
    let mut peer = Peer::of(|pipeline, _| _ = pipeline.add_last("http2", server));
    peer.channel.write_inbound(PREFACE);
    let mut peer = peer.exchange_settings(&[]);
    let get = |nth: u32| frame(HEADERS, END_STREAM | END_HEADERS, 2 * nth + 1, b"\x82\x86\x84");
    peer.channel.write_inbound((0..50).flat_map(get).collect::<Vec<_>>());
    assert_eq!(peer.received().iter().filter(|line| line.ends_with("DATA 6 end")).count(), 50);
    assert_eq!(ids.borrow().len(), 50);
}

#[test]
fn a_paused_stream_that_is_answered_with_its_request_unread_closes_and_has_lost_nothing() {
    let mut peer = peer();
    peer.request(1, 0, "POST /paused", &[]);
    peer.send(DATA, END_STREAM, 1, b"unread");
    let stream = peer.streams.channel(0);
    stream.write(ok("no"));
    assert_eq!(peer.received().len(), 2);
    assert!(!stream.is_open() && peer.streams.heard() == ["head /paused"]);
    let closed = stream.close();
    peer.channel.run_pending();
    assert!(matches!(closed.result(), Some(Ok(()))));
}
