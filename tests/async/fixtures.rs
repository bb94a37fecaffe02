//! A line protocol, on an embedded channel or a real one.

use std::time::Duration;

use netcore::codec::{LineDecoder, LineEncoder, StringCodec};
use netcore::testing::EmbeddedChannel;
use netcore::{ChannelOptions, IntoHandler, Pipeline};

pub const SECOND: Duration = Duration::from_secs(1);

pub fn add_lines<'a, 'b>(pipeline: &'a mut Pipeline<'b>) -> &'a mut Pipeline<'b> {
    pipeline
        .add_last("lines", LineDecoder::new(16))
        .add_last("text", StringCodec::new())
        .add_last("endings", LineEncoder::new())
}

/// It stops being writable at 8 bytes.
pub fn lines_to<Via>(handler: impl IntoHandler<Via>) -> EmbeddedChannel {
    EmbeddedChannel::with_options(ChannelOptions::new().watermarks(4, 8), |pipeline| {
        add_lines(pipeline).add_last("app", handler);
    })
}
