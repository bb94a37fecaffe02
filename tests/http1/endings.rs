//! Nothing is lost when a connection ends, in either role.

use std::net::Shutdown;

use netcore::Bytes;
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::{BodyEnd, Method, Request, RequestHead, Response, StatusCode};
use support::PATIENCE;

use crate::awkward::*;
use crate::dialogue::{CHUNKED, GET};

fn server(habit: Habit) -> (Link, Testimony) {
    let (witness, heard) = witness(habit);
    let link = Link::accepted(move |pipeline| {
        pipeline.add_last("http", ServerCodec::new()).add_last("witness", witness.clone());
    });
    (link, heard)
}

fn client(habit: Habit) -> (Link, Testimony) {
    let (witness, heard) = witness(habit);
    let link = Link::connected(|pipeline| {
        pipeline.add_last("http", ClientCodec::new()).add_last("witness", witness);
    });
    (link, heard)
}

/// Both roles, each with a large message written.
fn writers() -> [Link; 2] {
    let ((mut server, heard), (client, _)) = (server(Habit::ReadsOn), client(Habit::ReadsOn));
    server.say(GET);
    heard.next();
    server.ours.write_and_flush(Response::new(StatusCode::OK).with_body(large_body()));
    client
        .ours
        .write_and_flush(Request::new(Method::PUT, "http://a/").unwrap().with_body(large_body()));
    [server, client]
}

#[test]
fn a_large_message_and_a_close_reach_a_slow_peer_that_keeps_sending() {
    for mut link in writers() {
        let closed = link.ours.close();
        assert_eq!(body_bytes(&link.read_slowly(b"\r\n", |_| false)), LARGE);
        link.theirs.shutdown(Shutdown::Write).ok();
        closed.wait_timeout(PATIENCE).unwrap();
    }
}

#[test]
fn a_close_fails_if_the_peer_resets_before_it_has_the_message() {
    for mut link in writers() {
        let closed = link.ours.close();
        link.hear_head();
        let _running = link.reset();
        assert!(closed.wait_timeout(PATIENCE).is_err() && closed.is_done());
    }
}

#[test]
fn an_upload_that_is_refused_and_reset_still_gets_its_413() {
    for _ in 0..20 {
        let (mut link, heard) = client(Habit::ReadsOn);
        let upload = Request::new(Method::PUT, "http://a/").unwrap().with_body(vec![0; 20_000_000]);
        link.ours.write_and_flush(upload);
        link.hear_head();
        link.say("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
        drop(link.theirs);
        assert_eq!(heard.next(), "413");
    }
}

#[test]
fn a_response_that_came_before_a_reset_reaches_a_client_that_was_paused_and_wrote_on() {
    let (mut link, heard) = client(Habit::Holds);
    link.ours.pause_reads();
    link.ours.write_and_flush(RequestHead::new(Method::PUT, "http://a/").unwrap());
    link.hear_head();
    link.say("HTTP/1.1 400 No\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n");
    let (ours, _running) = link.reset();
    ours.write_and_flush(Bytes::from("more"));
    assert!(ours.send(BodyEnd::new()).wait().is_err());
    ours.resume_reads();
    assert_eq!(heard.rest_without_releases(), ["400 ...", "a", "b", "end"]);
}

#[test]
fn a_request_that_came_before_a_reset_reaches_a_server_that_holds_reads() {
    let (mut link, heard) = server(Habit::Holds);
    link.say(format!("{CHUNKED}1\r\na\r\n1\r\nb\r\n"));
    let _running = link.reset();
    assert_eq!(heard.rest(), ["/ ...", "released", "a", "released", "b", "released", "error"]);
}

#[test]
fn the_end_of_input_waits_behind_a_hold_on_the_last_piece() {
    let (mut link, heard) = client(Habit::Holds);
    link.ours.write_and_flush(Request::new(Method::GET, "http://a/").unwrap());
    link.hear_head();
    link.say("HTTP/1.1 200 OK\r\n\r\nlast");
    drop(link.theirs);
    assert_eq!(heard.rest(), ["200 ...", "released", "last", "released", "end"]);

    let (mut link, heard) = server(Habit::Holds);
    link.say(format!("{CHUNKED}4\r\nlast\r\n0\r\n\r\n"));
    link.theirs.shutdown(Shutdown::Write).unwrap();
    let lines = [(); 6].map(|()| heard.next());
    assert_eq!(lines, ["/ ...", "released", "last", "released", "end", "released"]);
    link.ours.write_and_flush(Response::new(StatusCode::OK));
    assert!(link.hear_head().starts_with("HTTP/1.1 200"));
}

#[test]
fn a_reset_is_noticed_at_once_by_a_paused_channel_that_has_taken_all_there_was() {
    let ((mut server, server_heard), (mut client, client_heard)) =
        (server(Habit::Pauses), client(Habit::Pauses));
    server.say(CHUNKED);
    client.ours.write_and_flush(Request::new(Method::GET, "http://a/").unwrap());
    client.hear_head();
    client.say("HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n");
    for (link, heard) in [(server, server_heard), (client, client_heard)] {
        heard.next();
        let (ours, _running) = link.reset();
        // Sooner than the close timeout, which would end it anyway.
        ours.close_future().wait_timeout(PATIENCE / 3).unwrap();
        assert_eq!(heard.rest(), ["error"]);
    }
}
