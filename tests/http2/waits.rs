//! Peers that are quiet, and peers that are gone.

use std::time::Duration;

use netcore_http::{BodyEnd, HttpError, Method, Request, RequestHead, ResponseHead, StatusCode};
use netcore_http2::{Http2Options, NewStream};

use crate::client::{Outcome, get, server};
use crate::script::*;

const SECOND: Duration = Duration::from_secs(1);
const GRPC: [(&str, &str); 1] = [("content-type", "application/grpc+proto")];

/// Lets time pass for a peer that only answers pings. Returns how many came, and the other frames.
fn stay_quiet(peer: &mut Peer, seconds: u32) -> (usize, Vec<String>) {
    let (mut pings, mut others) = (0, Vec::new());
    for _ in 0..seconds {
        peer.channel.advance(SECOND);
        for line in peer.received() {
            match line.strip_prefix("PING ") {
                Some(data) => {
                    pings += 1;
                    peer.send(PING, ACK, 0, data.as_bytes());
                }
                None => others.push(line),
            }
        }
    }
    (pings, others)
}

#[test]
fn a_client_waits_for_a_server_that_answers_pings_and_gives_up_on_one_that_stops() {
    for has_head in [false, true] {
        let mut peer = server(Http2Options::new(), &[]);
        let outcome = get(&mut peer, "http://a/");
        if has_head {
            peer.headers(1, 0, &[(":status", "200")]);
        }
        peer.received();
        assert_eq!(stay_quiet(&mut peer, 600), (20, vec![]));
        peer.channel.advance(59 * SECOND);
        assert!(outcome.try_iter().all(|part| part.is_ok()));
        peer.channel.advance(SECOND);
        let error = outcome.try_recv().unwrap().unwrap_err().to_string();
        assert!(error.contains("ping"), "{error}");
        peer.channel.advance(5 * SECOND);
        assert!(!peer.channel.is_open());
    }
}

#[test]
fn a_client_that_does_not_read_blames_no_silence_on_its_server() {
    let mut peer = server(Http2Options::new(), &[]);
    let outcome = get(&mut peer, "http://a/");
    peer.channel.channel().pause_reads();
    peer.channel.advance(600 * SECOND);
    assert!(outcome.try_recv().is_err() && peer.channel.is_open());
}

#[test]
fn a_client_pings_a_quiet_grpc_server_no_more_often_than_its_default_policy_allows() {
    let mut peer = server(Http2Options::new(), &[]);
    let call = Request::new(Method::POST, "http://a/").unwrap().with_header(GRPC[0].0, GRPC[0].1);
    peer.channel.write_outbound(NewStream::new(|_| {}).with_request(call.unwrap()));
    peer.received();
    assert_eq!(stay_quiet(&mut peer, 30 + 300), (1, vec![]));
    assert_eq!(stay_quiet(&mut peer, 300), (1, vec![]));
}

#[test]
fn a_quiet_grpc_stream_lives_while_its_peer_answers_pings_and_an_ordinary_upload_does_not() {
    let mut peer = Peer::client(Http2Options::new(), &[]);
    peer.request(1, 0, "POST /", &GRPC);
    peer.request(3, 0, "POST /", &[("content-type", "text/plain")]);
    assert_eq!(stay_quiet(&mut peer, 600).1, ["3 RESET CANCEL"]);
    assert!(peer.streams.channel(0).is_open());
    peer.channel.advance(61 * SECOND);
    assert!(!peer.streams.channel(0).is_open());
}

#[test]
fn a_stream_that_is_open_both_ways_ends_when_its_client_is_gone() {
    let mut peer = Peer::client(Http2Options::new(), &[]);
    peer.request(1, 0, "POST /", &[]);
    peer.streams.channel(0).write(ResponseHead::new(StatusCode::OK));
    peer.received();
    assert_eq!(stay_quiet(&mut peer, 600), (20, vec![]));
    peer.channel.advance(61 * SECOND);
    assert!(!peer.streams.channel(0).is_open());
}

#[test]
fn a_header_block_that_never_ends_ends_the_connection_though_a_stream_is_open() {
    let unfinished = frame(HEADERS, 0, 3, b"\x82");
    for start in [&unfinished[..], &unfinished[..9]] {
        let mut peer = Peer::client(Http2Options::new(), &[]);
        peer.request(1, END_STREAM, "GET /", &[]);
        peer.channel.write_inbound_bytes(start);
        peer.channel.advance(59 * SECOND);
        assert!(peer.received().is_empty());
        peer.channel.advance(SECOND);
        let received = peer.received();
        assert!(received[0].starts_with("3 HEADERS :status=408"), "{received:?}");
        assert!(received.last().unwrap().starts_with("GOAWAY 3"));
    }
}

#[test]
fn a_clients_head_and_body_timeouts_fail_one_stream_as_in_http1() {
    let options = Http2Options::new().head_timeout(5 * SECOND).body_timeout(3 * SECOND);
    let mut peer = server(options, &[]);
    let [silent, stalled] = [(); 2].map(|()| get(&mut peer, "http://a/"));
    let fault = |outcome: &std::sync::mpsc::Receiver<netcore::Result<_>>| {
        outcome.try_iter().find_map(|part| part.err()?.downcast_ref::<HttpError>().cloned())
    };
    peer.channel.advance(SECOND);
    peer.headers(1, 0, &[(":status", "103")]);
    peer.headers(3, 0, &[(":status", "200")]);
    peer.channel.advance(SECOND);
    peer.send(DATA, 0, 3, b"a");
    peer.received();
    assert_eq!(stay_quiet(&mut peer, 2), (0, vec![]));
    assert_eq!(stay_quiet(&mut peer, 1).1, ["3 RESET CANCEL"]);
    assert_eq!(stay_quiet(&mut peer, 1).1, ["1 RESET CANCEL"]);
    assert_eq!(fault(&silent), Some(HttpError::HeadTimeout(5 * SECOND)));
    assert_eq!(fault(&stalled), Some(HttpError::BodyTimeout(3 * SECOND)));
    assert!(peer.channel.is_open());
}

#[test]
fn a_clients_head_timeout_starts_when_its_request_has_ended() {
    let mut peer = server(Http2Options::new().head_timeout(SECOND), &[]);
    let ((sender, outcome), (opened, streams)) =
        (std::sync::mpsc::channel(), std::sync::mpsc::channel());
    peer.channel.write_outbound(NewStream::new(move |pipeline| {
        opened.send(pipeline.add_last("outcome", Outcome(sender)).channel().clone()).unwrap();
    }));
    let stream = streams.recv().unwrap();
    stream.write(RequestHead::new(Method::PUT, "http://a/").unwrap());
    stay_quiet(&mut peer, 100);
    stream.write(BodyEnd::new());
    assert!(peer.received() == ["1 DATA 0 end"] && outcome.try_recv().is_err());
    assert_eq!(stay_quiet(&mut peer, 1).1, ["1 RESET CANCEL"]);
}

#[test]
fn a_servers_body_timeout_answers_408_and_spares_those_who_wait_for_us() {
    let mut peer = Peer::client(Http2Options::new().body_timeout(SECOND), &[]);
    peer.request(1, 0, "POST /", &[]);
    peer.request(3, 0, "POST /paused", &[("expect", "100-continue")]);
    peer.request(5, 0, "POST /paused", &[]);
    peer.send(DATA, 0, 5, b"waits");
    peer.request(7, 0, "POST /", &GRPC);
    let (_, frames) = stay_quiet(&mut peer, 100);
    assert!(frames[0].starts_with("1 HEADERS :status=408"), "{frames:?}");
    assert_eq!(frames[1..], ["1 DATA 35 end", "1 RESET NO_ERROR"]);
    assert_eq!(peer.streams.heard().last().unwrap(), "error no more of the body arrived for 1s");
}

#[test]
fn a_body_that_trickles_within_one_frame_is_not_late_on_either_side() {
    let options = || Http2Options::new().body_timeout(2 * SECOND);
    let (mut uploader, mut answerer) = (Peer::client(options(), &[]), server(options(), &[]));
    uploader.request(1, 0, "POST /", &[]);
    let _outcome = get(&mut answerer, "http://a/");
    answerer.headers(1, 0, &[(":status", "200")]);
    let data = frame(DATA, 0, 1, b"0123456789");
    for mut peer in [uploader, answerer] {
        peer.received();
        peer.channel.write_inbound_bytes(&data[..9]);
        for byte in data[9..15].chunks(1) {
            assert_eq!(stay_quiet(&mut peer, 1), (0, vec![]));
            peer.channel.write_inbound_bytes(byte);
        }
        let (_, frames) = stay_quiet(&mut peer, 2);
        assert!(frames[0].contains(":status=408") || frames[0] == "1 RESET CANCEL", "{frames:?}");
    }
}
