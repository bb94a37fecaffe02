//! HTTP/3. The scripted peer and QUIC at both ends count toward each cap on memory.

use netcore::quic::StreamKind;
use netcore_http::{Response, StatusCode};
use netcore_http3::{ErrorCode, Http3Options};

use crate::quic_script::{
    DATA, GREASE, HEADERS, Peer, SECOND, SETTINGS, frame, number, request, simulate,
};
use crate::{KIB, MIB, check};

fn with_server<T>(test: impl FnOnce(&Peer<'_>) -> T) -> T {
    simulate(|sim| test(&Peer::client(sim, Http3Options::new())))
}

/// Whether the connection outlives `act`. If not, its code is `code`.
fn survives(code: ErrorCode, act: impl FnOnce(&Peer<'_>)) -> bool {
    with_server(|peer| {
        act(peer);
        peer.close_code().inspect(|closed| assert_eq!(*closed, code)).is_none()
    })
}

/// Opens up to `count` streams with `bytes`, as fast as it may.
fn open_many(peer: &Peer<'_>, count: usize, bytes: Vec<u8>) -> impl Iterator<Item = u64> {
    (0..count).map_while(move |_| {
        let bytes = bytes.clone();
        peer.try_open(StreamKind::Bidirectional, |channel| channel.write_and_flush(bytes))
    })
}

#[test]
fn a_client_may_open_128_streams_of_which_100_may_be_blocked() {
    check(128, 4 * MIB, |count| {
        with_server(|peer| open_many(peer, count, request("POST /pause", &[])).count() == count)
    });
    check(100, 4 * MIB, |count| {
        survives(ErrorCode::QPACK_DECOMPRESSION_FAILED, |peer| {
            open_many(peer, count, frame(HEADERS, b"\x02\0\x80")).for_each(drop)
        })
    });
}

#[test]
fn a_client_may_reset_1000_streams_at_once_and_provoke_as_many_resets() {
    let outlasts = |count, bytes: Vec<u8>, cancels: bool| {
        simulate(|sim| {
            // The time that it takes to open them must earn none back.
            let peer = Peer::client(sim, Http3Options::new().max_resets(1000, 0));
            for id in open_many(&peer, count, bytes).filter(|_| cancels) {
                peer.channel(id).abort();
            }
            peer.close_code().inspect(|code| assert_eq!(*code, ErrorCode::EXCESSIVE_LOAD)).is_none()
        })
    };
    check(1000, 8 * MIB, |count| outlasts(count, request("POST /wait", &[]), true));
    check(1000, 8 * MIB, |count| outlasts(count, request("GET /", &[("Upper", "")]), false));
}

#[test]
fn a_field_section_has_64_kib_and_a_table_4_kib() {
    // The pseudo-headers, and one more name, with 32 for each.
    const OTHERS: usize = ":methodGET:schemehttps:path/:authorityax".len() + 5 * 32;
    check(64 * KIB, 8 * MIB, |size| {
        with_server(|peer| {
            let id = peer.ask(request("GET /", &[("x", &"~".repeat(size.min(MIB) - OTHERS))]));
            let answer = peer.answer(id);
            assert!(answer.starts_with("200") || answer.starts_with("431"), "{answer}");
            answer.starts_with("200")
        })
    });
    check(4 * KIB, MIB, |capacity| {
        let mut instruction = netcore::BytesMut::from(&[2][..]);
        netcore_http::rules::packing::put_number(&mut instruction, 0x20, 5, capacity as u64);
        survives(ErrorCode::QPACK_ENCODER_STREAM_ERROR, |peer| {
            _ = peer.open_uni(instruction.into())
        })
    });
}

#[test]
fn a_small_section_that_stands_for_gigabytes_is_not_expanded() {
    let (answer, peak) = crate::counting::with_peak(|| {
        with_server(|peer| {
            peer.open_uni([&b"\x02\x3f\xe1\x1f\x41x\x7f\xa1\x1e"[..], &[b'x'; 4000]].concat());
            peer.answer(peer.ask(frame(HEADERS, [&b"\x02\0"[..], &[0x80; 60_000]].concat())))
        })
    });
    assert!(answer.starts_with("431") && peak < 2 * MIB, "{answer} took {peak} bytes");
}

#[test]
fn a_peer_may_send_100_empty_frames_in_a_row_1000_on_its_control_stream_and_1_kib_of_settings() {
    for kind in [DATA, 0x21] {
        check(100, MIB, |count| {
            let bytes =
                [request("POST /wait", &[]), frame(kind, []).repeat(count.min(10_000))].concat();
            survives(ErrorCode::EXCESSIVE_LOAD, |peer| _ = peer.open(bytes))
        });
    }
    check(1000, MIB, |count| {
        let rest = frame(0x21, []).repeat(count.min(20_000) - 1);
        survives(ErrorCode::EXCESSIVE_LOAD, |peer| peer.send(peer.greet(), rest))
    });
    check(KIB, MIB, |size| {
        let start = [vec![0], number(SETTINGS), number(size as u64), number(GREASE)].concat();
        survives(ErrorCode::EXCESSIVE_LOAD, |peer| _ = peer.open_uni(start))
    });
}

#[test]
fn acknowledgements_pile_up_only_so_far_for_a_peer_that_does_not_read_them() {
    simulate(|sim| {
        let options = Http3Options::new().max_queued_control_bytes(500);
        let peer = Peer::client_with(sim, options, |quic| quic.stream_window(100));
        peer.open_uni(b"\x02\x3f\xe1\x1f\xc0\x01a".into());
        peer.channel(peer.find_uni(3)).pause_reads();
        let mut answered = 0;
        while answered < 1000 && peer.close_code().is_none() {
            peer.ask(frame(HEADERS, b"\x02\0\xd1\xd7\xc1\x80"));
            answered += 1;
        }
        assert!((150..320).contains(&answered), "{answered}");
        assert_eq!(peer.close_code(), Some(ErrorCode::EXCESSIVE_LOAD));
    });
}

#[test]
fn a_peer_has_60_seconds_to_stall_75_to_idle_and_30_to_finish() {
    let lasts = |seconds: u32, slack: u32, start: fn(&Peer<'_>), stands: fn(&Peer<'_>) -> bool| {
        simulate(|sim| {
            let peer =
                Peer::client_with(sim, Http3Options::new(), |quic| quic.stream_window(10_000));
            start(&peer);
            sim.sleep((seconds - 1) * SECOND);
            assert!(stands(&peer), "it fell before {seconds} s");
            sim.sleep((2 + slack) * SECOND);
            assert!(!stands(&peer), "it stands after {seconds} s");
        })
    };
    let is_unanswered = |peer: &Peer<'_>| peer.so_far(0).is_empty();
    lasts(60, 0, |peer| _ = peer.open(vec![1]), is_unanswered);
    lasts(60, 0, |peer| _ = peer.open(request("POST /wait", &[])), is_unanswered);
    let unread = |peer: &Peer<'_>| {
        peer.channel(peer.ask(request("GET /wait", &[]))).pause_reads();
        peer.settle();
        peer.log.channel(0).write_and_flush(Response::new(StatusCode::OK).with_body(vec![0; MIB]));
    };
    lasts(60, 15, unread, |peer| peer.log.channel(0).is_open());
    lasts(75, 0, |peer| _ = peer.greet(), |peer| peer.ours.is_open());
    let closing = |peer: &Peer<'_>| {
        peer.ask(request("GET /wait", &[]));
        peer.ours.close().on_complete(|_, _| ());
    };
    lasts(30, 0, closing, |peer| peer.ours.is_open());
}
