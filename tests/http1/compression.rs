//! The compression handlers: a server's output goes to a client, and the other way round.

use std::io::{Read, Write};
use std::time::Duration;

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzDecoder, GzEncoder, ZlibEncoder};
use netcore::{Bytes, Context, FileRegion};
use netcore_http::compression::{CompressionOptions, Compressor, Decompressor};
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::{
    BodyEnd, HttpAggregator, Method, Request, RequestHead, Response, ResponseHead, StatusCode,
};

use crate::dialogue::{Dialogue, GET, NOTHING, ok};

const CODINGS: [&str; 4] = ["gzip", "deflate", "br", "zstd"];

fn text(len: usize) -> String {
    (0..).flat_map(|n| format!("{n} ").into_bytes()).take(len).map(char::from).collect()
}

fn head(content_type: &str) -> ResponseHead {
    ResponseHead::new(StatusCode::OK).with_header("content-type", content_type).unwrap()
}

fn server_asked_for(coding: &str, options: CompressionOptions) -> Dialogue {
    let mut server = Dialogue::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("compress", Compressor::with_options(&options));
    });
    server.receive(format!("GET / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: {coding}\r\n\r\n"));
    server
}

fn client() -> Dialogue {
    let mut client = Dialogue::new(|pipeline| {
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("inflate", Decompressor::new(1 << 30));
    });
    let sent = client.write(Request::new(Method::GET, "http://a/").unwrap()).sent();
    assert!(sent.contains("|accept-encoding: gzip, deflate, br, zstd|"));
    client
}

fn receiving_server(limit: u64) -> Dialogue {
    Dialogue::new(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("inflate", Decompressor::new(limit))
            .add_last("whole", HttpAggregator::new(usize::MAX));
    })
}

fn upload(coding: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("PUT / HTTP/1.1\r\nHost: a\r\nContent-Encoding: {coding}\r\n");
    [format!("{head}Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat()
}

fn read_all(mut source: impl Read) -> Vec<u8> {
    let mut all = Vec::new();
    source.read_to_end(&mut all).unwrap();
    all
}

fn body_of(response: &[u8]) -> &[u8] {
    &response[response.windows(4).position(|four| four == b"\r\n\r\n").unwrap() + 4..]
}

/// `plain` is short enough to be sent with a length.
fn compressed(coding: &str, plain: &str) -> Vec<u8> {
    let mut server = server_asked_for(coding, CompressionOptions::new().min_bytes(1));
    server.write(Response::from(head("text/plain")).with_body(plain.to_owned()));
    body_of(&server.read_outbound_bytes()).to_vec()
}

#[test]
fn a_whole_response_is_compressed_and_its_headers_say_so() {
    let mut server = server_asked_for("gzip", CompressionOptions::new());
    let head =
        head("Application/Problem+JSON; charset=utf-8").with_header("etag", "\"v\"").unwrap();
    let head = head.with_header("content-length", "5000").unwrap();
    let sent = server.write(Response::from(head).with_body(text(5000))).read_outbound_bytes();
    let (length, all) = (body_of(&sent).len(), String::from_utf8_lossy(&sent));
    let expected = "vary: accept-encoding\r\ncontent-encoding: gzip\r\netag: W/\"v\"\r\n";
    assert!(all.contains(&format!("{expected}content-length: {length}\r\n")), "{all}");
    assert_eq!(read_all(GzDecoder::new(body_of(&sent))), text(5000).as_bytes());
}

#[test]
fn what_should_not_be_compressed_is_sent_as_it_is() {
    let with = |name, value| head("text/plain").with_header(name, value).unwrap();
    let mut partial = head("text/plain");
    partial.set_status(StatusCode::PARTIAL_CONTENT);
    for (head, len, accepted, varies) in [
        (head("text/plain"), 1023, "gzip", false),
        (head("image/png"), 5000, "gzip", false),
        (head("text/event-stream"), 5000, "gzip", false),
        (partial, 5000, "gzip", false),
        (with("content-encoding", "br"), 5000, "gzip", false),
        (with("cache-control", "public, no-transform"), 5000, "gzip", false),
        (head("text/plain"), 5000, "identity", true),
    ] {
        let mut server = server_asked_for(accepted, CompressionOptions::new());
        let sent = server.write(Response::from(head).with_body(text(len))).sent();
        assert!(sent.ends_with(&text(len)) && !sent.contains("gzip"));
        assert_eq!(sent.contains("vary: accept-encoding"), varies);
    }
}

#[test]
fn what_was_flushed_can_be_decoded_at_once() {
    for coding in CODINGS {
        let (mut server, mut client) =
            (server_asked_for(coding, CompressionOptions::new()), client());
        let sent = server.write(head("text/plain")).read_outbound_bytes();
        assert!(String::from_utf8_lossy(&sent).contains(&format!("content-encoding: {coding}\r")));
        assert_eq!(client.receive(sent), ["200 ..."]);
        for piece in ["first", "", "second"] {
            let sent = server.write(Bytes::from(piece)).read_outbound_bytes();
            assert_eq!(client.receive(sent).concat(), piece, "{coding}");
        }
        assert_eq!(client.receive(server.write(BodyEnd::new()).read_outbound_bytes()), ["end"]);
    }
}

#[test]
fn a_large_body_and_a_file_are_compressed_in_order_and_only_as_the_client_reads() {
    let (plain, mut file) = (text(600_000), tempfile::tempfile().unwrap());
    file.write_all(plain.as_bytes()).unwrap();
    let region = FileRegion::whole(file).unwrap();
    for is_whole in [true, false] {
        let mut server = server_asked_for("zstd", CompressionOptions::new());
        server.set_peer_reading(false);
        let last = if is_whole {
            server.write_outbound(Response::from(head("text/plain")).with_body(format!("{plain}!")))
        } else {
            server.write(head("text/plain")).write(region.clone()).write(Bytes::from("!"));
            server.write_outbound(BodyEnd::new())
        };
        server.close();
        assert!(!last.is_done() && !server.channel().is_writable());
        server.set_peer_reading(true);
        assert!(
            server.run_until(Duration::from_secs(60), |_| last.is_done()) && server.has_ended()
        );
        let delivered = client().receive(server.read_outbound_bytes());
        assert!(delivered.concat() == format!("200 ...{plain}!end"));
    }
}

#[test]
fn a_compressed_request_reads_the_same_as_a_plain_one_in_any_pieces() {
    let (plain, level) = (text(3000), Compression::default());
    let gzip = |text: &str| read_all(GzEncoder::new(text.as_bytes(), level));
    for (coding, body) in [
        ("GZIP", gzip(&plain)),
        ("x-gzip", [gzip(&plain[..9]), gzip(&plain[9..])].concat()),
        ("deflate", read_all(ZlibEncoder::new(plain.as_bytes(), level))),
        ("deflate", read_all(DeflateEncoder::new(plain.as_bytes(), level))),
        ("br", compressed("br", &plain)),
        ("zstd", [compressed("zstd", &plain[..9]), compressed("zstd", &plain[9..])].concat()),
        ("identity", plain.clone().into()),
    ] {
        for size in [1, 100, usize::MAX] {
            let mut server = receiving_server(3000);
            upload(coding, &body).chunks(size).for_each(|piece| server.write_inbound_bytes(piece));
            let request: Request = server.read_inbound().expect(coding);
            assert!(request.body() == &plain && request.headers().content_length() == Some(3000));
            assert_eq!(request.headers().contains("content-encoding"), coding == "identity");
        }
    }
}

#[test]
fn a_body_that_is_too_large_corrupt_or_cut_short_is_refused_and_never_delivered() {
    for coding in CODINGS {
        let good = compressed(coding, &"a".repeat(100_000));
        for (limit, body, status) in [
            (99_999, &good[..], "413"),
            (100_000, &good[..good.len() - 1], "400"),
            (100_000, &[&good[..], b"garbage"].concat(), "400"),
            (100_000, &[0xff; 20], "400"),
        ] {
            let mut server = receiving_server(limit);
            assert_eq!(server.receive(upload(coding, body)), NOTHING, "{coding} {status}");
            assert!(server.sent().starts_with(&format!("HTTP/1.1 {status} ")), "{coding} {status}");
        }
    }
}

#[test]
fn an_unknown_coding_is_refused_in_a_request_and_passed_on_in_a_response() {
    for coding in ["lzma", "gzip, gzip"] {
        let mut server = receiving_server(99);
        assert_eq!(server.receive([&upload(coding, b"?"), GET.as_bytes()].concat()), ["GET / ()"]);
        let sent = server.sent();
        assert!(sent.starts_with("HTTP/1.1 415 ") && sent.contains("|accept-encoding: gzip, "));
    }
    let response = "HTTP/1.1 200 OK\r\nContent-Encoding: lzma\r\nContent-Length: 1\r\n\r\n?";
    assert_eq!(client().receive(response), ["200 (?)"]);
}

#[test]
fn a_pause_stops_decompression_and_an_answer_ends_it() {
    let mut server = Dialogue::new(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("inflate", Decompressor::new(1 << 30));
        pipeline.add_last("app", |ctx: &mut Context, _: RequestHead| {
            ctx.pause_reads();
            Ok(())
        });
    });
    let body = compressed("gzip", &"a".repeat(100_000));
    assert_eq!(server.receive([&upload("gzip", &body), GET.as_bytes()].concat()), NOTHING);
    server.channel().read();
    assert_eq!(server.delivered().concat().len(), 32 << 10);
    server.write(ok("")).channel().resume_reads();
    assert_eq!(server.delivered(), ["GET / ()"]);
}

#[test]
fn a_large_body_is_decompressed_whole_even_from_a_connection_that_closes() {
    let body = compressed("zstd", &"a".repeat(100_000)).repeat(50);
    for connection in ["close", "keep-alive"] {
        let head = format!("HTTP/1.1 200 OK\r\nConnection: {connection}\r\nContent-Encoding: zstd");
        let head = format!("{head}\r\nContent-Length: {}\r\n\r\n", body.len());
        let delivered = client().receive([head.as_bytes(), &body].concat());
        assert_eq!(delivered.concat().len(), "200 ...end".len() + 5_000_000);
    }
}
