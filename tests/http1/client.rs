//! The client codec.

use std::time::Duration;

use netcore::testing::{DecoderVerifier, EmbeddedChannel};
use netcore::{Bytes, Context};
use netcore_http::h1::{ClientCodec, ClientOptions};
use netcore_http::{
    BodyEnd, HttpAggregator, InterimResponse, InvalidMessage, Method, Request, RequestHead,
    Response, Version,
};

use crate::dialogue::{Dialogue, NOTHING};

const EMPTY: &str = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

fn request(method: Method) -> Request {
    let target = if method == Method::CONNECT { "a:1" } else { "http://a/" };
    Request::new(method, target).unwrap()
}

fn upload() -> RequestHead {
    request(Method::PUT).into_parts().0
}

fn asking(method: Method) -> Dialogue {
    let mut client = Dialogue::client_with(ClientOptions::new());
    client.write(request(method)).sent();
    client
}

#[test]
fn a_request_is_framed_by_what_is_known_of_its_body() {
    let mut client = asking(Method::GET);
    assert_eq!(client.write(request(Method::GET)).sent(), "GET / HTTP/1.1|host: a||");
    assert_eq!(
        client.write(request(Method::POST)).sent(),
        "POST / HTTP/1.1|host: a|content-length: 0||"
    );
    let sent = client.write(request(Method::DELETE).with_body("hi")).sent();
    assert_eq!(sent, "DELETE / HTTP/1.1|host: a|content-length: 2||hi");
    let sent = client.write(upload()).write(Bytes::from("hi")).write(BodyEnd::new()).sent();
    assert_eq!(sent, "PUT / HTTP/1.1|host: a|transfer-encoding: chunked||2|hi|0||");
}

#[test]
fn a_proxy_is_sent_whole_urls() {
    let mut client = Dialogue::client_with(ClientOptions::new().absolute_targets(true));
    client
        .write(Request::new(Method::GET, "https://a:2/b?c").unwrap())
        .write(request(Method::CONNECT));
    let expected = "GET https://a:2/b?c HTTP/1.1|host: a:2||CONNECT a:1 HTTP/1.1|host: a:1||";
    assert_eq!(client.sent(), expected);
}

#[test]
fn a_request_that_cannot_be_sent_fails_and_leaves_the_connection_usable() {
    let mut client = Dialogue::client_with(ClientOptions::new().max_pipelined_requests(1));
    assert_eq!(client.write_fails(Request::new(Method::GET, "/").unwrap()), InvalidMessage::NoHost);
    let wrong = request(Method::PUT).with_header("content-length", "1").unwrap();
    assert_eq!(
        client.write_fails(wrong),
        InvalidMessage::LengthMismatch { declared: 1, actual: 0 }
    );
    let mut old = upload();
    old.set_version(Version::HTTP_10);
    assert_eq!(client.write_fails(old), InvalidMessage::Framing);
    let error = client.write(request(Method::GET)).write_fails(request(Method::GET));
    assert_eq!(error, InvalidMessage::TooManyRequests { limit: 1 });
    assert_eq!(client.sent(), "GET / HTTP/1.1|host: a||");
    assert_eq!(client.receive(EMPTY), ["200 ()"]);
}

#[test]
fn pipelined_responses_decode_the_same_however_they_are_split() {
    struct Asks;
    impl netcore::Handler for Asks {
        fn added(&mut self, ctx: &mut Context<'_>) -> netcore::Result<()> {
            for method in [Method::HEAD, Method::GET, Method::GET, Method::GET, Method::GET] {
                ctx.write_and_flush(request(method));
            }
            Ok(())
        }
    }
    let verifier = DecoderVerifier::for_pipeline(|pipeline| {
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("whole", HttpAggregator::new(99))
            .add_last("asks", Asks)
            .add_last("interim", |ctx: &mut Context, _: InterimResponse| {
                ctx.fire_read("interim");
                Ok(())
            })
            .add_last("app", |ctx: &mut Context, response: Response| {
                ctx.fire_read(format!(
                    "{} {}",
                    response.status().as_str(),
                    response.body().escape_ascii()
                ));
                Ok(())
            });
    });
    let input = [
        "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n",
        "HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n",
        "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 201\nContent-Length: 2\n\nhi\r\n",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nT: u\r\n\r\n",
        "HTTP/1.0 404 Not Found\r\n\r\nuntil the end",
    ];
    let expected = ["200 ", "304 ", "interim", "201 hi", "200 a", "404 until the end"];
    verifier.assert_decodes(input.concat().as_bytes(), expected.map(String::from));
}

#[test]
fn interim_responses_are_delivered_before_the_final_one() {
    let mut client = Dialogue::client_with(ClientOptions::new());
    client.write(upload().with_header("expect", "100-continue").unwrap());
    assert_eq!(client.receive("HTTP/1.1 100 Continue\r\n\r\n"), ["100"]);
    client.write(BodyEnd::new());
    assert_eq!(client.receive(format!("HTTP/1.1 103 \r\n\r\n{EMPTY}")), ["103", "200 ()"]);
}

#[test]
fn a_folded_or_spaced_header_is_delivered_in_its_strict_form() {
    let mut channel = EmbeddedChannel::with_handler(ClientCodec::new());
    channel.write_outbound(request(Method::HEAD));
    channel.write_inbound_bytes("HTTP/1.1 200 OK\r\nA : b\r\nC: d\r\n\te\r\n\r\n");
    let response: Response = channel.read_inbound().unwrap();
    assert_eq!(format!("{:?}", response.headers()), r#"[A: "b", C: "d e"]"#);
}

#[test]
fn a_body_with_no_length_ends_with_the_connection_but_not_with_a_reset() {
    let mut client = asking(Method::GET);
    assert_eq!(client.receive("HTTP/1.1 200 OK\r\n\r\nab"), ["200 ...", "ab"]);
    client.close_input();
    assert_eq!(client.delivered(), ["end"]);

    let mut client = asking(Method::GET);
    client.receive("HTTP/1.1 200 OK\r\n\r\nab");
    client.fire_error(std::io::Error::from(std::io::ErrorKind::ConnectionReset));
    assert_eq!(client.delivered(), ["Incomplete"]);
}

#[test]
fn a_response_that_is_missing_cut_short_or_faulty_is_an_error_that_says_so() {
    for (response, error) in [
        ("", "NoResponse"),
        ("HTTP/1.1 20", "Incomplete"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\na", "Incomplete"),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n", "Incomplete"),
        ("SSH-2.0-OpenSSH\r\n", "BadStartLine"),
        ("HTTP/1.1 099 Odd\r\n\r\n", "BadStartLine"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 1, 2\r\n\r\n", "BadContentLength"),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nx\r\n", "BadChunk"),
        ("HTTP/1.1 101 Switching Protocols\r\n\r\n", "UnexpectedSwitch"),
    ] {
        let mut client = asking(Method::GET);
        client.write_inbound_bytes(response);
        client.close_input();
        assert_eq!(client.delivered().last().unwrap(), error, "{response:?}");
        assert!(!client.is_open());
    }
}

#[test]
fn a_connection_that_cannot_be_used_again_is_closed_before_its_response_is_delivered() {
    for (response, reusable) in [
        (EMPTY.into(), true),
        (format!("{EMPTY}\r\n"), true),
        ("HTTP/1.0 204 \r\nConnection: keep-alive\r\n\r\n".into(), true),
        ("HTTP/1.0 204 \r\n\r\n".into(), false),
        ("HTTP/1.1 204 \r\nConnection: close\r\n\r\n".into(), false),
        (EMPTY.repeat(2), false),
    ] {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("http", ClientCodec::new());
            pipeline.add_last("app", |ctx: &mut Context, _: Response| {
                let is_active = ctx.channel().is_active();
                ctx.fire_read(is_active);
                Ok(())
            });
        });
        channel.write_outbound(request(Method::GET));
        channel.write_inbound_bytes(&response);
        assert_eq!(channel.read_inbound(), Some(reusable), "{response:?}");
        assert!(channel.read_inbound::<bool>().is_none() && channel.take_error().is_none());
    }
}

#[test]
fn what_a_server_sends_to_an_idle_connection_closes_it_quietly() {
    let mut client = asking(Method::GET);
    client.receive(EMPTY);
    assert_eq!(client.receive("HTTP/1.1 408 Request Timeout\r\n\r\n"), NOTHING);
    assert!(!client.is_open());
}

#[test]
fn a_switch_delivers_the_response_and_then_the_undecoded_rest() {
    let mut client = asking(Method::CONNECT);
    assert_eq!(
        client.receive("HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nrest"),
        ["200 ()", "rest"]
    );
    assert_eq!(client.write(&b"raw"[..]).sent(), "raw");

    let mut client = Dialogue::client_with(ClientOptions::new());
    let offer = request(Method::GET).with_header("connection", "upgrade").unwrap();
    client.write(offer.with_header("upgrade", "x").unwrap());
    assert_eq!(client.receive("HTTP/1.1 101 Switching Protocols\r\n\r\nrest"), ["101 ()", "rest"]);
}

#[test]
fn a_server_that_stalls_at_any_stage_is_given_up_on() {
    let minute = Duration::from_secs(60);
    let mut client = Dialogue::client_with(ClientOptions::new());
    client.write(upload()).advance(10 * minute);
    client.write(BodyEnd::new()).advance(minute - Duration::from_secs(1));
    assert_eq!(client.delivered(), NOTHING);
    client.advance(Duration::from_secs(1));
    assert_eq!(client.delivered(), ["HeadTimeout(60s)"]);

    let mut client = asking(Method::GET);
    client.receive("HTTP/1.1 200 OK\r\n\r\n");
    client.advance(minute);
    assert_eq!(client.delivered(), ["BodyTimeout(60s)"]);

    let mut client = Dialogue::client_with(ClientOptions::new());
    client.set_peer_reading(false);
    client.write(request(Method::PUT).with_body("a")).advance(2 * minute);
    assert_eq!(client.delivered(), ["WriteTimeout(60s)"]);
}

#[test]
fn a_response_over_a_limit_is_an_error() {
    let mut client = Dialogue::client_with(ClientOptions::new().max_header_bytes(50));
    client.write(request(Method::GET));
    let delivered = client.receive(format!("HTTP/1.1 200 OK\r\nA: {}", "b".repeat(50)));
    assert_eq!(delivered, ["HeadersTooLarge { limit: 50 }"]);

    let mut client = Dialogue::new(|pipeline| {
        pipeline.add_last("http", ClientCodec::new()).add_last("whole", HttpAggregator::new(1));
    });
    client.write(request(Method::GET));
    assert_eq!(client.receive("HTTP/1.1 200 OK\r\n\r\nab"), ["BodyTooLarge { limit: 1 }"]);
    assert!(!client.is_open());
}
