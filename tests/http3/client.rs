//! Our client's streams, against a scripted server.

use netcore::Message;
use netcore_http::{BodyEnd, Headers, Method, Request, RequestHead};
use netcore_http3::{ErrorCode, Http3Options};

use crate::script::{DATA, GOAWAY, HEADERS, Peer, frame, headers, simulate, status};

fn get() -> Request {
    Request::new(Method::GET, "https://a/x?y").unwrap()
}

fn post() -> Message {
    Message::new(RequestHead::new(Method::POST, "https://a/up").unwrap())
}

fn with_client(test: impl FnOnce(&Peer<'_>, u64)) {
    simulate(|sim| {
        let peer = Peer::server(sim, Http3Options::new());
        test(&peer, peer.greet());
    });
}

#[test]
fn a_response_comes_whole_or_in_parts_with_its_interim_responses_and_trailers() {
    with_client(|peer, _| {
        peer.call(get());
        assert_eq!(peer.answer(0), "GET /x?y FIN");
        peer.finish(0, [status("200"), frame(DATA, "abc")].concat());
        assert_eq!(peer.heard(), ["whole 200 abc"]);

        peer.call(None);
        let mut trailers = Headers::new();
        trailers.append("sum", "1").unwrap();
        peer.write_parts(1, post(), "piece", Some(BodyEnd::with_trailers(trailers)));
        assert_eq!(peer.answer(4), "POST /up piece sum=1 FIN");
        peer.finish(
            4,
            [status("103"), status("200"), frame(DATA, "a"), headers(&[("t", "v")])].concat(),
        );
        assert_eq!(peer.heard(), ["interim 103", "200", "a", r#"end [t: "v"]"#]);
        assert!((0..2).all(|nth| !peer.log.channel(nth).is_open()));
    });
}

#[test]
fn the_length_of_a_response_to_head_describes_no_body() {
    with_client(|peer, _| {
        peer.call(Request::new(Method::HEAD, "https://a/").unwrap());
        peer.finish(0, headers(&[(":status", "200"), ("content-length", "99")]));
        assert_eq!(peer.heard(), ["whole 200 "]);
    });
}

#[test]
fn a_response_stands_when_the_server_stops_its_request() {
    with_client(|peer, _| {
        peer.call(None);
        peer.write_parts(0, post(), "start", None);
        peer.settle();
        peer.stream(0).stop_sending(ErrorCode::NO_ERROR.0);
        peer.settle();
        peer.log.channel(0).write_and_flush(&b"dropped"[..]);
        peer.finish(0, [status("413"), frame(DATA, "no")].concat());
        assert_eq!(peer.heard(), ["whole 413 no"]);
        assert!(!peer.log.channel(0).is_open());
    });
}

#[test]
fn closing_a_stream_cancels_what_is_open_of_it() {
    with_client(|peer, _| {
        peer.call(get());
        peer.call(None);
        peer.write_parts(1, post(), "start", None);
        peer.settle();
        (0..2).for_each(|nth| peer.log.channel(nth).close().on_complete(|_, _| ()));
        assert_eq!(peer.stopped(0), Some(ErrorCode::REQUEST_CANCELLED));
        assert_eq!(peer.answer(4), "POST /up start H3_REQUEST_CANCELLED");
    });
}

#[test]
fn only_a_rejection_or_a_goaway_makes_a_request_safe_to_retry() {
    with_client(|peer, control| {
        (0..4).for_each(|_| peer.call(get()));
        peer.stream(0).reset(ErrorCode::REQUEST_REJECTED.0);
        assert_eq!(
            peer.heard(),
            ["retry: the HTTP/3 stream ended with H3_REQUEST_REJECTED: the peer reset it"]
        );
        peer.stream(4).reset(ErrorCode::VERSION_FALLBACK.0);
        assert_eq!(
            peer.heard(),
            ["error: the HTTP/3 stream ended with H3_VERSION_FALLBACK: the peer reset it"]
        );
        peer.send(control, frame(GOAWAY, [12]));
        assert!(
            matches!(&peer.heard()[..], [only] if only.starts_with("retry") && only.ends_with("went away before it"))
        );
        peer.call(get());
        assert!(
            matches!(&peer.heard()[..], [only] if only.starts_with("retry") && only.ends_with("no new streams"))
        );
        assert_eq!(peer.close_code(), None);
        peer.finish(8, status("200"));
        assert_eq!(
            (peer.heard(), peer.close_code()),
            (vec!["whole 200 ".into()], Some(ErrorCode::NO_ERROR))
        );
    });
}

#[test]
fn a_stream_hears_the_code_that_its_connection_is_closed_with_after_all_that_had_arrived() {
    with_client(|peer, _| {
        (0..2).for_each(|_| peer.call(get()));
        (0..2).for_each(|nth| peer.log.channel(nth).pause_reads());
        peer.send(0, [status("200"), frame(DATA, "a")].concat());
        peer.finish(4, [status("201"), frame(DATA, "b"), frame(DATA, "c")].concat());
        peer.settle();
        peer.quic.set_close_code(ErrorCode::REQUEST_REJECTED.0, "");
        peer.quic.channel().abort();
        assert_eq!(peer.heard(), [""; 0]);
        peer.log.channel(0).resume_reads();
        let closed = "error: the HTTP/3 stream ended with H3_REQUEST_REJECTED: the peer closed its connection";
        assert_eq!(peer.heard(), ["200", "a", closed]);
        peer.log.channel(1).resume_reads();
        assert_eq!(peer.heard(), ["201", "b", "c", "end"]);
    });
}

#[test]
fn a_stream_hears_the_fault_for_which_we_end_its_connection() {
    with_client(|peer, control| {
        peer.call(get());
        peer.send(control, frame(DATA, ""));
        assert!(
            peer.heard()[0]
                .starts_with("error: the HTTP/3 connection failed with H3_FRAME_UNEXPECTED")
        );
    });
}

#[test]
fn requests_beyond_the_servers_limit_wait_and_a_close_lets_them_finish() {
    simulate(|sim| {
        let peer =
            Peer::server_with(sim, Http3Options::new(), |quic| quic.max_bidirectional_streams(1));
        (0..3).for_each(|_| peer.call(get()));
        let closed = peer.ours.close();
        for id in [0, 4, 8] {
            assert_eq!((&*peer.answer(id), peer.close_code()), ("GET /x?y FIN", None));
            peer.finish(id, status("200"));
            assert_eq!(peer.heard(), ["whole 200 "]);
        }
        assert_eq!(peer.close_code(), Some(ErrorCode::NO_ERROR));
        closed.wait().unwrap();
    });
}

#[test]
fn a_stream_hears_the_reason_that_its_server_gives_for_a_close() {
    with_client(|peer, _| {
        peer.call(get());
        peer.quic.set_close_code(ErrorCode::EXCESSIVE_LOAD.0, "over\nquota");
        peer.quic.channel().abort();
        let heard = peer.heard();
        assert!(heard[0].ends_with(r#"closed its connection, saying "over\nquota""#), "{heard:?}");
    });
}

#[test]
fn a_response_that_has_ended_still_waits_for_the_entries_of_its_head_and_its_trailers() {
    simulate(|sim| {
        let peer = Peer::server(sim, Http3Options::new());
        peer.call(get());
        let (head, trailers) = (frame(HEADERS, b"\x02\0\xd9\x80"), frame(HEADERS, b"\x03\0\x80"));
        peer.finish(0, [head, frame(DATA, "a"), trailers].concat());
        assert_eq!(peer.heard(), [""; 0]);
        let encoder = peer.open_uni(b"\x02\x3f\x27\x41a\x01x".into());
        assert_eq!(peer.heard(), ["200", "a"]);
        peer.send(encoder, &b"\x41b\x01x"[..]);
        assert_eq!(peer.heard(), [r#"end [b: "x"]"#]);
        peer.greet();
        assert_eq!((peer.close_code(), peer.log.channel(0).is_open()), (None, false));
    });
}
