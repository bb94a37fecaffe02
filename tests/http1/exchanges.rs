//! The course of a server's exchanges: order, flow, early answers, switches and ends.

use netcore::{Bytes, Context, Handler, Message, Result};
use netcore_http::h1::{ServerCodec, ServerOptions};
use netcore_http::{
    BodyEnd, Draining, HttpAggregator, Request, RequestHead, Response, ResponseHead, StatusCode,
};

use crate::dialogue::{CHUNKED, Dialogue, GET, NOTHING, ok, post};

const EXPECTING: &str =
    "PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-Continue\r\nContent-Length: 2\r\n\r\n";
const OFFER: &str = "Host: a\r\nConnection: keep-alive, Upgrade\r\nUpgrade: h2c\r\n";

fn get(path: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n")
}

#[test]
fn a_pipelined_request_is_delivered_when_the_response_before_it_has_ended() {
    let mut server = Dialogue::server();
    assert_eq!(server.receive(get("/1") + &get("/2") + &get("/3")), ["GET /1 ()"]);
    assert_eq!(server.write(ResponseHead::new(StatusCode::OK)).delivered(), NOTHING);
    assert_eq!(server.write(BodyEnd::new()).delivered(), ["GET /2 ()"]);
    assert_eq!(server.write(ok("")).delivered(), ["GET /3 ()"]);
}

#[test]
fn a_request_that_waited_is_followed_by_read_complete() {
    struct FlushesLate;
    impl Handler for FlushesLate {
        fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
            if message.downcast::<Request>().unwrap().path() == "/quick" {
                ctx.write(ok("quick"));
            }
            Ok(())
        }

        fn read_complete(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.flush();
            Ok(())
        }
    }
    let mut server = Dialogue::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new()).add_last("app", FlushesLate);
    });
    server.receive(get("/slow") + &get("/quick"));
    assert!(server.write(ok("slow")).sent().ends_with("||quick"));
}

#[test]
fn reading_stops_while_too_many_requests_wait_and_none_is_lost() {
    struct Tally(usize);
    impl Handler for Tally {
        fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
            self.0 += 1;
            ctx.fire_read(message);
            Ok(())
        }
    }
    let options = ServerOptions::new().max_pipelined_bytes(3 * GET.len());
    let mut server = Dialogue::new(|pipeline| {
        pipeline.add_last("tally", Tally(0)).add_last("http", ServerCodec::with_options(&options));
    });
    (0..20).for_each(|_| server.write_inbound_bytes(GET));
    assert_eq!(server.with_pipeline(|pipeline| pipeline.find::<Tally>().unwrap().0), Some(4));
    for _ in 0..20 {
        assert_eq!(server.delivered(), ["GET / ()"]);
        server.write(ok(""));
    }
}

#[test]
fn no_request_is_delivered_while_the_client_does_not_read() {
    let mut server = Dialogue::asked(&GET.repeat(2));
    server.set_peer_reading(false);
    assert_eq!(server.write(ok("").with_body(vec![0; 100_000])).delivered(), NOTHING);
    server.set_peer_reading(true);
    assert_eq!(server.delivered(), ["GET / ()"]);
}

fn pausing_on_the_head() -> Dialogue {
    Dialogue::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("app", |ctx: &mut Context, _: RequestHead| {
            ctx.pause_reads();
            Ok(())
        });
    })
}

#[test]
fn a_pause_stops_a_body_that_is_already_buffered() {
    let mut server = pausing_on_the_head();
    assert_eq!(server.receive(format!("{CHUNKED}1\r\na\r\n1\r\nb\r\n0\r\n\r\n")), NOTHING);
    server.channel().read();
    assert_eq!(server.delivered(), ["a"]);
    server.channel().resume_reads();
    assert_eq!(server.delivered(), ["b", "end"]);
}

#[test]
fn the_body_of_a_request_that_was_answered_unread_is_dropped_and_the_next_request_is_whole() {
    for (head, body) in [(post(GET.len()), GET), (CHUNKED.into(), "3\r\nGET\r\n0\r\nA: b\r\n\r\n")]
    {
        let mut server = Dialogue::asked(&head);
        assert_eq!(server.write(ok("")).sent(), "HTTP/1.1 200 OK|content-length: 0||");
        assert_eq!(server.receive(format!("{body}{}", get("/next"))), ["GET /next ()"]);
    }
}

#[test]
fn a_body_too_long_to_drop_ends_the_connection_in_stages() {
    let mut server = Dialogue::asked(&post(1 << 20));
    assert!(server.write(ok("")).sent().contains("|connection: close|"));
    assert!(server.is_output_shut_down() && server.is_open());
    assert_eq!(server.receive(GET), NOTHING);
    server.close_input();
    assert!(!server.is_open());

    let mut server = Dialogue::server_with(ServerOptions::new().max_discarded_bytes(20));
    server.receive(CHUNKED);
    server.write(ok("")).receive("5\r\nhello\r\n");
    assert!(!server.has_ended());
    server.receive("5\r\nhello\r\n5\r\nhello\r\n");
    assert!(server.has_ended());
}

#[test]
fn continue_is_sent_once_without_waiting_for_the_body() {
    let mut server = Dialogue::asked(EXPECTING);
    assert_eq!(server.sent(), "HTTP/1.1 100 Continue||");
    assert_eq!(server.receive("a"), ["a"]);
    assert_eq!(server.receive("b"), ["b", "end"]);
    assert_eq!(server.write(ok("")).sent(), "HTTP/1.1 200 OK|content-length: 0||");
}

#[test]
fn continue_waits_while_reads_are_paused_and_goes_before_a_streamed_success() {
    let mut server = pausing_on_the_head();
    server.receive(EXPECTING);
    assert_eq!(server.sent(), "");
    server.channel().resume_reads();
    assert_eq!(server.sent(), "HTTP/1.1 100 Continue||");

    let mut server = pausing_on_the_head();
    server.receive(EXPECTING);
    let sent = server.write(ResponseHead::new(StatusCode::OK)).sent();
    assert_eq!(sent, "HTTP/1.1 100 Continue||HTTP/1.1 200 OK|transfer-encoding: chunked||");
}

#[test]
fn a_refusal_takes_the_place_of_continue_and_closes() {
    let mut server = Dialogue::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new()).add_last("whole", HttpAggregator::new(1));
    });
    server.receive(EXPECTING);
    let sent = server.sent();
    assert!(sent.starts_with("HTTP/1.1 413 ") && sent.contains("connection: close"), "{sent}");
    assert!(server.has_ended());
}

#[test]
fn a_body_that_is_cut_short_ends_in_an_error_and_never_in_an_end() {
    let mut server = Dialogue::asked(&(post(5) + "ab"));
    server.close_input();
    assert_eq!(server.delivered(), ["Incomplete"]);

    let mut server = Dialogue::asked(CHUNKED);
    server.channel().abort();
    assert_eq!(server.delivered(), ["Incomplete"]);

    let mut server = Dialogue::asked(CHUNKED);
    server.write(ResponseHead::new(StatusCode::OK)).sent();
    assert_eq!(server.receive("1\r\nabc"), ["a", "BadChunk"]);
    assert!(server.sent().is_empty() && server.has_ended());
}

#[test]
fn a_client_that_half_closed_gets_every_answer() {
    let mut server = Dialogue::asked(&GET.repeat(2));
    server.close_input();
    assert_eq!(server.write(ok("1")).delivered(), ["GET / ()"]);
    assert!(server.is_open());
    assert_eq!(server.write(ok("2")).sent().matches("200 OK").count(), 2);
    assert!(!server.is_open());
}

#[test]
fn a_drain_closes_an_idle_connection_and_finishes_a_busy_one() {
    let mut server = Dialogue::server();
    server.channel().drain();
    assert!(!server.is_open());

    let mut server = Dialogue::asked(&post(2));
    server.channel().drain();
    assert_eq!(server.take_user_event(), Some(Draining::new()));
    assert_eq!(server.receive(format!("ab{GET}")), ["ab", "end"]);
    assert!(server.write(ok("")).sent().contains("connection: close") && server.has_ended());
    assert_eq!(server.delivered(), NOTHING);

    let mut server = Dialogue::server();
    server.receive(&GET[..5]);
    server.channel().drain();
    assert_eq!(server.receive(&GET[5..]), ["GET / ()"]);
}

#[test]
fn an_offer_to_upgrade_can_be_ignored() {
    let mut server = Dialogue::server();
    let request = format!("POST / HTTP/1.1\r\n{OFFER}Content-Length: 2\r\n\r\n");
    assert_eq!(server.receive(request), ["POST / ..."]);
    assert_eq!(server.receive(format!("hi{GET}")), ["hi", "end"]);
    assert_eq!(server.write(ok("")).delivered(), ["GET / ()"]);
}

#[test]
fn a_switch_hands_the_undecoded_rest_to_a_handler_added_in_the_same_callback() {
    for (request, status, line) in [
        (format!("GET / HTTP/1.1\r\n{OFFER}\r\n"), 101, "101 Switching Protocols"),
        ("CONNECT a:1 HTTP/1.1\r\nHost: a:1\r\n\r\n".into(), 200, "200 OK"),
    ] {
        let mut server = Dialogue::new(|pipeline| {
            pipeline.add_last("http", ServerCodec::new()).add_last("whole", HttpAggregator::new(9));
            pipeline.add_last("app", move |ctx: &mut Context, _: Request| {
                ctx.write(Response::new(StatusCode::from_u16(status).unwrap()));
                ctx.write_and_flush(&b"welcome "[..]);
                ctx.pipeline().add_last("shout", |ctx: &mut Context, bytes: Bytes| {
                    ctx.write_and_flush(bytes.to_ascii_uppercase());
                    Ok(())
                });
                Ok(())
            });
        });
        server.receive(format!("{request}early "));
        server.receive("late");
        assert_eq!(server.sent(), format!("HTTP/1.1 {line}||welcome EARLY LATE"));
        assert_eq!(
            server
                .with_pipeline(|pipeline| pipeline.contains("http") || pipeline.contains("whole")),
            Some(false)
        );
    }
}

#[test]
fn a_switch_waits_for_the_rest_of_the_body_and_passes_on_what_it_kept() {
    let mut server =
        Dialogue::asked(&format!("POST / HTTP/1.1\r\n{OFFER}Content-Length: 2\r\n\r\n"));
    server.write(Response::new(StatusCode::SWITCHING_PROTOCOLS)).write(&b"raw"[..]);
    assert_eq!(server.sent(), "HTTP/1.1 101 Switching Protocols||raw");
    assert_eq!(server.receive("abrest"), ["ab", "end", "rest"]);

    let mut server = Dialogue::asked(&format!("GET / HTTP/1.1\r\n{OFFER}\r\nrest"));
    server.close_input();
    assert_eq!(server.write(Response::new(StatusCode::SWITCHING_PROTOCOLS)).delivered(), ["rest"]);
    assert!(!server.is_open());
}

#[test]
fn what_follows_a_refused_connect_is_not_read_as_a_request() {
    let mut server = Dialogue::asked(&format!("CONNECT a:1 HTTP/1.1\r\nHost: a:1\r\n\r\n{GET}"));
    assert_eq!(server.write(Response::new(StatusCode::FORBIDDEN)).delivered(), NOTHING);
    assert!(server.has_ended());
}
