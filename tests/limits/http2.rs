//! HTTP/2.

use std::time::Duration;

use netcore::testing::EmbeddedChannel;
use netcore::{Context, Message};
use netcore_http::{Method, Request, Response, ResponseHead, StatusCode};
use netcore_http2::{Http2Options, Multiplexer, NewStream};

use crate::script::{
    ACK, CONTINUATION, DATA, END_HEADERS, END_STREAM, HEADERS, PING, PREFACE, RESET, SETTINGS,
    WINDOW_UPDATE, frame,
};
use crate::{KIB, MIB, check, check_time, letters};

const POST: &[u8] = b"\x83\x86\x84\x01\x01a";

/// A server whose streams take nothing, after the client's preface.
fn unacknowledged() -> EmbeddedChannel {
    let mut channel =
        EmbeddedChannel::with_handler(Multiplexer::server(&Http2Options::new(), |stream| {
            stream.add_last("pause", |ctx: &mut Context, _: Message| {
                ctx.pause_reads();
                Ok(())
            });
        }));
    channel.write_inbound([PREFACE, &frame(SETTINGS, 0, 0, &[])].concat());
    channel
}

fn server() -> EmbeddedChannel {
    let mut channel = unacknowledged();
    channel.write_inbound(frame(SETTINGS, ACK, 0, &[]));
    channel.read_outbound_bytes();
    channel
}

/// Whether the server neither answers any of `frames` nor gives up on the connection.
fn takes(frames: impl IntoIterator<Item = Vec<u8>>) -> bool {
    let mut channel = server();
    let objections = frames.into_iter().filter(|bytes| {
        channel.write_inbound_bytes(bytes);
        while channel.take_user_event::<Message>().is_some() {}
        !channel.read_outbound_bytes().is_empty()
    });
    objections.count() == 0
}

fn open(nth: usize) -> Vec<u8> {
    frame(HEADERS, END_HEADERS, 2 * nth as u32 + 1, POST)
}

fn stands(channel: &mut EmbeddedChannel) -> bool {
    channel.read_outbound_bytes().is_empty()
}

#[test]
fn a_client_may_open_128_streams_and_reset_1000_at_once() {
    check(128, MIB, |count| takes((0..count).map(open)));
    check(1000, 64 * KIB, |count| {
        takes(
            (0..count).map(|nth| {
                [open(nth), frame(RESET, 0, 2 * nth as u32 + 1, &[0, 0, 0, 8])].concat()
            }),
        )
    });
}

#[test]
fn a_client_may_provoke_1000_resets_at_once() {
    check(1000, 64 * KIB, |count| {
        let mut channel = server();
        for nth in 0..count {
            let no_credit = frame(WINDOW_UPDATE, 0, 2 * nth as u32 + 1, &[0; 4]);
            channel.write_inbound([open(nth), no_credit].concat());
            channel.read_outbound_bytes();
            while channel.take_user_event::<Message>().is_some() {}
        }
        channel.take_error().is_none()
    });
}

#[test]
fn data_of_64_mib_may_wait_for_a_streams_window() {
    // In mebibytes, since the first window's worth leaves at once.
    check(64, 4 * MIB, |size| {
        let (opened, streams) = std::sync::mpsc::channel();
        let server = Multiplexer::server(&Http2Options::new(), move |stream| {
            opened.send(stream.channel().clone()).unwrap();
            stream.add_last("sink", |_: &mut Context, _: Message| Ok(()));
        });
        let mut channel = EmbeddedChannel::with_handler(server);
        channel.write_inbound([PREFACE, &frame(SETTINGS, 0, 0, &[]), &open(0)].concat());
        let stream = streams.recv().unwrap();
        stream.write(ResponseHead::new(StatusCode::OK));
        let writes = letters(size.min(256) * MIB - MIB / 2).map(|piece| {
            let (promise, written) = stream.promise();
            stream.write_with(piece, promise);
            channel.advance(Duration::ZERO);
            written.result()
        });
        writes.filter(|result| matches!(result, Some(Err(_)))).count() == 0
    });
}

#[test]
fn a_paused_stream_holds_256_kib_in_frames_of_16_kib() {
    check(256 * KIB, 512 * KIB, |size| {
        takes([open(0)].into_iter().chain(letters(size).map(|data| frame(DATA, 0, 1, &data))))
    });
    check(16 * KIB, 128 * KIB, |size| {
        let mut header = frame(DATA, 0, 1, &[]);
        header[..3].copy_from_slice(&(size as u32).to_be_bytes()[1..]);
        takes([open(0), header].into_iter().chain(letters(size).map(Vec::from)))
    });
}

#[test]
fn a_header_list_has_64_kib_in_64_continuations() {
    // The pseudo-headers, and one more name, with 32 for each.
    const OTHERS: usize = ":methodPOST:schemehttp:path/:authorityax".len() + 5 * 32;
    check(64 * KIB, 3 * MIB, |size| {
        let rest = size - OTHERS - 127;
        let length = [
            0x7f,
            rest as u8 | 0x80,
            (rest >> 7) as u8 | 0x80,
            (rest >> 14) as u8 | 0x80,
            (rest >> 21) as u8,
        ];
        let start = frame(HEADERS, END_STREAM, 1, &[POST, b"\0\x01x", &length].concat());
        let value = letters(size - OTHERS).map(|piece| frame(CONTINUATION, 0, 1, &piece));
        takes([start].into_iter().chain(value).chain([frame(CONTINUATION, END_HEADERS, 1, &[])]))
    });
    check(64, 64 * KIB, |count| {
        takes(
            [frame(HEADERS, 0, 1, POST)]
                .into_iter()
                .chain((0..count).map(|_| frame(CONTINUATION, 0, 1, &[]))),
        )
    });
}

#[test]
fn a_peer_may_send_100_empty_frames_and_leave_10000_answers_unread() {
    check(100, 64 * KIB, |count| {
        takes([open(0)].into_iter().chain((0..count).map(|_| frame(DATA, 0, 1, &[]))))
    });
    check(10_000, 2 * MIB, |count| {
        let mut channel = server();
        channel.set_peer_reading(false);
        // The answers to the first batch fill the transport.
        for sent in (0..count).step_by(4000) {
            channel.write_inbound(frame(PING, 0, 0, &[0; 8]).repeat((count - sent).min(4000)));
            while channel.take_user_event::<Message>().is_some() {}
        }
        channel.take_error().is_none()
    });
}

#[test]
fn a_client_lets_10000_streams_wait() {
    check(10_000, 24 * MIB, |count| {
        let mut channel = EmbeddedChannel::with_handler(Multiplexer::client(&Http2Options::new()));
        let (opened, streams) = std::sync::mpsc::channel();
        // The first is sent at once.
        let waits = (0..=count.min(20_000)).map(|_| {
            let opened = opened.clone();
            let stream =
                NewStream::new(move |stream| opened.send(stream.channel().clone()).unwrap());
            channel.write_outbound(
                stream.with_request(Request::new(Method::GET, "http://a/").unwrap()),
            );
            streams.recv().unwrap().is_open()
        });
        waits.filter(|is_open| !is_open).count() == 0
    });
}

#[test]
fn a_peer_has_10_seconds_to_acknowledge_60_to_stall_75_to_idle_and_30_to_finish() {
    let mut mute = unacknowledged();
    mute.read_outbound_bytes();
    check_time(10, mute, stands);
    let busy = || {
        let mut channel = server();
        channel.write_inbound(open(0));
        channel
    };
    check_time(60, busy(), stands);
    check_time(75, server(), stands);
    let mut closing = busy();
    closing.close();
    check_time(30, closing, |channel| !channel.is_output_shut_down());
}

#[test]
fn the_resets_of_128_answered_requests_wait_for_half_a_second() {
    let refusing = || {
        let mut channel =
            EmbeddedChannel::with_handler(Multiplexer::server(&Http2Options::new(), |stream| {
                stream.add_last("refuse", |ctx: &mut Context, _: Message| {
                    ctx.write_and_flush(Response::new(StatusCode::FORBIDDEN));
                    Ok(())
                });
            }));
        let settings = [0, ACK].map(|flags| frame(SETTINGS, flags, 0, &[])).concat();
        channel.write_inbound([PREFACE, &settings].concat());
        channel
    };
    let has_reset_the_first = |channel: &mut EmbeddedChannel| {
        let reset = frame(RESET, 0, 1, &[0; 4]);
        channel.read_outbound_bytes().windows(reset.len()).any(|bytes| bytes == reset)
    };
    check(128, 256 * KIB, |count| {
        let mut channel = refusing();
        let resets = (0..count.min(4000)).filter(|nth| {
            channel.write_inbound(open(*nth));
            while channel.take_user_event::<Message>().is_some() {}
            has_reset_the_first(&mut channel)
        });
        resets.count() == 0
    });
    let mut channel = refusing();
    channel.write_inbound(open(0));
    let resets = [490, 20].map(Duration::from_millis).map(|time| {
        channel.advance(time);
        has_reset_the_first(&mut channel)
    });
    assert_eq!(resets, [false, true]);
}
