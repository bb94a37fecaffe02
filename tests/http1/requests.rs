//! What the server reads, what it refuses, and its limits.

use netcore::testing::{DecoderVerifier, EmbeddedChannel};
use netcore::{Context, Pipeline};
use netcore_http::h1::{ServerCodec, ServerOptions};
use netcore_http::{HttpAggregator, Request, Version};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::dialogue::{CHUNKED, Dialogue, GET, NOTHING, ok, post};

/// Answers each whole request, and passes a line about it on.
fn summarizing(options: ServerOptions) -> impl Fn(&mut Pipeline<'_>) {
    move |pipeline| {
        pipeline
            .add_last("http", ServerCodec::with_options(&options))
            .add_last("whole", HttpAggregator::new(1 << 20))
            .add_last("app", |ctx: &mut Context, request: Request| {
                ctx.write_and_flush(ok(""));
                let (body, trailers) = (request.body().escape_ascii(), request.trailers());
                let trailers = trailers.map(|all| format!("{all:?}")).unwrap_or_default();
                ctx.fire_read(format!(
                    "{} {} {body}{trailers}",
                    request.method(),
                    request.target()
                ));
                Ok(())
            });
    }
}

/// The status of the answer, which must be the same whether `request` comes whole or bytewise.
#[track_caller]
fn status_for(options: &ServerOptions, request: impl AsRef<[u8]>) -> u16 {
    let request = request.as_ref();
    let [whole, bytewise] = [request.len(), 1].map(|size| {
        let mut server = Dialogue::new(summarizing(options.clone()));
        request.chunks(size).for_each(|piece| server.write_inbound_bytes(piece));
        let sent = server.sent();
        let status = sent.get(9..12).map_or(0, |status| status.parse().unwrap());
        if status >= 400 {
            assert!(sent.contains("|connection: close|") && server.has_ended(), "{sent}");
            assert_eq!(server.delivered(), NOTHING);
        }
        status
    });
    assert_eq!(whole, bytewise, "{}", request.escape_ascii());
    whole
}

#[track_caller]
fn assert_status(status: u16, requests: &[&str]) {
    for request in requests {
        assert_eq!(status_for(&ServerOptions::new(), request), status, "{request:?}");
    }
}

#[track_caller]
fn assert_headers_give(status: u16, headers: &[&str]) {
    for headers in headers {
        assert_status(
            status,
            &[&format!("POST / HTTP/1.1\r\nHost: a\r\n{headers}\r\n\r\n0\r\n\r\n")],
        );
    }
}

#[test]
fn pipelined_requests_decode_the_same_however_they_are_split() {
    let input = [
        GET,
        &post(5),
        "hello\r\n",
        CHUNKED,
        "3;a=b;q=\"x\\\";\"\r\nabc\r\n00A \r\n0123456789\r\n0;last\r\nSum: 1\r\n\r\n",
        "OPTIONS * HTTP/1.1\nhost:a\n\n",
    ];
    let expected = ["GET / ", "POST / hello", "POST / abc0123456789[Sum: \"1\"]", "OPTIONS * "];
    DecoderVerifier::for_pipeline(summarizing(ServerOptions::new()))
        .assert_decodes(input.concat().as_bytes(), expected.map(String::from));
}

#[test]
fn a_body_is_streamed_as_it_arrives_and_comes_whole_if_it_is_all_there() {
    let mut server = Dialogue::server();
    assert_eq!(server.receive(post(4) + "ab"), ["POST / ...", "ab"]);
    assert_eq!(server.receive("cd"), ["cd", "end"]);
    server.write(ok(""));
    assert_eq!(server.receive(post(4) + "abcd"), ["POST / (abcd)"]);
}

#[test]
fn harmless_things_that_real_clients_send_are_accepted() {
    assert_status(
        200,
        &[
            "\r\n\r\nGET / HTTP/1.1\r\nHost: a\r\n\r\n",
            "GET / HTTP/1.1\nHost: a\n\n",
            "GET / HTTP/1.0\r\n\r\n",
            "GET / HTTP/1.2\r\nHost: a\r\n\r\n",
            "GET /{a}|[b]^\"c\"?é=%zz#top HTTP/1.1\r\nHost: a\r\n\r\n",
            "PROPFIND / HTTP/1.1\r\nhOsT:\t[::1]:80 \r\nEmpty:\r\nX_Y: é\r\n\r\n",
            "POST / HTTP/1.1\r\nHost: a\r\n\r\n",
            "POST / HTTP/1.0\r\nExpect: anything\r\n\r\n",
        ],
    );
    assert_headers_give(
        200,
        &[
            "Content-Length: 005",
            "Content-Length: 5, 5\r\nContent-Length: 5",
            "Transfer-Encoding: , CHUNKED",
        ],
    );
}

#[test]
fn a_malformed_head_is_refused_with_400() {
    assert_status(
        400,
        &[
            "GET /\r\n\r\n",
            "GET / \r\n\r\n",
            "GET  / HTTP/1.1\r\nHost: a\r\n\r\n",
            "GET /a b HTTP/1.1\r\nHost: a\r\n\r\n",
            "GET a HTTP/1.1\r\nHost: a\r\n\r\n",
            "GET * HTTP/1.1\r\nHost: a\r\n\r\n",
            "GET http://user@a/ HTTP/1.1\r\nHost: a\r\n\r\n",
            "CONNECT / HTTP/1.1\r\nHost: a\r\n\r\n",
            "G(T / HTTP/1.1\r\nHost: a\r\n\r\n",
            "GET / http/1.1\r\nHost: a\r\n\r\n",
            "GET / HTTP/1.1\r\n Host: a\r\n\r\n",
            "\x16\x03\x01\x02\x00\x01",
        ],
    );
    assert_headers_give(400, &["A : b", "A: b\r\n c", "A: b\rc", "A: b\0", ": b", "A", "A[]: b"]);
}

#[test]
fn a_request_needs_exactly_one_valid_host() {
    for hosts in ["", "Host: a\r\nHost: a\r\n", "Host:\r\n", "Host: a b\r\n", "Host: a/b\r\n"] {
        assert_status(400, &[&format!("GET / HTTP/1.1\r\n{hosts}\r\n")]);
        assert_status(400, &[&format!("GET http://a/ HTTP/1.1\r\n{hosts}\r\n")]);
    }
    assert_status(400, &["GET / HTTP/1.0\r\nHost: a\r\nHost: b\r\n\r\n"]);
}

#[test]
fn framing_that_could_be_read_in_two_ways_is_refused() {
    assert_headers_give(
        400,
        &[
            "Content-Length: 5\r\nContent-Length: 6",
            "Content-Length: 5,",
            "Content-Length: +5",
            "Content-Length: 0x5",
            "Content-Length:",
            "Content-Length: 18446744073709551616",
            "Content-Length: 5\r\nTransfer-Encoding: chunked",
            "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
            "Transfer-Encoding: chunked, gzip",
            "Transfer-Encoding: identity",
            "Transfer-Encoding: xchunked",
            "Transfer-Encoding:",
        ],
    );
    assert_status(
        400,
        &[
            "POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
            "CONNECT a:1 HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\nx",
        ],
    );
}

#[test]
fn a_malformed_chunk_is_refused() {
    for body in [
        "\r\n",
        "x\r\n",
        " 1\r\na\r\n",
        "-1\r\n",
        "0x1\r\na\r\n",
        "1 1\r\n",
        "1\na\r\n",
        "1\r\na\n",
        "1\r\nab\r\n",
        "1;a\nb\r\n",
        "1;a=\"\r\na\r\n",
        "10000000000000000\r\n",
        "0\r\n\n",
        "0\r\nA: b\n\r\n",
        "0\r\nA b\r\n\r\n",
    ] {
        assert_status(400, &[&format!("{CHUNKED}{body}")]);
    }
}

#[test]
fn extensions_may_not_outweigh_the_data_for_long() {
    let padded = format!("1;{}\r\na\r\n", "x".repeat(1000));
    assert_status(200, &[&format!("{CHUNKED}{}0\r\n\r\n", padded.repeat(3))]);
    assert_status(400, &[&format!("{CHUNKED}{}0\r\n\r\n", padded.repeat(20))]);
    let mut server = Dialogue::asked(CHUNKED);
    assert_eq!(server.receive("1\r\na\r\n".repeat(10_000)).len(), 10_000);
    assert!(!server.has_ended());
}

#[test]
fn what_is_well_formed_but_unsupported_gets_its_own_status() {
    assert_headers_give(501, &["Transfer-Encoding: gzip, chunked"]);
    assert_headers_give(417, &["Expect: a-miracle"]);
    assert_status(505, &["GET / HTTP/3.0\r\nHost: a\r\n\r\n", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"]);
}

#[test]
fn each_byte_of_a_head_counts_once_against_its_limit() {
    let options = ServerOptions::new().max_target_bytes(100).max_header_bytes(200).max_headers(3);
    let target = |len: usize| format!("GET /{} HTTP/1.1\r\nHost: a\r\n\r\n", "t".repeat(len - 1));
    let sized =
        |len: usize| format!("GET / HTTP/1.1\r\nHost: a\r\nA: {}\r\n\r\n", "v".repeat(len - 16));
    let counted =
        |n: usize| format!("GET / HTTP/1.1\r\nHost: a\r\n{}\r\n", "A: b\r\n".repeat(n - 1));
    assert_eq!([100, 101, 900].map(|len| status_for(&options, target(len))), [200, 414, 414]);
    assert_eq!([200, 201, 900].map(|len| status_for(&options, sized(len))), [200, 431, 431]);
    assert_eq!([3, 4].map(|n| status_for(&options, counted(n))), [200, 431]);
    let options = ServerOptions::new().max_headers(300);
    assert_eq!([300, 301].map(|n| status_for(&options, counted(n))), [200, 431]);
}

#[test]
fn a_head_that_never_ends_is_refused_at_its_limit() {
    let options = ServerOptions::new().max_target_bytes(100).max_header_bytes(200).max_headers(3);
    let endless = "x".repeat(300);
    assert_eq!(status_for(&options, &endless), 400);
    assert_eq!(status_for(&options, format!("GET /{endless}")), 414);
    assert_eq!(status_for(&options, format!("GET / HTTP/1.1\r\nA: {endless}")), 431);
    assert_eq!(status_for(&options, format!("{CHUNKED}0\r\nA: {endless}")), 431);
    assert_eq!(status_for(&options, format!("{CHUNKED}0\r\n{}\r\n", "A: b\r\n".repeat(4))), 431);
}

#[test]
fn the_defaults_admit_a_long_url_and_large_cookies() {
    let (query, cookie) = ("q".repeat(8000), "c".repeat(50_000));
    let request = format!("GET /?{query} HTTP/1.1\r\nHost: a\r\nCookie: {cookie}\r\n\r\n");
    assert!(Dialogue::server().receive(request)[0].starts_with("GET /?q"));
}

#[test]
fn a_refusal_names_its_cause_and_follows_the_responses_before_it() {
    let mut server = Dialogue::asked(&format!("{GET}GET / HTTP/1.1\r\n\r\n"));
    assert_eq!(server.sent(), "");
    let sent = server.write(ok("first")).sent();
    assert!(sent.starts_with("HTTP/1.1 200 OK|content-length: 5||firstHTTP/1.1 400 Bad Request|"));
    assert!(sent.contains("exactly one Host header"), "{sent}");
}

#[test]
fn the_host_of_an_absolute_target_wins_over_the_header() {
    let mut channel = EmbeddedChannel::with_handler(ServerCodec::new());
    channel.write_inbound_bytes("GET http://real:81?q HTTP/1.0\r\nHost: other\r\nA: b\r\n\r\n");
    let request: Request = channel.read_inbound().unwrap();
    assert_eq!((request.target(), request.version()), ("/?q", Version::HTTP_10));
    assert_eq!(format!("{:?}", request.headers()), r#"[A: "b", host: "real:81"]"#);
}

#[test]
fn the_aggregator_refuses_a_large_body_however_it_comes_and_the_next_request_is_served() {
    for request in
        [post(5) + "hello", post(5), format!("{CHUNKED}3\r\nabc\r\n2\r\nde\r\n0\r\n\r\n")]
    {
        let mut server = Dialogue::new(|pipeline| {
            pipeline.add_last("http", ServerCodec::new()).add_last("whole", HttpAggregator::new(4));
        });
        assert_eq!(server.receive(&request), NOTHING);
        assert!(server.sent().ends_with("||the body is larger than the limit of 4 bytes\n"));
        let rest = if request == post(5) { "hello" } else { "" };
        assert_eq!(server.receive(format!("{rest}{}ab", post(4))), NOTHING);
        assert_eq!(server.receive("cd"), ["POST / (abcd)"]);
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 500,
        rng_seed: RngSeed::Fixed(9112),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn damaged_input_never_panics_and_reads_the_same_in_any_pieces(
        damage in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(&b"\r\n \t:;,\"0aF/\0\xff"[..])), 0..4),
        size in 1..40usize,
    ) {
        let body = "2;e=\"f\"\r\nab\r\n0\r\nT: u\r\n\r\n";
        let mut input = [&post(3), "abc", CHUNKED, body, GET].concat().into_bytes();
        for (at, byte) in damage {
            *at.get_mut(&mut input) = byte;
        }
        let [whole, split] = [input.len(), size].map(|size| {
            let mut channel = EmbeddedChannel::new(summarizing(ServerOptions::new()));
            input.chunks(size).for_each(|piece| channel.write_inbound_bytes(piece));
            assert!(channel.take_error().is_none());
            std::iter::from_fn(|| channel.read_inbound::<String>()).collect::<Vec<_>>()
        });
        prop_assert_eq!(whole, split);
    }
}
