//! Peers that are slow, silent or gone.

use netcore_http::{Method, Request, Response, StatusCode};
use netcore_http3::{ErrorCode, Http3Options};

use crate::script::{
    DATA, GREASE, HEADERS, Peer, SECOND, frame, headers, request, simulate, status,
};

fn strict() -> Http3Options {
    Http3Options::new().head_timeout(5 * SECOND).body_timeout(8 * SECOND).write_timeout(12 * SECOND)
}

#[test]
fn a_head_that_trickles_or_is_blocked_gets_408_when_its_time_is_up() {
    simulate(|sim| {
        let peer = Peer::client(sim, strict());
        let ids = [
            peer.open(vec![1, 60]),
            peer.open(frame(GREASE, [])),
            peer.ask(frame(HEADERS, b"\x02\0\x80")),
        ];
        for _ in 0..4 {
            sim.sleep(SECOND);
            peer.send(ids[0], vec![0]);
            peer.send(ids[1], frame(GREASE, "?"));
        }
        assert_eq!(peer.answer(ids[0]), "");
        sim.sleep(SECOND);
        assert_eq!(
            ids.map(|id| peer.so_far(id)),
            ["408 content-length=34 the head did not arrive within 5s FIN"; 3]
        );
        assert_eq!(peer.heard(), [""; 0]);
    });
}

#[test]
fn a_body_may_be_slow_but_not_stall_and_unknown_frames_are_no_progress() {
    simulate(|sim| {
        let peer = Peer::client(sim, strict());
        let id = peer.open([request("POST /wait", &[]), vec![0, 60]].concat());
        let padded = peer.open(request("POST /wait", &[]));
        for _ in 0..5 {
            sim.sleep(7 * SECOND);
            peer.send(id, "x");
            peer.send(padded, frame(GREASE, "?"));
        }
        assert!(peer.so_far(id).is_empty() && peer.so_far(padded).starts_with("408"));
        sim.sleep(8 * SECOND);
        assert!(peer.answer(id).ends_with("no more of the body arrived for 8s FIN"));
        assert_eq!(peer.heard().last().unwrap(), "error: no more of the body arrived for 8s");
    });
}

#[test]
fn a_pause_a_slow_handler_a_call_and_a_tunnel_may_be_quiet_for_an_hour() {
    simulate(|sim| {
        let peer = Peer::client_with(sim, strict(), |quic| {
            quic.keep_alive(netcore::quic::KeepAlive::Never)
        });
        let ids = [
            peer.open(request("POST /pause", &[])),
            peer.ask(request("GET /wait", &[])),
            peer.open(request("POST /wait", &[("content-type", "application/grpc")])),
            peer.open(headers(&[(":method", "CONNECT"), (":authority", "a:1")])),
        ];
        sim.sleep(3600 * SECOND);
        peer.log.channel(0).resume_reads();
        sim.sleep(7 * SECOND);
        assert_eq!(
            (ids.map(|id| peer.so_far(id)), peer.close_code()),
            ([""; 4].map(String::from), None)
        );
        sim.sleep(5 * SECOND);
        assert!(peer.answer(ids[0]).starts_with("408"));
    });
}

#[test]
fn a_slow_reader_gets_all_of_a_response_and_one_that_stops_loses_it() {
    simulate(|sim| {
        let peer = Peer::client_with(sim, strict(), |quic| quic.stream_window(10_000));
        let [slow, stopped] = [(); 2].map(|()| peer.ask(request("GET /wait", &[])));
        [slow, stopped].into_iter().for_each(|id| peer.channel(id).pause_reads());
        peer.settle();
        for nth in 0..2 {
            peer.log
                .channel(nth)
                .write_and_flush(Response::new(StatusCode::OK).with_body(vec![b' '; 200_000]));
        }
        for turn in 1..400 {
            peer.channel(slow).read();
            sim.sleep(SECOND);
            assert!(turn > 11 || peer.log.channel(1).is_open());
            assert!(turn < 20 || !peer.log.channel(1).is_open());
            if !peer.log.channel(0).is_open() {
                break;
            }
        }
        [slow, stopped].into_iter().for_each(|id| peer.channel(id).resume_reads());
        assert!(peer.answer(slow).ends_with("FIN") && peer.bytes(slow).len() > 200_000);
        assert!(peer.answer(stopped).ends_with("H3_REQUEST_CANCELLED"));
    });
}

#[test]
fn a_connection_is_not_idle_while_a_response_crosses_a_slow_link() {
    simulate(|sim| {
        let peer = Peer::client(sim, strict().idle_timeout(5 * SECOND));
        let id = peer.ask(request("GET /wait", &[]));
        peer.settle();
        sim.set_links(netcore::testing::Link::new().bandwidth(20_000));
        let whole = Response::new(StatusCode::OK).with_body(vec![b' '; 1_500_000]);
        peer.log.channel(0).write_and_flush(whole);
        sim.sleep(300 * SECOND);
        assert_eq!(
            (&*peer.answer(id), peer.close_code()),
            ("200 content-length=1500000  FIN", Some(ErrorCode::NO_ERROR))
        );
    });
}

#[test]
fn a_connection_that_asks_nothing_is_closed_after_the_head_timeout() {
    simulate(|sim| {
        let peer = Peer::client(sim, strict());
        sim.sleep(4 * SECOND);
        assert_eq!(peer.close_code(), None);
        sim.sleep(SECOND);
        assert_eq!(
            (peer.close_code(), peer.go_aways().pop()),
            (Some(ErrorCode::NO_ERROR), Some(0))
        );
    });
}

fn get() -> Request {
    Request::new(Method::GET, "https://a/").unwrap()
}

#[test]
fn a_client_keeps_its_limits_on_a_head_a_body_and_an_upload() {
    simulate(|sim| {
        let peer = Peer::server_with(sim, strict(), |quic| quic.stream_window(10_000));
        peer.call(get());
        sim.sleep(4 * SECOND);
        peer.send(0, status("103"));
        sim.sleep(4 * SECOND);
        assert_eq!(peer.heard(), ["interim 103"]);
        sim.sleep(SECOND);
        assert_eq!(peer.heard(), ["error: the head did not arrive within 5s"]);

        peer.call(get());
        peer.send(4, [status("200"), frame(DATA, "a")].concat());
        sim.sleep(8 * SECOND);
        assert_eq!(peer.heard(), ["200", "a", "error: no more of the body arrived for 8s"]);

        peer.call(None);
        peer.log
            .channel(2)
            .write_and_flush(netcore_http::RequestHead::new(Method::POST, "https://a/").unwrap());
        peer.settle();
        peer.channel(8).pause_reads();
        peer.log.channel(2).write_and_flush(vec![0u8; 100_000]);
        sim.sleep(19 * SECOND);
        assert_eq!(peer.heard(), ["error: the peer took nothing that was written for 12s"]);
    });
}

#[test]
fn by_default_a_client_waits_for_as_long_as_its_server_is_there() {
    simulate(|sim| {
        let peer = Peer::server(sim, Http3Options::new());
        peer.call(get());
        sim.sleep(3600 * SECOND);
        assert_eq!(peer.heard(), [""; 0]);
        sim.partition("client", "server");
        sim.sleep(75 * SECOND);
        assert!(peer.heard().len() == 1 && !peer.ours.is_open());
    });
}

#[test]
fn a_request_that_crosses_the_goaway_of_an_idle_connection_has_no_deadline_until_a_shutdown() {
    simulate(|sim| {
        let peer = Peer::client(sim, Http3Options::new().idle_timeout(5 * SECOND));
        let control = peer.find_uni(0);
        let greeting = peer.bytes(control).len();
        assert!(sim.run_until(10 * SECOND, || peer.bytes(control).len() > greeting));
        peer.ask(request("GET /wait", &[]));
        assert_eq!(peer.heard(), ["whole GET /wait "]);
        sim.sleep(600 * SECOND);
        assert_eq!(peer.close_code(), None);
        peer.ours.drain();
        sim.sleep(31 * SECOND);
        assert_eq!(peer.close_code(), Some(ErrorCode::REQUEST_CANCELLED));
    });
}

#[test]
fn a_call_that_has_spoken_both_ways_may_be_quiet_for_an_hour() {
    simulate(|sim| {
        let peer = Peer::client(sim, strict());
        let head = request("POST /echo", &[("content-type", "application/grpc")]);
        let id = peer.open([head, frame(DATA, "a")].concat());
        sim.sleep(3600 * SECOND);
        peer.finish(id, frame(DATA, "b"));
        assert_eq!(peer.answer(id), "200 a b FIN");
    });
}

#[test]
fn the_least_and_the_greatest_options_still_serve() {
    let sized = |size: u32, time| {
        let tables = Http3Options::new().table_capacity(size).max_blocked_streams(size as u16);
        let floods = tables.max_resets(size, size).max_empty_frames(size as usize);
        let waits = floods.head_timeout(time).body_timeout(time).write_timeout(time);
        let sizes =
            waits.max_queued_control_bytes(size as usize).max_concurrent_streams(size.max(1));
        sizes.stall_timeout(time).idle_timeout(time).shutdown_timeout(time)
    };
    let greatest = sized(u32::MAX, std::time::Duration::MAX).max_field_section_size(u32::MAX);
    for options in [sized(0, 60 * SECOND), sized(1, 60 * SECOND), greatest] {
        simulate(|sim| {
            let peer = Peer::client(sim, options.clone());
            assert!(peer.answer(peer.ask(request("GET /", &[]))).ends_with("hello FIN"));
            peer.ours.drain();
            assert_eq!(peer.close_code(), Some(ErrorCode::NO_ERROR));
        });
        simulate(|sim| {
            let peer = Peer::server(sim, options);
            peer.call(get());
            peer.finish(0, status("200"));
            assert_eq!(peer.heard(), ["whole 200 "]);
        });
    }
}
