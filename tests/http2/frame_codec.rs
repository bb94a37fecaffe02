//! The frame-level handler.

use netcore_http::{BodyEnd, Method, Part, Request, Response, ResponseHead, StatusCode};
use netcore_http2::{
    ErrorCode, Frame, FrameCodec, GoAway, Http2Options, Settings, StreamError, StreamId,
};

use crate::script::*;

const ONE: StreamId = StreamId::FIRST;

fn client_of_codec(options: Http2Options) -> Peer {
    let mut peer =
        Peer::of(|pipeline, _| _ = pipeline.add_last("http2", FrameCodec::server(&options)));
    peer.channel.write_inbound(PREFACE);
    let mut peer = peer.exchange_settings(&setting(4, 70_000));
    assert!(
        matches!(peer.channel.read_inbound(), Some(Frame::Settings(theirs)) if theirs.initial_window_size() == Some(70_000))
    );
    assert!(matches!(peer.channel.read_inbound(), Some(Frame::SettingsAck)));
    peer
}

#[test]
fn a_server_closes_its_side_of_a_stream_and_goes_on_reading_the_other() {
    let mut peer = client_of_codec(Http2Options::new().stream_window(10));
    peer.request(1, 0, "POST /", &[]);
    assert!(matches!(peer.channel.read_inbound(), Some(Frame::Part(ONE, Part::RequestHead(_)))));
    peer.channel
        .write_outbound(Frame::Part(ONE, Part::ResponseHead(ResponseHead::new(StatusCode::OK))));
    peer.channel.write_outbound(Frame::Part(ONE, Part::End(BodyEnd::new())));
    peer.send(DATA, 0, 1, &[0; 10]);
    assert_eq!(peer.received(), ["1 HEADERS :status=200", "1 DATA 0 end"]);
    peer.channel.write_outbound(Frame::Consumed(ONE, 10));
    assert_eq!(peer.received(), ["1 WINDOW 10", "0 WINDOW 10"]);
    peer.send(DATA, END_STREAM, 1, &[]);
    let frames: Vec<Frame> = std::iter::from_fn(|| peer.channel.read_inbound()).collect();
    assert!(matches!(
        frames[..],
        [Frame::Part(ONE, Part::Data(_)), Frame::Part(ONE, Part::End(_)), Frame::Closed(ONE)]
    ));
}

#[test]
fn settings_resets_and_goaway_are_written_and_errors_of_streams_stay_apart_from_the_connections() {
    let mut peer = client_of_codec(Http2Options::new());
    peer.channel.write_outbound(Frame::Settings(Settings::new().with_max_concurrent_streams(1)));
    [1, 3].into_iter().for_each(|stream| peer.request(stream, END_STREAM, "GET /", &[]));
    assert_eq!(
        peer.channel.take_user_event::<StreamError>().unwrap().code(),
        ErrorCode::REFUSED_STREAM
    );
    peer.channel.write_outbound(Frame::Reset(ONE, ErrorCode::CANCEL));
    assert!(
        peer.channel
            .write_outbound(Frame::Part(ONE, Part::Response(Response::new(StatusCode::OK))))
            .wait()
            .is_err()
    );
    assert!(peer.channel.take_error().is_none());
    peer.channel.write_outbound(Frame::GoAway(GoAway::new(ErrorCode::INTERNAL_ERROR, "bye")));
    assert_eq!(
        peer.received(),
        ["SETTINGS", "3 RESET REFUSED_STREAM", "1 RESET CANCEL", "GOAWAY 3 INTERNAL_ERROR"]
    );
}

#[test]
fn a_client_opens_streams_in_order_and_splits_a_large_head() {
    let peer = Peer::of(|pipeline, _| {
        _ = pipeline.add_last("http2", FrameCodec::client(&Http2Options::new()))
    });
    let mut peer = peer.exchange_settings(&[]);
    let request = Request::new(Method::GET, "http://a/")
        .unwrap()
        .with_header("x", "~".repeat(20_000))
        .unwrap();
    let mut open = |id| {
        peer.channel
            .write_outbound(Frame::Part(StreamId::new(id).unwrap(), Part::Request(request.clone())))
            .wait()
            .is_ok()
    };
    assert_eq!([2, 5, 3].map(&mut open), [false, true, false]);
    let received = peer.received();
    assert!(
        received[0] == "5 HEADERS ... end" && received[1].ends_with("x=~~~~~~~~~~~~~~~~~~~~"),
        "{received:?}"
    );
}
