//! Routes, messages that HTTP refuses, and WebSocket handshakes.

use std::io::{Read, Write};
use std::time::Duration;

use netcore::conversation::{self, Conversation, Peer};
use netcore::testing::EmbeddedChannel;
use netcore::{Bootstrap, Context, InboundHandler, Pipeline, Result};
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::web::WebServer;
use netcore_http::websocket::{ClientHandshake, ServerHandshake, WebSocketOptions};
use netcore_http::{Method, Request, RequestHead, Response, StatusCode};

use super::{names, overhear, serving, visited, with_loops};

fn start(routes: &[&str]) {
    let add = |server: WebServer, route: &&str| server.get(*route, async |_| "");
    let server = routes.iter().fold(WebServer::new(), add).bind("127.0.0.1:0").unwrap();
    drop(server);
}

#[test]
fn a_route_that_means_something_else_in_other_frameworks_is_named() {
    let mends = [
        &["/files/*path", "end in the text `path`", "write `*`", "`*%70ath`"][..],
        &["/u/:user-id", "write `:user_id`", "`:user%2Did`"],
        &["`<int:id>` is plain text", "write `:id`"],
        &["`(\\d+)` after `:id`", "`#name`"],
    ];
    let routes = ["/files/*path", "/u/:user-id", "/f/<int:id>", "/e/:id(\\d+)"];
    names(&mends, || (0..2).for_each(|_| start(&routes)));
}

#[test]
fn routes_that_mean_what_they_seem_to_are_no_mistake() {
    let routes =
        ["/a/*", "/b/*.css", "/c/:from-:to", "/d/:id-small.png", "/e/:id%2Dedit", "/f/*%70ath"];
    names(&[], || start(&routes));
}

struct Greeter;

impl InboundHandler for Greeter {
    type Message = String;

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.write_and_flush("hi");
        ctx.write_and_flush(vec![7u8]);
        Ok(())
    }

    fn read(&mut self, _: &mut Context<'_>, _: String) -> Result<()> {
        Ok(())
    }
}

fn chat(pipeline: &mut Pipeline<'_>) {
    let handshake = ServerHandshake::new(&WebSocketOptions::new()).path("/chat");
    pipeline.add_last("http", ServerCodec::new()).add_last("websocket", handshake);
    pipeline.add_last("greeter", Greeter);
}

const HANDSHAKE: &str = "GET /chat HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\n\
    Connection: upgrade\r\nSec-WebSocket-Version: 13\r\n\
    Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
const GREETING: &[u8] = b"\r\n\r\n\x81\x02hi\x82\x01\x07";

#[test]
fn what_a_server_writes_before_the_handshake_follows_it() {
    names(&[], || {
        serving(chat, |address| {
            let (mut client, mut answer) = (support::connect(address), Vec::new());
            client.write_all(HANDSHAKE.as_bytes()).unwrap();
            while !answer.ends_with(GREETING) {
                let mut byte = [0];
                client.read_exact(&mut byte).unwrap();
                answer.extend(byte);
            }
            assert!(answer.starts_with(b"HTTP/1.1 101 "));
        });
    });
}

#[test]
fn conversations_that_both_speak_first_do_not_hold_up_their_handshakes() {
    /// More than the high watermark, so that sending it waits.
    async fn talk(peer: &mut Peer<String>) -> Result<usize> {
        peer.send("x".repeat(100_000)).await?;
        Ok(peer.require().await?.len())
    }
    let server = |pipeline: &mut Pipeline<'_>| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("websocket", ServerHandshake::new(&WebSocketOptions::new()));
        pipeline.add_last("talk", Conversation::new(async |peer| talk(peer).await.map(drop)));
    };
    let client = |pipeline: &mut Pipeline<'_>| {
        let request = RequestHead::new(Method::GET, "http://a/").unwrap();
        pipeline.add_last("http", ClientCodec::new());
        pipeline.add_last("websocket", ClientHandshake::new(request, &WebSocketOptions::new()));
    };
    serving(server, |address| {
        with_loops(|loops| {
            let bootstrap = Bootstrap::new(loops).handler(client);
            assert_eq!(conversation::connect(&bootstrap, address, talk).wait().unwrap(), 100_000);
        });
    });
}

#[test]
fn an_early_write_stays_out_of_other_answers_and_is_no_loss_if_no_handshake_comes() {
    let with_pages = || {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            chat(pipeline);
            pipeline.add_last("pages", |ctx: &mut Context, _: Request| {
                ctx.write_and_flush(Response::new(StatusCode::OK).with_body("page"));
                Ok(())
            });
        });
        channel.write_inbound_bytes("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
        assert!(channel.read_outbound_bytes().ends_with(b"\r\n\r\npage"));
        channel
    };
    let mut upgraded = with_pages();
    upgraded.write_inbound_bytes(HANDSHAKE);
    assert!(upgraded.read_outbound_bytes().ends_with(GREETING));

    let mut left = with_pages();
    let closed = left.channel().close();
    left.close_input();
    assert!(closed.result().unwrap().is_ok() && left.take_error().is_none());
}

#[test]
fn a_request_for_another_path_that_no_handler_answers_is_named() {
    let words = ["netcore_http", "Request", "\"websocket\" takes only /chat", "leave `path` out"];
    names(&[&words], || {
        serving(chat, |address| {
            for _ in 0..2 {
                let mut client = support::connect(address);
                client.write_all(b"GET /favicon.ico HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
            }
        });
    });
}

const GET: &str = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";

#[test]
fn a_close_waits_for_the_handshake_that_early_writes_need() {
    let mut channel = EmbeddedChannel::new(chat);
    let closed = channel.channel().close();
    channel.write_inbound_bytes(HANDSHAKE);
    assert!(channel.read_outbound_bytes().ends_with(&[GREETING, b"\x88\x02\x03\xe8"].concat()));
    channel.close_input();
    closed.result().unwrap().unwrap();
}

#[test]
fn a_close_that_drops_early_writes_fails() {
    let endings: [fn(&mut EmbeddedChannel); 4] = [
        |channel| channel.advance(Duration::from_secs(5)),
        |channel| channel.close_input(),
        |channel| channel.write_inbound_bytes(GET),
        |channel| channel.write_inbound_bytes(GET.replace("/ ", "/chat ")),
    ];
    for end in endings {
        let mut channel = EmbeddedChannel::new(chat);
        let closed = channel.channel().close();
        end(&mut channel);
        assert!(closed.result().unwrap().is_err());
    }
}

fn answering(answer: fn(&mut Context<'_>, Request) -> Result<()>) {
    visited(GET.as_bytes(), move |pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("whole", netcore_http::HttpAggregator::new(9)).add_last("app", answer);
    });
}

#[test]
fn a_message_that_http_refuses_is_named_whether_or_not_it_has_a_future() {
    let twice = ["no request is waiting", "answer each request once"];
    names(&[&twice, &["Content-Length is 9", "was dropped", "leave Content-Length out"]], || {
        answering(|ctx, _| {
            (0..2).for_each(|_| ctx.write_and_flush(Response::new(StatusCode::OK)));
            Ok(())
        });
        answering(|ctx, _| {
            let response = Response::new(StatusCode::OK).with_header("content-length", "9")?;
            ctx.send(response.with_body("short")).then_close();
            Ok(())
        });
    });
}

#[test]
fn a_header_that_a_peers_text_can_spoil_is_never_printed() {
    let spoil = |_: &mut Context<'_>, _| {
        Ok(Response::new(StatusCode::OK).with_header("location", "\r").map(drop)?)
    };
    let Some(heard) = overhear(|| answering(spoil)) else { return };
    assert_eq!((heard.printed.len(), heard.logged.len()), (0, 3));
}

#[test]
fn a_write_to_a_client_whose_handshake_was_refused_is_no_mistake() {
    let Some(heard) = overhear(|| {
        for message in [netcore::Message::new("news"), netcore::Message::new(vec![7u8])] {
            let mut channel = EmbeddedChannel::new(chat);
            channel.write_inbound_bytes(GET.replace("/ ", "/chat "));
            assert!(channel.read_outbound_bytes().starts_with(b"HTTP/1.1 426 "));
            let sent = channel.write_outbound(message).result().unwrap();
            assert!(matches!(sent, Err(netcore::Error::Closed)), "{sent:?}");
        }
    }) else {
        return;
    };
    assert_eq!(heard.printed, [""; 0]);
}
