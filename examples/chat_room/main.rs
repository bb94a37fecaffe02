//! A chat room: the first line that a member sends is its name, and each later one reaches
//! everyone, in a terminal or in a browser.

mod browser;
mod link;
mod member;
mod room;
mod telnet;

use std::process::ExitCode;
use std::sync::{Arc, mpsc};

use link::Link;
use member::Member;
use netcore::codec::{LineDecoder, StringCodec};
use netcore::{ChannelOptions, ServerBootstrap};
use room::{Door, Room};
use telnet::Telnet;

const MAX_LINE_BYTES: usize = 8192;
/// A member that falls this far behind the room is dropped.
const MAX_BACKLOG_BYTES: usize = 8 << 20;

/// A chat room. Join it in a browser, or with chat_client, telnet or nc; the first line is your name
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<8888>,

    /// The port of the browser page; 0 picks a free one
    #[arg(long, default_value_t = 8080)]
    http_port: u16,

    /// Forms one room with every server that uses this Redis, such as redis://127.0.0.1
    #[arg(long, value_name = "URL", value_parser = |url: &str| redis::Client::open(url))]
    redis: Option<redis::Client>,
}

fn open_room(redis: Option<redis::Client>) -> Arc<Room> {
    let Some(redis) = redis else { return Arc::new(Room::new(None)) };
    let (outbox, lines) = mpsc::sync_channel(link::OUTBOX_LINES);
    let room = Arc::new(Room::new(Some(outbox)));
    Link::start(redis, room.clone(), lines);
    room
}

fn main() -> ExitCode {
    cli::run(|Args { server, http_port, redis }| {
        let room = open_room(redis);
        server.serve(|boss, workers| {
            let options = ChannelOptions::new().max_queued_bytes(MAX_BACKLOG_BYTES);
            let bootstrap = ServerBootstrap::new(boss, workers).child_options(options);

            let for_terminals = room.clone();
            let terminals = bootstrap.clone().child_handler(move |pipeline| {
                pipeline
                    .add_last("telnet", Telnet::default())
                    .add_last("lines", LineDecoder::new(MAX_LINE_BYTES))
                    .add_last("text", StringCodec::new())
                    .add_last("member", Member::new(for_terminals.clone(), Door::Terminal));
            });
            let browsers =
                bootstrap.child_handler(move |pipeline| browser::build_pipeline(pipeline, &room));

            let listeners =
                [terminals.bind(server.address())?, browsers.bind((&*server.host, http_port))?];
            if let Some(page) = listeners[1].local_address() {
                tracing::info!("open http://{page}/ in a browser");
            }
            Ok(listeners)
        })
    })
}
