//! Both HTTP/1 codecs.
//!
//! Whole messages must not depend on the splitting. Which fault ends a connection may: a head that
//! is both malformed and too long is refused for whichever is seen first.

#![no_main]

use netcore::testing::EmbeddedChannel;
use netcore::{Context, Message};
use netcore_fuzz::{Case, Transcript, channel, describe_part};
use netcore_http::h1::{ClientCodec, ClientOptions, ServerCodec, ServerOptions};
use netcore_http::{BodyEnd, Method, Part, Request, Response, ResponseHead, StatusCode};

const ANSWERS_AT_THE_HEAD: u8 = 1;
const STREAMS: u8 = 2;
/// A whole head that is no longer than the limit on targets goes to the one-pass parser, and one in
/// pieces to the general parser. So the check of splitting compares the two.
const TAKES_LONG_TARGETS: u8 = 3;

/// Calls `then` with whether each part has ended its message.
fn notes(
    transcript: &Transcript,
    then: impl Fn(&mut Context<'_>, &Part, bool) + 'static,
) -> impl FnMut(&mut Context<'_>, Message) -> netcore::Result<()> + 'static {
    let (transcript, mut text) = (transcript.clone(), String::new());
    move |ctx, message| {
        let part = Part::try_from(message).expect("a codec fires only HTTP");
        let ended = describe_part(&mut text, &part);
        if ended || !transcript.is_kept() {
            transcript.note(std::mem::take(&mut text));
        }
        then(ctx, &part, ended);
        Ok(())
    }
}

fn server(case: &Case<'_>, transcript: &Transcript) -> EmbeddedChannel {
    let options = ServerOptions::new()
        .max_target_bytes(if case.chooses(TAKES_LONG_TARGETS) { 300 } else { 100 })
        .max_header_bytes(300)
        .max_headers(8)
        .max_pipelined_bytes(1024)
        .max_discarded_bytes(100);
    let (is_early, streams) = (case.chooses(ANSWERS_AT_THE_HEAD), case.chooses(STREAMS));
    let answer = move |ctx: &mut Context<'_>, part: &Part, ended: bool| {
        // Anything but 2xx, which would open a tunnel after CONNECT.
        let status = StatusCode::IM_A_TEAPOT;
        if !(ended || is_early && matches!(part, Part::RequestHead(_))) {
        } else if streams {
            ctx.write(ResponseHead::new(status));
            ctx.write(&b"tea"[..]);
            ctx.write_and_flush(BodyEnd::new());
        } else {
            ctx.write_and_flush(Response::new(status).with_body("tea"));
        }
    };
    channel(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::with_options(&options))
            .add_last("notes", notes(transcript, answer));
    })
}

fn client(transcript: &Transcript) -> EmbeddedChannel {
    let options = ClientOptions::new().max_header_bytes(300).max_headers(8);
    let mut channel = channel(|pipeline| {
        pipeline
            .add_last("http", ClientCodec::with_options(&options))
            .add_last("notes", notes(transcript, |_, _, _| {}));
    });
    for method in [Method::GET, Method::HEAD, Method::POST, Method::GET] {
        channel.write_outbound(Request::new(method, "http://localhost/").unwrap());
    }
    channel
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    if case.chooses(0) {
        case.check(64 << 10, client);
    } else if case.chooses(ANSWERS_AT_THE_HEAD) && !case.is_flood() {
        // Whether a request is whole when its head is answered does depend on the splitting.
        case.run_split(|transcript| server(&case, transcript));
    } else {
        case.check(48 << 10, |transcript| server(&case, transcript));
    }
});
