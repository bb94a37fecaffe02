//! A chat room: the first line that a member sends is its name, and each later one reaches everyone.

#[path = "../cli/mod.rs"]
mod cli;
mod member;

use std::process::ExitCode;

use member::Member;
use netcore::codec::{LineDecoder, StringCodec};
use netcore::{ChannelGroup, ChannelOptions, ServerBootstrap};

const MAX_LINE_BYTES: usize = 8192;
/// A member that falls this far behind the room is dropped.
const MAX_BACKLOG_BYTES: usize = 8 << 20;

/// A chat room. Join it with chat_client or nc; the first line is your name
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<8888>,
}

fn main() -> ExitCode {
    cli::run(|Args { server }| {
        let room = ChannelGroup::new("room");
        server.serve(|boss, workers| {
            let chat = ServerBootstrap::new(boss, workers)
                .child_options(ChannelOptions::new().max_queued_bytes(MAX_BACKLOG_BYTES))
                .child_handler(move |pipeline| {
                    pipeline
                        .add_last("lines", LineDecoder::new(MAX_LINE_BYTES))
                        .add_last("text", StringCodec::new())
                        .add_last("member", Member::new(room.clone()));
                });
            Ok([chat.bind(server.address())?])
        })
    })
}
