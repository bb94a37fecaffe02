//! The multiplexing client, against a scripted server.

use std::sync::mpsc::{self, Receiver};

use netcore::{Context, Error, Handler, Message, Result};
use netcore_http::{Method, Part, Request};
use netcore_http2::{ErrorCode, Http2Options, Multiplexer, NewStream, StreamError};

use crate::script::*;

pub fn server(options: Http2Options, settings: &[u8]) -> Peer {
    let peer = Peer::of(|pipeline, _| {
        pipeline.add_last("http2", Multiplexer::client(&options));
    });
    peer.exchange_settings(settings)
}

pub struct Outcome(pub mpsc::Sender<Result<Part>>);

impl Handler for Outcome {
    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        self.0.send(Ok(Part::try_from(message).unwrap())).map_err(Error::other)
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.0.send(Err(error)).map_err(Error::other)
    }
}

pub fn get(peer: &mut Peer, url: &str) -> Receiver<Result<Part>> {
    let (sender, outcome) = mpsc::channel();
    let stream = NewStream::new(|pipeline| _ = pipeline.add_last("outcome", Outcome(sender)));
    peer.channel.write_outbound(stream.with_request(Request::new(Method::GET, url).unwrap()));
    outcome
}

#[track_caller]
fn is_safe_to_retry(outcome: &Receiver<Result<Part>>) -> bool {
    let error = outcome.try_iter().find_map(Result::err).unwrap();
    error.downcast_ref::<StreamError>().unwrap().is_safe_to_retry()
}

#[test]
fn streams_beyond_the_servers_limit_wait_their_turn() {
    let mut peer = server(Http2Options::new().max_waiting_streams(1), &setting(3, 1));
    let [first, _second, third] =
        ["/1", "/2", "/3"].map(|path| get(&mut peer, &format!("http://a{path}")));
    assert_eq!(peer.received(), ["1 HEADERS :method=GET :scheme=http :authority=a :path=/1 end"]);
    assert!(is_safe_to_retry(&third));
    peer.headers(1, 0, &[(":status", "103")]);
    peer.headers(1, END_STREAM, &[(":status", "200")]);
    assert!(matches!(
        first.try_iter().collect::<Vec<_>>()[..],
        [Ok(Part::Interim(_)), Ok(Part::Response(_))]
    ));
    assert_eq!(peer.received(), ["3 HEADERS :method=GET :scheme=http :authority=a :path=/2 end"]);
}

#[test]
fn after_a_goaway_only_the_requests_that_were_not_processed_are_safe_to_retry() {
    let mut peer = server(Http2Options::new(), &setting(3, 2));
    let [processed, beyond, unsent] = [(); 3].map(|()| get(&mut peer, "http://a/"));
    peer.send(GO_AWAY, 0, 0, &[0, 0, 0, 1, 0, 0, 0, 0]);
    assert!(is_safe_to_retry(&beyond) && is_safe_to_retry(&unsent));
    assert!(is_safe_to_retry(&get(&mut peer, "http://a/")));
    peer.channel.close_input();
    assert!(!is_safe_to_retry(&processed));
}

#[test]
fn a_client_whose_server_is_going_closes_after_its_last_response() {
    let mut peer = server(Http2Options::new(), &[]);
    let outcome = get(&mut peer, "http://a/");
    peer.send(GO_AWAY, 0, 0, &[0, 0, 0, 1, 0, 0, 0, 0]);
    peer.headers(1, END_STREAM, &[(":status", "204")]);
    assert!(outcome.try_recv().unwrap().is_ok() && peer.channel.is_output_shut_down());
}

#[test]
fn a_response_that_is_shorter_than_its_length_is_an_error() {
    let mut peer = server(Http2Options::new(), &[]);
    let outcome = get(&mut peer, "http://a/");
    peer.headers(1, 0, &[(":status", "200"), ("content-length", "5")]);
    peer.send(DATA, END_STREAM, 1, b"abc");
    assert!(!is_safe_to_retry(&outcome));
    assert_eq!(peer.received()[1], "1 RESET PROTOCOL_ERROR");
}

#[test]
fn a_request_that_cannot_be_sent_fails_alone() {
    let mut peer = server(Http2Options::new(), &[]);
    assert!(
        get(&mut peer, "/no/host")
            .try_recv()
            .unwrap()
            .unwrap_err()
            .to_string()
            .contains("names no host")
    );
    let _next = get(&mut peer, "http://a/");
    assert!(peer.received()[0].starts_with("1 HEADERS"));
}

#[test]
fn a_stream_that_is_cancelled_while_it_waits_gives_its_turn_to_no_later_one() {
    let mut peer = server(Http2Options::new(), &setting(3, 1));
    let _sent = get(&mut peer, "http://a/1");
    let cancelled = NewStream::new(|pipeline| {
        pipeline.channel().write_and_flush(Request::new(Method::GET, "http://a/2").unwrap());
        pipeline.channel().abort();
    });
    let _before = get(&mut peer, "http://a/3");
    peer.channel.write_outbound(cancelled);
    let _after = ["http://a/4", "http://a/5"].map(|url| get(&mut peer, url));
    let mut paths = Vec::new();
    for stream in [1, 3, 5, 7] {
        paths.extend(
            peer.received().iter().filter_map(|line| line.split(":path=").nth(1).map(String::from)),
        );
        peer.headers(stream, END_STREAM, &[(":status", "200")]);
    }
    assert_eq!(paths, ["/1 end", "/3 end", "/4 end", "/5 end"]);
}

#[test]
fn what_follows_the_goaway_that_ends_a_client_is_ignored_even_in_the_same_read() {
    let mut peer = server(Http2Options::new(), &[]);
    peer.channel.write_inbound([frame(GO_AWAY, 0, 0, &[0; 8]), frame(DATA, 0, 0, b"")].concat());
    assert_eq!(peer.received(), ["GOAWAY 0 NO_ERROR"]);
    assert!(peer.channel.take_error().is_none());
}

#[test]
fn the_code_of_a_goaway_reaches_every_stream_that_it_ends() {
    let mut peer = server(Http2Options::new(), &setting(3, 2));
    let streams = [(); 3].map(|()| get(&mut peer, "http://a/"));
    peer.send(GO_AWAY, 0, 0, &[0, 0, 0, 1, 0, 0, 0, 13]);
    peer.channel.close_input();
    let found = streams.map(|outcome| {
        let error = outcome.try_recv().unwrap().unwrap_err();
        let error = error.downcast_ref::<StreamError>().unwrap();
        assert_eq!((error.code(), error.is_from_peer()), (ErrorCode::HTTP_1_1_REQUIRED, true));
        error.is_safe_to_retry()
    });
    assert_eq!(found, [false, true, true]);
}

#[test]
fn a_secure_url_is_not_sent_without_tls() {
    let mut peer = server(Http2Options::new(), &[]);
    let error = get(&mut peer, "https://a/").try_recv().unwrap().unwrap_err();
    assert!(error.to_string().contains("no TlsHandler") && peer.received().is_empty());
}

#[test]
fn a_secure_url_is_sent_when_tls_ends_elsewhere() {
    let mut peer = server(Http2Options::new().tls_ends_elsewhere(true), &[]);
    let _outcome = get(&mut peer, "https://a/");
    assert_eq!(peer.received(), ["1 HEADERS :method=GET :scheme=https :authority=a :path=/ end"]);
}

#[test]
fn a_reverse_proxy_may_send_a_request_that_came_as_https_to_a_plain_back_end() {
    let (sender, requests) = mpsc::channel();
    let front = Multiplexer::server(&Http2Options::new(), move |stream| {
        stream.add_last("outcome", Outcome(sender.clone()));
    });
    let mut peer = Peer::of(|pipeline, _| _ = pipeline.add_last("http2", front));
    peer.channel.write_inbound(PREFACE);
    let mut peer = peer.exchange_settings(&[]);
    let head = [(":method", "GET"), (":scheme", "https"), (":authority", "a"), (":path", "/")];
    peer.headers(1, END_STREAM, &head);
    let mut back =
        netcore::testing::EmbeddedChannel::with_handler(netcore_http::h1::ClientCodec::new());
    back.write_outbound(Message::from(requests.try_recv().unwrap().unwrap()));
    assert_eq!(back.read_outbound_bytes(), "GET / HTTP/1.1\r\nhost: a\r\n\r\n");
}
