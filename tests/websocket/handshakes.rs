//! Opening a WebSocket, on both sides.

use std::time::Duration;

use netcore::testing::EmbeddedChannel;
use netcore_http::h1::ClientCodec;
use netcore_http::websocket::{ClientHandshake, HandshakeError, Opened, WebSocketOptions};
use netcore_http::{Method, RequestHead, StatusCode};

use crate::peer::*;

fn answer(options: &WebSocketOptions, request: &str) -> String {
    let mut channel = server(options);
    channel.write_inbound_bytes(request);
    String::from_utf8(channel.read_outbound_bytes().into()).unwrap()
}

fn client(options: &WebSocketOptions) -> EmbeddedChannel {
    let request =
        RequestHead::new(Method::GET, "/chat").unwrap().with_header("host", "example.com").unwrap();
    EmbeddedChannel::new(|pipeline| {
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("websocket", ClientHandshake::new(request, options));
    })
}

#[test]
fn the_server_answers_the_rfcs_key_and_delivers_a_frame_that_shares_its_read() {
    let mut channel = server(&WebSocketOptions::new().subprotocol("v2").subprotocol("v1"));
    channel.write_inbound(
        [request("Sec-WebSocket-Protocol: v1, v2\r\n").into_bytes(), frame(FIN | TEXT, "first")]
            .concat(),
    );
    let answer = String::from_utf8(channel.read_outbound_bytes().into()).unwrap();
    assert!(answer.contains("sec-websocket-accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n"), "{answer}");
    let opened = channel.take_user_event::<Opened>().unwrap();
    assert_eq!((opened.request().path(), opened.subprotocol()), ("/chat", Some("v2")));
    assert_eq!(channel.read_inbound::<String>().unwrap(), "first");
    assert_eq!(
        channel.with_pipeline(|pipeline| pipeline.names().collect::<String>()).unwrap(),
        "websocket"
    );
}

#[test]
fn a_request_that_is_no_valid_handshake_is_told_why() {
    let cases = [
        ("Upgrade: WebSocket", "X: y", "426", "Upgrade: websocket"),
        ("GET", "POST", "426", "send GET"),
        ("Version: 13", "Version: 8", "426", "sec-websocket-version: 13"),
        ("dGhlIHNhbXBsZSBub25jZQ==", "c2hvcnQ=", "400", "Sec-WebSocket-Key"),
    ];
    for (from, to, status, cause) in cases {
        let answer = answer(&WebSocketOptions::new(), &request("").replace(from, to));
        assert!(answer[9..].starts_with(status) && answer.contains(cause), "{answer}");
    }
}

#[test]
fn only_pages_of_the_own_host_and_of_allowed_origins_may_connect() {
    let options = WebSocketOptions::new().allow_origin("https://app.example.org/");
    let cases = [
        ("https://EXAMPLE.com", "101"),
        ("http://example.com:80", "101"),
        ("https://app.example.org", "101"),
        ("http://app.example.org", "403"),
        ("https://example.com:8443", "403"),
        ("https://example.com.evil.example", "403"),
        ("null", "403"),
    ];
    for (origin, status) in cases {
        assert_eq!(
            &answer(&options, &request(&format!("Origin: {origin}\r\n")))[9..12],
            status,
            "{origin}"
        );
    }
}

#[test]
fn the_client_delivers_a_frame_that_shares_a_read_with_the_answer_and_sends_early_writes() {
    let options = WebSocketOptions::new().subprotocol("v1").deflate(true);
    let (mut client, mut server) = (client(&options), server(&options));
    let text = "early ".repeat(50);
    let early = client.write_outbound(text.clone());
    server.write_inbound(client.read_outbound_bytes());
    server.write_outbound("first");
    client.write_inbound(server.read_outbound_bytes());
    assert_eq!(client.take_user_event::<Opened>().unwrap().subprotocol(), Some("v1"));
    assert_eq!(client.read_inbound::<String>().unwrap(), "first");

    let compressed = client.read_outbound_bytes();
    assert!(early.wait().is_ok() && compressed.len() < 50);
    server.write_inbound(compressed);
    assert_eq!(server.read_inbound(), Some(text));
}

#[test]
fn the_client_fails_on_a_refusal_a_wrong_key_or_silence() {
    let wrong_key = answer(&WebSocketOptions::new(), &request(""));
    let cases = [
        (
            "HTTP/1.1 403 Forbidden\r\ncontent-length: 5\r\n\r\n",
            HandshakeError::Refused(StatusCode::FORBIDDEN),
        ),
        (&wrong_key, HandshakeError::BadHeader("Sec-WebSocket-Accept")),
        ("HTTP/1.1 1", HandshakeError::TimedOut(Duration::from_secs(10))),
    ];
    for (answer, expected) in cases {
        let mut client = client(&WebSocketOptions::new());
        let early = client.write_outbound("early");
        client.write_inbound_bytes(answer);
        client.advance(Duration::from_secs(10));
        assert_eq!(client.take_error().unwrap().downcast_ref(), Some(&expected));
        assert_eq!(early.wait().unwrap_err().downcast_ref(), Some(&expected));
        assert!(!client.is_open());
    }
}

#[test]
fn the_refusal_of_an_origin_names_it_and_the_host_as_plain_text() {
    let mut channel = server(&WebSocketOptions::new());
    channel.write_inbound_bytes(request("Origin: https://example.com:8443\r\n"));
    let answer = String::from_utf8(channel.read_outbound_bytes().into()).unwrap();
    for part in ["403", r#"Origin "https://example.com:8443""#, r#"Host "example.com""#, "nosniff"]
    {
        assert!(answer.contains(part), "{answer}");
    }
}

#[test]
fn a_wss_url_is_not_opened_without_tls() {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        let request = RequestHead::new(Method::GET, "wss://a/").unwrap();
        let handshake = ClientHandshake::new(request, &WebSocketOptions::new());
        pipeline.add_last("http", ClientCodec::new());
        pipeline.add_last("websocket", handshake);
    });
    assert!(channel.read_outbound_bytes().is_empty() && !channel.is_open());
    assert!(channel.take_error().unwrap().to_string().contains("no TlsHandler"));
}
