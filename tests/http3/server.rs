//! Our server's streams, against a scripted client.

use netcore::{Bytes, Context, Handler, Message, Result};
use netcore_http::{BodyEnd, Headers, InterimResponse, Response, ResponseHead, StatusCode};
use netcore_http3::{ErrorCode, Http3Options};

use crate::script::{DATA, HEADERS, Peer, SECOND, frame, headers, request, simulate};

const HELLO: &str = "200 content-length=5 hello FIN";
const CUT_SHORT: &str = "error: the message was cut short";

fn with_server(test: impl FnOnce(&Peer<'_>)) {
    simulate(|sim| {
        let peer = Peer::client(sim, Http3Options::new());
        peer.greet();
        test(&peer);
    });
}

fn ok() -> Message {
    Message::new(ResponseHead::new(StatusCode::OK))
}

#[test]
fn a_request_that_is_all_there_is_delivered_whole_and_any_other_in_parts() {
    with_server(|peer| {
        let id = peer.ask([request("POST /echo", &[]), frame(DATA, "abc")].concat());
        assert_eq!(peer.answer(id), "200 content-length=3 abc FIN");
        assert_eq!(peer.heard(), ["whole POST /echo abc"]);
        assert!(!peer.log.channel(0).is_open());

        let id = peer.open(Vec::new());
        for byte in
            [request("POST /echo", &[]), frame(DATA, "ab"), headers(&[("sum", "2")])].concat()
        {
            peer.send(id, vec![byte]);
            peer.sim.sleep(SECOND / 10);
        }
        peer.finish(id, "");
        assert_eq!(peer.answer(id), "200 a b sum=2 FIN");
        assert_eq!(peer.heard(), ["POST /echo", "a", "b", r#"end [sum: "2"]"#]);
    });
}

#[test]
fn interim_responses_and_trailers_are_sent_and_fields_of_http1_are_left_out() {
    with_server(|peer| {
        let id = peer.ask(request("GET /wait", &[]));
        peer.settle();
        let hints =
            ResponseHead::new(StatusCode::from_u16(103).unwrap()).with_header("Link", "</a>");
        peer.log.channel(0).write(InterimResponse::new(hints.unwrap()).unwrap());
        let (head, mut trailers) = (ResponseHead::new(StatusCode::OK), Headers::new());
        trailers.append("Sum", "1").unwrap();
        let head = head.with_header("Connection", "close").unwrap();
        let whole = Response::from_parts(
            head,
            Bytes::from(vec![b' '; 5000]),
            BodyEnd::with_trailers(trailers),
        );
        peer.log.channel(0).send(whole).wait().unwrap();
        assert_eq!(peer.answer(id), "103 link=</a> 200 content-length=5000  sum=1 FIN");
    });
}

#[test]
fn a_client_that_expects_100_is_asked_only_when_the_body_is_wanted() {
    with_server(|peer| {
        let id = peer.open(request("POST /pause", &[("expect", "100-continue")]));
        assert_eq!(peer.answer(id), "");
        peer.log.channel(0).resume_reads();
        assert_eq!(peer.answer(id), "100");
        assert_eq!(peer.answer(peer.open(request("POST /", &[("expect", "100-continue")]))), HELLO);
    });
}

#[test]
fn an_early_response_arrives_whole_and_then_the_client_is_asked_to_stop() {
    with_server(|peer| {
        let id = peer.open([request("POST /", &[]), frame(DATA, "unwanted")].concat());
        assert_eq!((&*peer.answer(id), peer.stopped(id)), (HELLO, Some(ErrorCode::NO_ERROR)));
        assert_eq!(peer.heard(), ["POST /"]);
    });
}

#[test]
fn a_large_early_response_reaches_a_client_that_reads_nothing_until_it_has_sent_all() {
    simulate(|sim| {
        let options = Http3Options::new().quic(|quic| quic.stream_window(20_000));
        let peer = Peer::client_with(sim, options, |quic| quic.stream_window(20_000));
        let id = peer.open(request("POST /pause", &[]));
        peer.channel(id).pause_reads();
        let sent = peer.channel(id).send(frame(DATA, vec![1; 200_000]));
        peer.settle();
        assert!(!sent.is_done());
        peer.log
            .channel(0)
            .write_and_flush(Response::new(StatusCode::OK).with_body(vec![b' '; 200_000]));
        sent.wait().unwrap();
        peer.channel(id).resume_reads();
        sim.sleep(5 * SECOND);
        assert_eq!(peer.answer(id), "200 content-length=200000  FIN");
        assert!(peer.bytes(id).len() > 200_000 && !peer.log.channel(0).is_open());
    });
}

#[test]
fn a_paused_stream_holds_up_no_other_and_loses_nothing() {
    with_server(|peer| {
        peer.ask([request("POST /pause", &[]), frame(DATA, "a"), frame(DATA, "b")].concat());
        peer.settle();
        assert_eq!(peer.answer(peer.ask(request("GET /", &[]))), HELLO);
        assert_eq!(peer.heard(), ["POST /pause", "whole GET / "]);
        peer.log.channel(0).read();
        assert_eq!(peer.heard(), ["a"]);
        peer.log.channel(0).resume_reads();
        assert_eq!(peer.heard(), ["b", "end"]);
    });
}

#[test]
fn a_client_cancels_by_either_direction_even_while_the_stream_is_paused() {
    with_server(|peer| {
        let ids = [(); 2].map(|()| peer.open(request("POST /pause", &[])));
        let whole = peer.ask(request("GET /wait", &[]));
        peer.heard();
        peer.stream(ids[0]).reset(ErrorCode::REQUEST_CANCELLED.0);
        [ids[1], whole]
            .into_iter()
            .for_each(|id| peer.stream(id).stop_sending(ErrorCode::REQUEST_CANCELLED.0));
        assert_eq!(peer.heard(), [CUT_SHORT; 2]);
        assert_eq!(peer.answer(ids[0]), "H3_REQUEST_CANCELLED");
        assert!((0..3).all(|nth| !peer.log.channel(nth).is_open()));
    });
}

#[test]
fn a_lost_connection_cuts_a_request_short() {
    with_server(|peer| {
        peer.open([request("POST /wait", &[]), frame(DATA, "a")].concat());
        peer.settle();
        peer.quic.channel().abort();
        assert_eq!(peer.heard(), ["POST /wait", "a", CUT_SHORT]);
    });
}

#[test]
fn a_response_that_is_given_up_or_misstates_its_length_never_looks_whole() {
    with_server(|peer| {
        let ids = [(); 4].map(|()| peer.ask(request("GET /wait", &[])));
        peer.heard();
        let declaring = |length| {
            Message::new(
                ResponseHead::new(StatusCode::OK).with_header("content-length", length).unwrap(),
            )
        };
        peer.log.channel(0).close();
        peer.write_parts(1, ok(), "start", None);
        let closed = peer.log.channel(1).close();
        peer.write_parts(2, declaring("9"), "short", Some(BodyEnd::new()));
        peer.write_parts(3, declaring("2"), "long", None);
        let answers = ids.map(|id| peer.answer(id));
        assert_eq!(answers[..2], ["H3_REQUEST_CANCELLED", "200 start H3_REQUEST_CANCELLED"]);
        assert!(
            answers[2..].iter().all(|answer| answer.ends_with("H3_INTERNAL_ERROR")),
            "{answers:?}"
        );
        assert!(closed.is_done());
        assert_eq!(
            peer.heard().iter().filter(|line| line.contains("Content-Length is")).count(),
            2
        );
    });
}

/// Writes far too much, and does not mind which writes fail.
struct Greedy;

impl Handler for Greedy {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let piece = Bytes::from(vec![0; 8 << 20]);
        ctx.write(ok());
        (0..12).for_each(|_| ctx.send(piece.clone()).on_complete(|_, _| ()));
        Ok(())
    }
}

#[test]
fn a_writer_that_overruns_the_channels_cap_loses_its_stream_and_leaves_no_hole() {
    with_server(|peer| {
        let id = peer.ask(request("GET /wait", &[]));
        peer.channel(id).pause_reads();
        peer.heard();
        let stream = peer.log.channel(0);
        let added = stream.with_pipeline(|pipeline| {
            pipeline.add_last("greedy", Greedy);
            Ok(())
        });
        added.wait().unwrap();
        assert!(!stream.is_open());
        assert!(peer.answer(id).ends_with("H3_INTERNAL_ERROR"));
    });
}

#[test]
fn a_blocked_request_waits_for_its_entries_and_is_acknowledged_or_cancelled() {
    with_server(|peer| {
        // The authority and the path are the first two entries.
        let blocked = [frame(HEADERS, b"\x03\x00\xd4\xd7\x81\x80"), frame(DATA, "abc")].concat();
        let (first, second) = (peer.ask(blocked.clone()), peer.open(blocked));
        let encoder = peer.open_uni(b"\x02\x3f\xe1\x1f\xc0\x01a".into());
        assert_eq!(peer.answer(peer.ask(request("GET /", &[]))), HELLO);
        peer.stream(second).reset(ErrorCode::REQUEST_CANCELLED.0);
        assert_eq!(peer.heard(), ["whole GET / "]);
        peer.send(encoder, &b"\xc1\x05/echo"[..]);
        assert_eq!(peer.answer(first), "200 content-length=3 abc FIN");
        let instructions = peer.bytes(peer.find_uni(3));
        assert!(
            instructions.starts_with(b"\x03\x01\x44") && instructions.contains(&0x80),
            "{instructions:x?}"
        );
    });
}

#[test]
fn a_shutdown_takes_requests_that_cross_it_rejects_later_ones_and_finishes_those_in_flight() {
    with_server(|peer| {
        let waiting = peer.ask(request("GET /wait", &[]));
        peer.heard();
        let drained = peer.ours.drain();
        let crossing = peer.ask(request("GET /", &[]));
        assert_eq!(peer.answer(crossing), HELLO);
        assert_eq!(peer.go_aways(), [(1 << 62) - 4, crossing + 4]);
        assert_eq!(peer.heard()[..2], ["draining", "whole GET / "]);
        assert_eq!(peer.answer(peer.ask(request("GET /", &[]))), "H3_REQUEST_REJECTED");
        assert_eq!((peer.heard().len(), peer.close_code()), (0, None));
        peer.write_parts(0, ok(), "last", Some(BodyEnd::new()));
        assert_eq!(
            (&*peer.answer(waiting), peer.close_code()),
            ("200 last FIN", Some(ErrorCode::NO_ERROR))
        );
        drained.wait().unwrap();
    });
}

#[test]
fn a_client_that_reads_one_piece_and_cancels_is_no_flood_but_one_that_waits_for_none_is() {
    simulate(|sim| {
        let peer = Peer::client(sim, Http3Options::new().max_resets(3, 0));
        let cancel = |line| {
            let id = peer.open(request(line, &[]));
            peer.settle();
            peer.channel(id).abort();
            peer.close_code()
        };
        assert_eq!(["POST /echo"; 10].map(cancel), [None; 10]);
        assert_eq!(
            ["POST /wait"; 4].map(cancel),
            [None, None, None, Some(ErrorCode::EXCESSIVE_LOAD)]
        );
    });
}
