//! How the server frames what it is given.

use std::io::Write;

use netcore::{Bytes, Context, FileRegion};
use netcore_http::h1::{ServerCodec, ServerOptions};
use netcore_http::{
    BodyEnd, Headers, InterimResponse, InvalidMessage, Request, Response, ResponseHead, StatusCode,
};

use crate::dialogue::{Dialogue, GET, NOTHING, ok};

const HEAD: &str = "HEAD / HTTP/1.1\r\nHost: a\r\n\r\n";

fn head() -> ResponseHead {
    ResponseHead::new(StatusCode::OK)
}

fn sized(length: &str) -> ResponseHead {
    head().with_header("Content-Length", length).unwrap()
}

fn data(text: &'static str) -> Bytes {
    text.into()
}

fn trailers() -> BodyEnd {
    let mut trailers = Headers::new();
    trailers.append("sum", "7").unwrap();
    trailers.append("content-length", "7").unwrap();
    BodyEnd::with_trailers(trailers)
}

#[test]
fn a_whole_response_gets_one_length_and_one_date() {
    let mut server = Dialogue::asked(&GET.repeat(2));
    let sent = server.write(ok("hi").with_header("X-A", "b").unwrap()).read_outbound_bytes();
    assert!(sent.starts_with(b"HTTP/1.1 200 OK\r\nX-A: b\r\ncontent-length: 2\r\ndate: "));
    assert!(sent.ends_with(b" GMT\r\n\r\nhi"));
    let own = sized("2").with_header("Date", "then").unwrap();
    let sent = server.write(Response::from(own).with_body("hi")).read_outbound_bytes();
    assert_eq!(sent, "HTTP/1.1 200 OK\r\nDate: then\r\ncontent-length: 2\r\n\r\nhi");
}

#[test]
fn a_status_with_no_name_keeps_the_space_after_it() {
    let mut server = Dialogue::asked(GET);
    server.write(Response::new(StatusCode::from_u16(599).unwrap()));
    assert_eq!(server.sent(), "HTTP/1.1 599 |content-length: 0||");
}

#[test]
fn the_last_chunk_is_written_once_whatever_empty_pieces_come_before() {
    let mut server = Dialogue::asked(&GET.repeat(2));
    server.write(head()).write(data("")).write(data("seventeen letters")).write(data(""));
    assert_eq!(server.sent(), "HTTP/1.1 200 OK|transfer-encoding: chunked||11|seventeen letters|");
    assert_eq!(server.write(BodyEnd::new()).sent(), "0||");
    server.write(head()).write(BodyEnd::new());
    assert_eq!(server.sent(), "HTTP/1.1 200 OK|transfer-encoding: chunked||0||");
}

#[test]
fn trailers_follow_a_chunked_body_and_cannot_reframe_it() {
    let mut server = Dialogue::asked(&GET.repeat(2));
    let expected = "HTTP/1.1 200 OK|transfer-encoding: chunked||2|hi|0|sum: 7||";
    assert_eq!(server.write(head()).write(data("hi")).write(trailers()).sent(), expected);
    assert_eq!(server.write(Response::from_parts(head(), data("hi"), trailers())).sent(), expected);
}

#[test]
fn files_and_large_pieces_are_framed_like_any_other() {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(b"0123456789").unwrap();
    let (region, large) = (FileRegion::new(file, 2, 3), "x".repeat(0x1abc));
    let mut server = Dialogue::asked(&GET.repeat(2));
    server
        .write(head())
        .write(region.clone())
        .write(Bytes::from(large.clone()))
        .write(BodyEnd::new());
    assert!(server.sent().ends_with(&format!("chunked||3|234|1abc|{large}|0||")));
    server.write(sized("3")).write(region).write(BodyEnd::new());
    assert_eq!(server.sent(), "HTTP/1.1 200 OK|content-length: 3||234");
}

#[test]
fn head_gets_no_body_and_no_last_chunk() {
    let mut server = Dialogue::asked(&HEAD.repeat(4));
    assert_eq!(server.write(ok("hello")).sent(), "HTTP/1.1 200 OK|content-length: 5||");
    assert_eq!(
        server.write(Response::from(sized("9"))).sent(),
        "HTTP/1.1 200 OK|content-length: 9||"
    );
    assert_eq!(server.write(head()).write(data("a")).write(trailers()).sent(), "HTTP/1.1 200 OK||");
    server.write(sized("9")).write(BodyEnd::new());
    assert_eq!(server.sent(), "HTTP/1.1 200 OK|content-length: 9||");
    assert!(!server.has_ended());
}

#[test]
fn an_endless_body_for_head_does_not_keep_the_loop_for_ever() {
    let mut server = Dialogue::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("app", |ctx: &mut Context, _: Request| {
            ctx.write(head());
            while ctx.is_writable() {
                ctx.write(&[0u8; 8192][..]);
            }
            Ok(())
        });
    });
    assert_eq!(server.receive(HEAD.repeat(2)), NOTHING);
    assert_eq!(server.sent(), "HTTP/1.1 200 OK||");
    assert!(server.has_ended());
}

#[test]
fn a_status_that_allows_no_body_gets_none() {
    let mut server = Dialogue::asked(&GET.repeat(3));
    let mut answer = |status| {
        let mut response = Response::from(sized("2")).with_body("hi");
        response.set_status(StatusCode::from_u16(status).unwrap());
        server.write(response).sent()
    };
    assert_eq!(answer(204), "HTTP/1.1 204 No Content||");
    assert_eq!(answer(205), "HTTP/1.1 205 Reset Content|content-length: 0||");
    assert_eq!(answer(304), "HTTP/1.1 304 Not Modified|content-length: 2||");
}

#[test]
fn only_a_final_response_ends_a_request() {
    let hints = ResponseHead::new(StatusCode::EARLY_HINTS).with_header("link", "</a>").unwrap();
    let mut server = Dialogue::asked(&format!("{GET}GET /old HTTP/1.0\r\n\r\n"));
    server.write(InterimResponse::new(hints.clone()).unwrap()).write(Response::from(hints.clone()));
    assert_eq!(server.sent(), "HTTP/1.1 103 Early Hints|link: </a>||".repeat(2));
    assert_eq!(server.delivered(), NOTHING);
    assert!(server.write(ok("")).sent().starts_with("HTTP/1.1 200"));
    assert_eq!(server.delivered(), ["GET /old ()"]);
    assert_eq!(server.write(InterimResponse::new(hints).unwrap()).sent(), "");
}

#[test]
fn a_whole_response_that_disagrees_with_its_length_fails_and_another_can_be_sent() {
    let mut server = Dialogue::asked(GET);
    let error = server.write_fails(Response::from(sized("3")).with_body("hi"));
    assert_eq!(error, InvalidMessage::LengthMismatch { declared: 3, actual: 2 });
    assert_eq!(server.write_fails(sized("two")), InvalidMessage::Framing);
    let coded = head().with_header("transfer-encoding", "gzip").unwrap();
    assert_eq!(server.write_fails(coded), InvalidMessage::Framing);
    assert_eq!(server.write(ok("hi")).sent(), "HTTP/1.1 200 OK|content-length: 2||hi");
}

#[test]
fn a_streamed_body_that_disagrees_with_its_length_fails_and_ends_the_connection() {
    let mut server = Dialogue::asked(&GET.repeat(2));
    let error = server.write(sized("3")).write(data("ab")).write_fails(data("cd"));
    assert_eq!(error, InvalidMessage::LengthMismatch { declared: 3, actual: 4 });
    assert!(server.sent().ends_with("||ab") && server.has_ended());
    assert_eq!(server.delivered(), NOTHING);

    let mut server = Dialogue::asked(GET);
    let error = server.write(sized("3")).write(data("ab")).write_fails(BodyEnd::new());
    assert_eq!(error, InvalidMessage::LengthMismatch { declared: 3, actual: 2 });
    assert!(server.has_ended());
}

#[test]
fn parts_written_out_of_order_fail_and_send_nothing() {
    let mut server = Dialogue::server();
    assert_eq!(server.write_fails(ok("")), InvalidMessage::NoRequest);
    server.receive(GET);
    assert_eq!(server.write_fails(data("a")), InvalidMessage::NoHead);
    assert_eq!(server.write_fails(BodyEnd::new()), InvalidMessage::NoHead);
    let switch = StatusCode::SWITCHING_PROTOCOLS;
    assert_eq!(server.write_fails(Response::new(switch)), InvalidMessage::Status(switch));
    assert_eq!(server.sent(), "");
    assert_eq!(server.write(head()).write_fails(ok("")), InvalidMessage::UnfinishedBody);
}

#[test]
fn closing_in_the_middle_of_a_body_sends_no_last_chunk() {
    let mut server = Dialogue::asked(GET);
    server.write(head()).write(data("a")).close();
    assert!(server.sent().ends_with("||1|a|") && server.has_ended());
}

#[test]
fn an_http_10_client_gets_no_chunks_and_keeps_its_connection_only_by_asking() {
    let keeping = "GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n";
    let mut server = Dialogue::asked(&keeping.repeat(2));
    assert_eq!(
        server.write(ok("a")).sent(),
        "HTTP/1.1 200 OK|content-length: 1|connection: keep-alive||a"
    );
    server.write(head()).write(data("a")).write(trailers());
    assert_eq!(server.sent(), "HTTP/1.1 200 OK|connection: close||a");
    assert!(server.has_ended());

    let mut server = Dialogue::asked("GET / HTTP/1.0\r\n\r\n");
    assert!(server.write(ok("")).sent().contains("connection: close") && server.has_ended());
}

#[test]
fn either_side_or_the_options_can_end_the_connection() {
    let closing = "GET / HTTP/1.1\r\nHost: a\r\nConnection: TE, Close\r\n\r\n";
    for (options, request, said) in [
        (ServerOptions::new(), closing, "keep-alive"),
        (ServerOptions::new(), GET, "close"),
        (ServerOptions::new().keep_alive(false), GET, "keep-alive"),
    ] {
        let mut server = Dialogue::server_with(options);
        server.receive(format!("{request}{GET}"));
        let sent = server.write(ok("").with_header("connection", said).unwrap()).sent();
        assert!(sent.contains("|connection: close|") && sent.matches("connection").count() == 1);
        assert!(server.has_ended() && server.delivered().is_empty());
    }
}
