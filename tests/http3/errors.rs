//! Each error that RFC 9114 and RFC 9204 say must be detected, with its section and its code.

use netcore_http::{Method, Request};
use netcore_http3::{ErrorCode as Code, Http3Options};

use crate::script::{
    CANCEL_PUSH, DATA, GOAWAY, GREASE, HEADERS, MAX_PUSH_ID, PUSH_PROMISE, Peer, SETTINGS, frame,
    headers, number, request, simulate, status,
};

const RESERVED_BY_HTTP2: [u64; 4] = [0x02, 0x06, 0x08, 0x09];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Tested {
    Server,
    Client,
}

const SERVER: &[Tested] = &[Tested::Server];
const CLIENT: &[Tested] = &[Tested::Client];
const BOTH: &[Tested] = &[Tested::Server, Tested::Client];

fn get() -> Request {
    Request::new(Method::GET, "https://a/").unwrap()
}

#[track_caller]
fn closes(ends: &[Tested], case: &str, code: Code, act: impl Fn(&Peer<'_>, Tested)) {
    for &tested in ends {
        let options = Http3Options::new().max_blocked_streams(1);
        let closed = simulate(|sim| {
            let peer =
                if tested == Tested::Server { Peer::client } else { Peer::server }(sim, options);
            act(&peer, tested);
            peer.close_code()
        });
        assert_eq!(closed, Some(code), "{tested:?}: {case}");
    }
}

/// Sends a valid head if `has_head`, then `bytes`, and then the end of a request stream.
fn on_request_stream(peer: &Peer<'_>, tested: Tested, has_head: bool, bytes: &[u8]) {
    peer.greet();
    let head = if tested == Tested::Server { request("POST /wait", &[]) } else { status("200") };
    let all = [if has_head { &head[..] } else { &[] }, bytes].concat();
    match tested {
        Tested::Server => drop(peer.ask(all)),
        Tested::Client => {
            peer.call(get());
            peer.finish(0, all);
        }
    }
}

#[track_caller]
fn request_stream_closes(ends: &[Tested], case: &str, code: Code, has_head: bool, bytes: &[u8]) {
    closes(ends, case, code, |peer, tested| on_request_stream(peer, tested, has_head, bytes));
}

#[track_caller]
fn control_closes(ends: &[Tested], case: &str, code: Code, bytes: &[u8]) {
    closes(ends, case, code, |peer, _| peer.send(peer.greet(), bytes.to_vec()));
}

#[track_caller]
fn uni_closes(ends: &[Tested], case: &str, code: Code, kind: u8, bytes: &[u8]) {
    closes(ends, case, code, |peer, _| _ = peer.open_uni([&[kind], bytes].concat()));
}

#[test]
fn frames_out_of_order_or_of_another_stream_are_unexpected_on_a_request_stream() {
    let (code, trailers) = (Code::FRAME_UNEXPECTED, headers(&[("t", "v")]));
    request_stream_closes(BOTH, "4.1, DATA first", code, false, &frame(DATA, "x"));
    for last in [frame(DATA, "x"), trailers.clone()] {
        request_stream_closes(
            BOTH,
            "4.1, after trailers",
            code,
            true,
            &[&trailers[..], &last].concat(),
        );
    }
    for kind in [CANCEL_PUSH, SETTINGS, GOAWAY, MAX_PUSH_ID].into_iter().chain(RESERVED_BY_HTTP2) {
        request_stream_closes(
            BOTH,
            &format!("7.2, type {kind}"),
            code,
            kind % 2 == 0,
            &frame(kind, [0]),
        );
    }
    request_stream_closes(
        SERVER,
        "7.2.5, a client's promise",
        code,
        true,
        &frame(PUSH_PROMISE, [0; 3]),
    );
}

#[test]
fn only_data_may_pass_in_a_tunnel() {
    closes(SERVER, "4.4", Code::FRAME_UNEXPECTED, |peer, _| {
        let id = peer.open(headers(&[(":method", "CONNECT"), (":authority", "a:1")]));
        assert_eq!(peer.heard(), ["CONNECT a:1"]);
        peer.log.channel(0).write_and_flush(netcore_http::ResponseHead::new(http::StatusCode::OK));
        peer.send(id, frame(DATA, "up"));
        assert_eq!((peer.heard(), &*peer.answer(id)), (vec!["up".into()], "200"));
        peer.send(id, headers(&[("t", "v")]));
    });
    closes(CLIENT, "4.4", Code::FRAME_UNEXPECTED, |peer, _| {
        peer.call(Request::new(Method::CONNECT, "a:1").unwrap());
        peer.send(0, [status("200"), frame(DATA, "down"), headers(&[("t", "v")])].concat());
        assert_eq!(peer.heard()[..2], ["200", "down"]);
    });
}

#[test]
fn frames_of_a_request_are_unexpected_on_the_control_stream() {
    for kind in [DATA, HEADERS, PUSH_PROMISE, SETTINGS].into_iter().chain(RESERVED_BY_HTTP2) {
        control_closes(
            BOTH,
            &format!("7.2, type {kind}"),
            Code::FRAME_UNEXPECTED,
            &frame(kind, []),
        );
    }
    control_closes(CLIENT, "7.2.7", Code::FRAME_UNEXPECTED, &frame(MAX_PUSH_ID, [1]));
}

#[test]
fn a_frame_must_have_exactly_its_fields_and_end_before_its_stream() {
    for payload in [&[][..], &[0x40], &[0, 0], &[0; 9]] {
        control_closes(BOTH, "7.1, GOAWAY", Code::FRAME_ERROR, &frame(GOAWAY, payload));
        control_closes(BOTH, "7.1, CANCEL_PUSH", Code::FRAME_ERROR, &frame(CANCEL_PUSH, payload));
        control_closes(SERVER, "7.1, MAX_PUSH_ID", Code::FRAME_ERROR, &frame(MAX_PUSH_ID, payload));
    }
    uni_closes(BOTH, "7.1, a setting with no value", Code::FRAME_ERROR, 0, &frame(SETTINGS, [6]));
    for cut in [&[0x00][..], &[0x00, 0x40], &[0x00, 2, 1], &[0x01, 5, 0], &[0x21, 1]] {
        request_stream_closes(BOTH, "7.1, truncated", Code::FRAME_ERROR, true, cut);
    }
}

#[test]
fn settings_come_first_and_are_those_of_http3() {
    for first in [frame(GOAWAY, [0]), frame(GREASE, []), frame(DATA, [])] {
        uni_closes(BOTH, "6.2.1", Code::MISSING_SETTINGS, 0, &first);
    }
    for settings in [&[0, 0][..], &[2, 0], &[3, 1], &[4, 1], &[5, 1], &[6, 1, 6, 1]] {
        uni_closes(BOTH, "7.2.4", Code::SETTINGS_ERROR, 0, &frame(SETTINGS, settings));
    }
}

#[test]
fn a_peer_opens_each_critical_stream_once_and_only_the_streams_of_its_role() {
    let code = Code::STREAM_CREATION_ERROR;
    for kind in [0, 2, 3] {
        closes(BOTH, "6.2.1, and 4.2 of QPACK", code, |peer, _| {
            _ = [(); 2].map(|()| peer.open_uni(vec![kind]))
        });
    }
    uni_closes(SERVER, "6.2.2, a client's push", code, 1, &[0]);
    closes(CLIENT, "6.1, a server's request stream", code, |peer, _| _ = peer.open(status("200")));
}

#[test]
fn a_critical_stream_may_not_end_in_any_way() {
    let code = Code::CLOSED_CRITICAL_STREAM;
    for start in [[&[0][..], &frame(SETTINGS, [])].concat(), vec![2], vec![3]] {
        closes(BOTH, "6.2.1, ended", code, |peer, _| peer.finish(peer.open_uni(start.clone()), ""));
        closes(BOTH, "6.2.1, reset", code, |peer, _| {
            let id = peer.open_uni(start.clone());
            peer.settle();
            peer.stream(id).reset(Code::NO_ERROR.0);
        });
    }
    closes(BOTH, "6.2.1, stopped", code, |peer, _| {
        peer.stream(peer.find_uni(0)).stop_sending(Code::NO_ERROR.0)
    });
}

#[test]
fn ids_of_pushes_and_of_goaway_are_checked() {
    let code = Code::ID_ERROR;
    uni_closes(CLIENT, "4.6, a push that was not allowed", code, 1, &[0]);
    request_stream_closes(CLIENT, "7.2.5", code, false, &frame(PUSH_PROMISE, [0; 3]));
    control_closes(BOTH, "7.2.3", code, &frame(CANCEL_PUSH, [0]));
    let twice = |kind, first, second| [frame(kind, [first]), frame(kind, [second])].concat();
    control_closes(
        SERVER,
        "7.2.3, not promised",
        code,
        &[frame(MAX_PUSH_ID, [9]), frame(CANCEL_PUSH, [1])].concat(),
    );
    control_closes(SERVER, "7.2.7, smaller", code, &twice(MAX_PUSH_ID, 5, 4));
    control_closes(BOTH, "5.2, larger", code, &twice(GOAWAY, 4, 8));
    for id in [1, 2, 3] {
        control_closes(CLIENT, "7.2.6, no request stream", code, &frame(GOAWAY, [id]));
    }
}

/// A capacity of 70, and three entries of 34 bytes, of which the first is evicted.
const THREE_ENTRIES: &[u8] = b"\x3f\x27\x41a\x01x\x41b\x01x\x41c\x01x";

#[test]
fn a_field_section_that_cannot_be_decoded_ends_the_connection() {
    let sections: [(&str, &[u8]); 13] = [
        ("4.5.1, no prefix", b""),
        ("4.5.1, half a prefix", b"\0"),
        ("3.1, a static index", b"\0\0\xff\x24"),
        ("3.1, a static name", b"\0\0\x5f\x54\0"),
        ("2.2.3, evicted", b"\x04\0\x82"),
        ("2.2.3, an evicted name", b"\x04\0\x42\0"),
        ("2.2.1, the count is too small", b"\x03\0\x10"),
        ("2.2.3, a dynamic name with a count of 0", b"\0\0\0\0"),
        ("4.5.1.1, beyond the range", b"\xff\x02\0"),
        ("4.5.1.1, a count that wraps to 0", b"\x01\0"),
        ("4.5.1.2, a negative base", b"\x04\x83"),
        ("4.1.2, a bad Huffman code", b"\0\0\x51\x81\xff"),
        ("4.1.2, a string that is cut short", b"\0\0\x51\x05a"),
    ];
    for (case, section) in sections {
        closes(BOTH, case, Code::QPACK_DECOMPRESSION_FAILED, |peer, tested| {
            peer.open_uni([&[2], THREE_ENTRIES].concat());
            peer.settle();
            on_request_stream(peer, tested, false, &frame(HEADERS, section));
        });
    }
    closes(SERVER, "2.1.2, too many are blocked", Code::QPACK_DECOMPRESSION_FAILED, |peer, _| {
        peer.open(frame(HEADERS, b"\x02\0\x80"));
        assert_eq!(peer.close_code(), None);
        peer.open(frame(HEADERS, b"\x02\0\x80"));
    });
}

#[test]
fn an_invalid_instruction_ends_the_connection_with_the_code_of_its_stream() {
    let of_the_encoder: [(&str, &[u8]); 9] = [
        ("4.3.1, a capacity of 4097", b"\x3f\xe2\x1f"),
        ("3.1, a static index", b"\xff\x24\0"),
        ("2.2.3, an evicted name", b"\x82\0"),
        ("2.2.3, an evicted duplicate", b"\x02"),
        ("3.2.2, larger than the table", &[&b"\x41a\x26"[..], &[b'x'; 0x26]].concat()),
        ("3.2.2, a table with no capacity", b"\x20\xc0\0"),
        ("7.4, a string that could never fit", b"\xc0\x7f\xff\xff\x7f"),
        ("7.4, a number of over 62 bits", &[0xff; 11]),
        ("4.1.2, a bad Huffman code", b"\xc0\x81\xff"),
    ];
    for (case, bytes) in of_the_encoder {
        uni_closes(
            BOTH,
            case,
            Code::QPACK_ENCODER_STREAM_ERROR,
            2,
            &[THREE_ENTRIES, bytes].concat(),
        );
    }
    let of_the_decoder: [(&str, &[u8]); 4] = [
        ("4.4.1, no such section", b"\x80"),
        ("4.4.3, an increment of 0", b"\x00"),
        ("4.4.3, beyond what was sent", b"\x01"),
        ("7.4, a number of over 62 bits", &[0xff; 11]),
    ];
    for (case, bytes) in of_the_decoder {
        uni_closes(BOTH, case, Code::QPACK_DECODER_STREAM_ERROR, 3, bytes);
    }
}

#[test]
fn a_malformed_request_costs_its_stream_and_no_other() {
    let [method, scheme, authority, path] =
        [(":method", "GET"), (":scheme", "https"), (":authority", "a"), (":path", "/")];
    let with = |field| request("GET /", &[field]);
    let then = |length, rest: &[Vec<u8>]| {
        [request("POST /wait", &[("content-length", length)]), rest.concat()].concat()
    };
    let malformed = [
        with(("X-Upper", "a")),
        with(("bad name", "a")),
        with(("x", "a\r\nb")),
        with(("x", "a\0")),
        with(("connection", "close")),
        with(("transfer-encoding", "chunked")),
        with(("te", "gzip")),
        with(("host", "b")),
        with((":status", "200")),
        with((":unknown", "a")),
        with(method),
        with(("content-length", "1")),
        headers(&[scheme, authority, path]),
        headers(&[method, authority, path]),
        headers(&[method, scheme, authority]),
        headers(&[method, scheme, path]),
        headers(&[method, scheme, path, ("host", "")]),
        headers(&[method, scheme, (":authority", ""), path]),
        headers(&[method, scheme, (":authority", "user@a"), path]),
        headers(&[method, scheme, authority, (":path", "")]),
        headers(&[method, scheme, authority, ("x", "a"), path]),
        headers(&[(":method", "CONNECT"), scheme, (":authority", "a:1"), path]),
        headers(&[(":method", "CONNECT")]),
        then("2", &[frame(DATA, "a")]),
        then("2", &[frame(DATA, "a"), frame(DATA, "bc")]),
        then("2", &[frame(DATA, "a"), headers(&[("t", "v")])]),
        then("0", &[headers(&[path])]),
        then("0", &[request("GET /", &[])]),
    ];
    let others = [
        (frame(GREASE, []), Code::REQUEST_INCOMPLETE),
        (frame(HEADERS, [&[0, 0][..], &[0xff; 11]].concat()), Code::QPACK_DECOMPRESSION_FAILED),
    ];
    simulate(|sim| {
        let peer = Peer::client(sim, Http3Options::new());
        for (bytes, code) in
            malformed.map(|bytes| (bytes, Code::MESSAGE_ERROR)).into_iter().chain(others)
        {
            assert_eq!(peer.answer(peer.ask(bytes.clone())), code.to_string(), "{bytes:x?}");
            assert!(!peer.log.take().iter().any(|line| line.starts_with("whole") || line == "end"));
        }
        assert_eq!(peer.answer(peer.ask(request("GET /", &[]))), "200 content-length=5 hello FIN");
    });
}

#[test]
fn a_malformed_response_is_not_accepted() {
    let ok = (":status", "200");
    let malformed = [
        Vec::new(),
        status("103"),
        status("101"),
        status("20"),
        headers(&[("x", "a")]),
        headers(&[ok, ok]),
        headers(&[ok, (":path", "/")]),
        headers(&[("x", "a"), ok]),
        headers(&[ok, ("Upper", "a")]),
        headers(&[ok, ("keep-alive", "a")]),
        [headers(&[ok, ("content-length", "2")]), frame(DATA, "a")].concat(),
        [status("204"), frame(DATA, "a")].concat(),
        [status("200"), status("200")].concat(),
    ];
    simulate(|sim| {
        let peer = Peer::server(sim, Http3Options::new());
        for (id, bytes) in (0..).step_by(4).zip(malformed) {
            peer.call(get());
            peer.finish(id, bytes.clone());
            let last = peer.heard().pop().unwrap();
            assert!(
                last.starts_with("error: the HTTP/3 stream ended with H3_MESSAGE_ERROR"),
                "{bytes:x?}: {last}"
            );
        }
        assert_eq!(peer.close_code(), None);
    });
}

#[test]
fn what_is_unknown_or_ends_before_its_type_is_ignored() {
    for tested in [Tested::Server, Tested::Client] {
        simulate(|sim| {
            let peer = if tested == Tested::Server { Peer::client } else { Peer::server }(
                sim,
                Http3Options::new(),
            );
            let settings = frame(SETTINGS, [number(GREASE), number(u64::MAX >> 2)].concat());
            peer.open_uni([vec![0], settings, frame(GREASE, [7; 5000])].concat());
            let unknown = peer.open_uni([number(GREASE), vec![1; 100]].concat());
            assert_eq!(peer.stopped(unknown), Some(Code::STREAM_CREATION_ERROR));
            peer.finish(peer.open_uni(vec![0x40]), "");
            peer.stream(peer.open_uni(vec![0x40])).reset(GREASE);
            let around = |head| {
                [head, frame(DATA, "a"), headers(&[("t", "v")]), vec![]]
                    .map(|it| [frame(GREASE, "?"), it].concat())
            };
            if tested == Tested::Server {
                peer.ask(around(request("POST /wait", &[])).concat());
            } else {
                peer.call(get());
                peer.finish(0, around(status("200")).concat());
            }
            assert_eq!(peer.heard()[1..], ["a", r#"end [t: "v"]"#]);
            assert_eq!(peer.close_code(), None);
        });
    }
}
