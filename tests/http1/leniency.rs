//! Responses that break the rules, and that curl or browsers read all the same.

use std::io::Write;

use netcore::testing::EmbeddedChannel;
use netcore_http::compression::Decompressor;
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::{HttpAggregator, Method, Request, Response};

use crate::dialogue::{CHUNKED, Dialogue};

fn client() -> EmbeddedChannel {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("decompress", Decompressor::new(99))
            .add_last("whole", HttpAggregator::new(99));
    });
    channel.write_outbound(Request::new(Method::GET, "http://a/").unwrap());
    channel
}

/// Expects the body `hello`, whole and a byte at a time, and says whether the connection is kept.
#[track_caller]
fn reads_hello(response: &[u8], ends_with_connection: bool) -> bool {
    let kept = [response.len(), 1].map(|size| {
        let mut channel = client();
        response.chunks(size).for_each(|piece| channel.write_inbound_bytes(piece));
        if ends_with_connection {
            channel.close_input();
        }
        let (shown, error) = (response.escape_ascii(), channel.take_error());
        let whole: Response =
            channel.read_inbound().unwrap_or_else(|| panic!("{shown}: {error:?}"));
        assert_eq!(whole.body(), "hello", "{shown}");
        channel.is_open()
    });
    assert_eq!(kept[0], kept[1]);
    kept[0]
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_response_with_irregular_framing_is_read_and_its_connection_is_not_used_again() {
    const CHUNKS: &str = "5\r\nhello\r\n0\r\n\r\n";
    for (version, fields, body) in [
        ("1.1", "Transfer-Encoding: identity\r\nContent-Length: 5", "hello"),
        ("1.1", "Transfer-Encoding:\r\nContent-Length: 5", "hello"),
        ("1.1", "Transfer-Encoding: chunked\r\nContent-Length: 2", CHUNKS),
        ("1.1", "Content-Length: x\r\nTransfer-Encoding: chunked", CHUNKS),
        ("1.1", "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked", CHUNKS),
        ("1.1", "Transfer-Encoding: identity, chunked", CHUNKS),
        ("1.1", "Transfer-Encoding: chunked, identity", CHUNKS),
        ("1.0", "Transfer-Encoding: chunked\r\nConnection: keep-alive", CHUNKS),
        ("1.1", "Transfer-Encoding: chunked", "5\nhello\n0\n\n"),
        ("1.1", "Transfer-Encoding: chunked", "5;a=\"b\r\nhello\r\n0\r\nA: b\n\n"),
        ("1.1", "Transfer-Encoding: chunked", "5\r\nhello\r\n0\r\nno colon\r\n\r\n"),
    ] {
        let response = format!("HTTP/{version} 200 OK\r\n{fields}\r\n\r\n{body}");
        assert!(!reads_hello(response.as_bytes(), false), "{response:?}");
    }
    reads_hello(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\n\r\nhello", true);
    assert!(reads_hello(
        format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{CHUNKS}").as_bytes(),
        false
    ));
}

#[test]
fn a_compressing_transfer_coding_is_delivered_as_a_content_coding() {
    let head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\n\r\n";
    reads_hello(&[&head[..], &gzip("hello")].concat(), true);
}

#[test]
fn a_malformed_header_line_of_a_response_is_skipped() {
    for head in [
        "HTTP/1.1 200 OK\r\nno colon",
        "HTTP/1.1 200 OK\r\nA name: b",
        "HTTP/1.1 200 OK\r\n: b",
        "HTTP/1.1 200 OK\r\n A: b",
        "http/1.1 200 OK",
    ] {
        reads_hello(format!("{head}\r\nContent-Length: 5\r\n\r\nhello").as_bytes(), false);
    }
}

#[test]
fn what_follows_the_compressed_data_of_a_response_is_dropped_but_a_request_is_refused() {
    let message = |start: &str, rest: &[u8]| {
        let body = [&gzip("hel")[..], &gzip("lo"), rest].concat();
        let fields = format!("Content-Encoding: gzip\r\nContent-Length: {}", body.len());
        [format!("{start}\r\n{fields}\r\n\r\n").as_bytes(), &body].concat()
    };
    assert!(reads_hello(&message("HTTP/1.1 200 OK", b""), false));
    for rest in [&b"\r\n"[..], b"\0\0\0\0", b"<!-- \x1f\x8b -->"] {
        assert!(!reads_hello(&message("HTTP/1.1 200 OK", rest), false));
        let mut server = Dialogue::new(|pipeline| {
            pipeline.add_last("http", ServerCodec::new()).add_last("un", Decompressor::new(99));
        });
        server.receive(message("POST / HTTP/1.1\r\nHost: a", rest));
        assert!(server.sent().starts_with("HTTP/1.1 400"));
    }
}

#[test]
fn the_server_refuses_what_the_client_puts_up_with() {
    for request in [
        "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: identity\r\n\r\n".into(),
        "GET / HTTP/1.1\r\nHost: a\r\nno colon\r\n\r\n".into(),
        "GET / http/1.1\r\nHost: a\r\n\r\n".into(),
        format!("{CHUNKED}5\nhello\n0\n\n"),
        format!("{CHUNKED}0\r\nno colon\r\n\r\n"),
    ] {
        let mut server = Dialogue::server();
        server.receive(&request);
        assert!(server.sent().starts_with("HTTP/1.1 400"), "{request:?}");
    }
}
