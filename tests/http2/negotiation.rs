//! One port for both versions.

use netcore::testing::EmbeddedChannel;
use netcore::{Context, Pipeline};
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::{HttpAggregator, Method, Request, Response, StatusCode};
use netcore_http2::{ClientUpgrade, Http2Options, HttpServer, Multiplexer, NewStream};

use crate::script::Streams;

fn application(pipeline: &mut Pipeline<'_>) {
    pipeline.add_last("whole", HttpAggregator::new(100)).add_last(
        "app",
        |ctx: &mut Context, request: Request| {
            let body = format!("{:?} {:?}", request.version(), request.body());
            ctx.write_and_flush(Response::new(StatusCode::OK).with_body(body));
            Ok(())
        },
    );
}

fn server() -> EmbeddedChannel {
    EmbeddedChannel::new(|pipeline| HttpServer::new(application).install(pipeline))
}

fn names(channel: &mut EmbeddedChannel) -> String {
    channel.with_pipeline(|pipeline| pipeline.names().collect::<Vec<_>>().join(" ")).unwrap()
}

/// The client's bytes arrive one at a time.
fn converse(client: &mut EmbeddedChannel, server: &mut EmbeddedChannel) {
    for _ in 0..4 {
        client.read_outbound_bytes().chunks(1).for_each(|byte| server.write_inbound_bytes(byte));
        client.write_inbound(server.read_outbound_bytes());
    }
}

#[test]
fn a_preface_that_trickles_in_leads_to_http2() {
    let mut client = EmbeddedChannel::with_handler(Multiplexer::client(&Http2Options::new()));
    client.write_outbound(
        NewStream::new(|_| {}).with_request(Request::new(Method::GET, "http://a/").unwrap()),
    );
    let mut server = server();
    converse(&mut client, &mut server);
    assert_eq!(names(&mut server), "http2");
}

#[test]
fn a_request_that_starts_like_the_preface_is_http1_and_the_detector_leaves() {
    let mut server = server();
    server.write_inbound_bytes("P");
    server.write_inbound_bytes("UT / HTTP/1.1\r\nHost: a\r\n\r\n");
    assert!(server.read_outbound_bytes().ends_with(br#"HTTP/1.1 b"""#));
    assert_eq!(names(&mut server), "http whole app");
}

#[test]
fn a_post_that_offers_h2c_is_served_whether_its_body_is_there_or_not() {
    let head = "POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\n\
                HTTP2-Settings: AAMAAABk\r\nContent-Length: 2\r\n\r\n";
    let mut late = server();
    late.write_inbound_bytes(head);
    late.write_inbound_bytes("hi");
    assert!(late.read_outbound_bytes().ends_with(br#"HTTP/1.1 b"hi""#));

    let mut whole = server();
    whole.write_inbound(
        [head.as_bytes(), b"hi", crate::script::PREFACE, &[0, 0, 0, 4, 0, 0, 0, 0, 0]].concat(),
    );
    let answer = whole.read_outbound_bytes();
    assert!(
        answer.starts_with(b"HTTP/1.1 101") && answer.ends_with(br#"HTTP/2.0 b"hi""#),
        "{answer:?}"
    );
}

#[test]
fn a_client_that_offers_h2c_gets_its_response_whether_the_server_agrees_or_not() {
    let only_http1 =
        EmbeddedChannel::new(|pipeline| application(pipeline.add_last("http", ServerCodec::new())));
    for (mut server, expected) in [(server(), "upgrade"), (only_http1, "http whole record")] {
        let streams = Streams::default();
        let own = streams.clone();
        let upgrade = ClientUpgrade::new(
            &Http2Options::new(),
            Request::new(Method::GET, "http://a/").unwrap(),
            move |pipeline| {
                own.install(pipeline.add_last("whole", HttpAggregator::new(100)));
            },
        );
        let mut client = EmbeddedChannel::new(|pipeline| {
            _ = pipeline.add_last("http", ClientCodec::new()).add_last("upgrade", upgrade)
        });
        converse(&mut client, &mut server);
        assert_eq!(
            (streams.heard(), names(&mut client)),
            (vec!["whole 200".to_owned()], expected.to_owned())
        );
    }
}
