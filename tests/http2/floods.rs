//! Each limit, just below it and just above.

use std::time::Duration;

use netcore_http::{Response, ResponseHead, StatusCode};
use netcore_http2::{ConnectionError, Http2Options};

use crate::script::*;

const SECOND: Duration = Duration::from_secs(1);

/// Does `step` `allowed` times unharmed, and once more to end the connection.
#[track_caller]
fn assert_limit(peer: &mut Peer, allowed: u32, cause: &str, mut step: impl FnMut(&mut Peer, u32)) {
    (0..allowed).for_each(|nth| step(peer, nth));
    assert!(peer.channel.take_error().is_none());
    step(peer, allowed);
    peer.channel.set_peer_reading(true);
    assert!(peer.received().last().unwrap().ends_with("ENHANCE_YOUR_CALM"));
    let error = peer.channel.take_error().unwrap();
    assert!(
        error.downcast_ref::<ConnectionError>().is_some() && error.to_string().contains(cause),
        "{error}"
    );
    peer.channel.advance(3 * SECOND);
    assert!(!peer.channel.is_open());
}

fn peer() -> Peer {
    Peer::client(Http2Options::new(), &[])
}

fn open_and_cancel(peer: &mut Peer, nth: u32) {
    peer.request(1 + 2 * nth, END_STREAM, "GET /", &[]);
    peer.send(RESET, 0, 1 + 2 * nth, &8u32.to_be_bytes());
}

#[test]
fn rapid_resets_end_the_connection() {
    assert_limit(&mut peer(), 1000, "resets too many", open_and_cancel);
}

#[test]
fn a_browser_that_cancels_a_hundred_requests_each_second_stays() {
    let mut peer = peer();
    for second in 0..30 {
        (0..100).for_each(|nth| open_and_cancel(&mut peer, 100 * second + nth));
        peer.channel.advance(SECOND);
    }
    assert!(peer.received().is_empty() && peer.channel.is_open());
}

#[test]
fn cancelling_streams_whose_answer_has_left_is_no_flood() {
    let mut peer = Peer::client(Http2Options::new(), &setting(4, 0));
    for nth in 0..3000 {
        peer.request(1 + 2 * nth, END_STREAM, "GET /events", &[]);
        let stream = peer.streams.channel(nth as usize);
        match nth % 2 {
            0 => stream.write(ResponseHead::new(StatusCode::OK)),
            _ => stream.write(Response::new(StatusCode::OK).with_body("waits")),
        }
        assert_eq!(peer.received().len(), 1);
        peer.send(RESET, 0, 1 + 2 * nth, &8u32.to_be_bytes());
    }
    assert!(peer.received().is_empty() && peer.channel.take_error().is_none());
}

#[test]
fn resets_that_did_not_wait_for_the_answer_are_a_flood_however_fast_it_was_written() {
    let server = netcore_http2::Multiplexer::server(&Http2Options::new(), |stream| {
        stream.add_last("answer", |ctx: &mut netcore::Context, _: netcore_http::Request| {
            ctx.write(ResponseHead::new(StatusCode::OK));
            Ok(())
        });
    });
    let mut peer = Peer::of(|pipeline, _| _ = pipeline.add_last("http2", server));
    peer.channel.write_inbound(PREFACE);
    assert_limit(&mut peer.exchange_settings(&[]), 10, "resets too many", |peer, batch| {
        let ids = || (0..100).map(|nth| 1 + 2 * (100 * batch + nth));
        let opens = ids().map(|id| frame(HEADERS, END_STREAM | END_HEADERS, id, b"\x82\x86\x84"));
        let resets = ids().map(|id| frame(RESET, 0, id, &8u32.to_be_bytes()));
        peer.channel.write_inbound(opens.chain(resets).flatten().collect::<Vec<_>>());
    });
}

#[test]
fn provoked_resets_end_the_connection() {
    assert_limit(&mut peer(), 1000, "makes us refuse or reset", |peer, nth| {
        peer.request(1 + 2 * nth, END_STREAM, "GET /", &[]);
        peer.send(WINDOW_UPDATE, 0, 1 + 2 * nth, &[0; 4]);
    });
}

#[test]
fn endless_continuations_end_the_connection() {
    let mut peer = peer();
    peer.send(HEADERS, 0, 1, &[]);
    assert_limit(&mut peer, 64, "CONTINUATION", |peer, _| peer.send(CONTINUATION, 0, 1, &[]));
}

#[test]
fn endless_empty_frames_end_the_connection() {
    let mut peer = peer();
    peer.request(1, 0, "POST /", &[]);
    assert_limit(&mut peer, 100, "empty DATA", |peer, _| peer.send(DATA, 0, 1, &[]));
}

#[test]
fn pings_and_settings_from_a_peer_that_never_reads_end_the_connection() {
    for (kind, payload) in [(PING, &[0; 8][..]), (SETTINGS, &[])] {
        let mut peer = peer();
        peer.channel.set_peer_reading(false);
        assert_limit(&mut peer, 1, "does not read", |peer, _| {
            peer.channel.write_inbound(frame(kind, 0, 0, payload).repeat(9000));
        });
    }
}

#[test]
fn refusals_that_are_never_read_end_the_connection() {
    let mut peer = peer();
    peer.channel.set_peer_reading(false);
    let is_ended = (0..15_000).any(|nth| {
        peer.request(1 + 2 * nth, END_STREAM, "GET /", &[("expect", "nothing")]);
        peer.channel.take_error().is_some_and(|error| error.to_string().contains("does not read"))
    });
    assert!(is_ended);
}

#[test]
fn a_header_block_that_expands_a_thousandfold_ends_the_connection() {
    let mut peer = peer();
    let large = peer.block(&[("x", &"y".repeat(4000))]);
    assert_limit(&mut peer, 0, "decodes to far more", |peer, _| {
        peer.send(HEADERS, END_HEADERS, 1, &[&large[..], &[0xbe; 1000]].concat());
    });
}

#[test]
fn a_stream_beyond_the_limit_is_refused_and_the_others_go_on() {
    let mut peer = peer();
    (0..=128).for_each(|nth| peer.request(1 + 2 * nth, END_STREAM, "GET /", &[]));
    assert_eq!(peer.received(), ["257 RESET REFUSED_STREAM"]);
    assert_eq!(peer.streams.heard().len(), 128);
}

#[test]
fn a_header_list_over_the_limit_gets_431_and_the_table_stays_in_step() {
    let mut peer = Peer::client(Http2Options::new().max_header_list_size(1000), &[]);
    // The pseudo-headers count 166 bytes, and the name 33.
    for (stream, length) in [(1, 802), (3, 801)] {
        peer.request(stream, END_STREAM, "GET /", &[("x", &"y".repeat(length))]);
    }
    let received = peer.received();
    assert!(
        received.len() == 1 && received[0].starts_with("1 HEADERS :status=431"),
        "{received:?}"
    );
    assert_eq!(peer.streams.heard().len(), 1);
}

#[test]
fn a_peer_that_never_opens_its_window_or_never_sends_its_body_loses_the_stream() {
    let mut peer = Peer::client(Http2Options::new(), &setting(4, 0));
    peer.request(1, END_STREAM, "GET /", &[]);
    peer.streams.channel(0).write(Response::new(StatusCode::OK).with_body("stuck"));
    peer.channel.advance(SECOND);
    peer.request(3, 0, "POST /", &[]);
    peer.request(5, END_STREAM, "GET /slow/application", &[]);
    peer.channel.advance(58 * SECOND);
    assert_eq!(peer.received().len(), 1);
    for reset in ["1 RESET CANCEL", "3 RESET CANCEL"] {
        peer.channel.advance(SECOND);
        assert_eq!(peer.received(), [reset]);
    }
    peer.channel.advance(600 * SECOND);
    assert!(peer.streams.channel(2).is_open());
}

#[test]
fn an_idle_or_mute_peer_loses_the_connection() {
    let mut idle = peer();
    idle.channel.advance(74 * SECOND);
    assert!(idle.received().is_empty());
    idle.channel.advance(6 * SECOND);
    assert!(idle.received().contains(&"GOAWAY 0 NO_ERROR".into()) && !idle.channel.is_open());

    let mut mute = Peer::silent_client(Http2Options::new());
    mute.channel.advance(13 * SECOND);
    assert!(
        mute.received().contains(&"GOAWAY 0 SETTINGS_TIMEOUT".into()) && !mute.channel.is_open()
    );
}
