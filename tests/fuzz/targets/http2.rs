//! HTTP/2, as a server and as a client, by frames and by child channels.

#![no_main]

use netcore::testing::EmbeddedChannel;
use netcore::{Context, Message, Pipeline};
use netcore_fuzz::{Case, Transcript, channel};
use netcore_http::{BodyEnd, Method, Part, Request, Response, ResponseHead, StatusCode};
use netcore_http2::{Frame, FrameCodec, Http2Options, Multiplexer, NewStream, StreamId};

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

fn options() -> Http2Options {
    Http2Options::new()
        .max_concurrent_streams(4)
        .stream_window(64)
        .max_header_list_size(500)
        .max_continuation_frames(2)
        .max_resets(6, 1)
        .max_queued_control_frames(500)
        .max_empty_frames(3)
        .max_queued_bytes(1000)
}

fn requests() -> impl Iterator<Item = Request> {
    [(Method::GET, 0), (Method::HEAD, 0), (Method::POST, 70_000)].into_iter().map(
        |(method, size)| {
            static BODY: [u8; 70_000] = [0; 70_000];
            Request::new(method, "http://localhost/").unwrap().with_body(&BODY[..size])
        },
    )
}

/// It answers nothing, since when an answer is sent would depend on the splitting.
fn by_frames(is_client: bool, transcript: &Transcript) -> EmbeddedChannel {
    let codec = if is_client { FrameCodec::client } else { FrameCodec::server }(&options());
    let mut channel = channel(|pipeline| {
        pipeline.add_last("http2", codec).add_last("notes", transcript.of::<Frame>());
        pipeline.add_last("sink", |_: &mut Context, _: Message| Ok(()));
    });
    match requests().next().filter(|_| is_client) {
        Some(get) => drop(channel.write_outbound(Frame::Part(StreamId::FIRST, Part::Request(get)))),
        None => channel.write_inbound(PREFACE),
    }
    channel
}

/// What a stream's handler does depends on the last byte of its path.
fn application(pipeline: &mut Pipeline<'_>) {
    let mut echoes = false;
    pipeline.add_last("application", move |ctx: &mut Context, message: Message| {
        let part = Part::try_from(message).expect("a stream gets only HTTP");
        let head = match &part {
            Part::Request(whole) => whole.head(),
            Part::RequestHead(head) => head,
            _ if echoes => {
                ctx.write_and_flush(Message::from(part));
                return Ok(());
            }
            _ => return Ok(()),
        };
        match head.path().bytes().last().unwrap_or(0) % 8 {
            0 => ctx.pause_reads(),
            1 => ctx.close(),
            2 => ctx.abort(),
            3 | 4 => {
                echoes = true;
                ctx.write_and_flush(ResponseHead::new(StatusCode::OK));
                if let Part::Request(_) = part {
                    ctx.write_and_flush(BodyEnd::new());
                }
            }
            _ => ctx.write_and_flush(Response::new(StatusCode::OK).with_body(&[b'x'; 300][..])),
        }
        Ok(())
    });
}

fn by_channels(is_client: bool) -> EmbeddedChannel {
    if !is_client {
        let server = Multiplexer::server(&options(), application);
        let mut channel = channel(|pipeline| _ = pipeline.add_last("http2", server));
        channel.write_inbound(PREFACE);
        return channel;
    }
    let mut channel =
        channel(|pipeline| _ = pipeline.add_last("http2", Multiplexer::client(&options())));
    for request in requests().chain(requests()) {
        let stream = NewStream::new(|pipeline| {
            pipeline.add_last("sink", |_: &mut Context, _: Message| Ok(()));
        });
        channel.write_outbound(stream.with_request(request));
    }
    channel
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // A header block of three full frames is the most that it may keep.
    const MOST: isize = 160 << 10;
    let Some(case) = Case::new(input) else { return };
    let is_client = case.chooses(0);
    if !case.chooses(1) {
        case.check(MOST, |transcript| by_frames(is_client, transcript));
    } else if case.is_flood() {
        case.check_memory(MOST, |_| by_channels(is_client));
    } else {
        case.run_split(|_| by_channels(is_client));
    }
});
