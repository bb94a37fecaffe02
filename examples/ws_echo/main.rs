//! Sends every WebSocket message back.

use std::process::ExitCode;

use netcore::handler::Backpressure;
use netcore::{Context, Message, Result, ServerBootstrap};
use netcore_http::h1::ServerCodec;
use netcore_http::websocket::{ServerHandshake, WebSocketOptions};

/// Sends every WebSocket message back, on any path
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<9001>,
}

/// Text and binary alike.
fn echo(ctx: &mut Context<'_>, message: Message) -> Result<()> {
    ctx.write_and_flush(message);
    Ok(())
}

fn main() -> ExitCode {
    cli::run(|Args { server }| {
        let options =
            WebSocketOptions::new().max_message_bytes(64 << 20).deflate(true).allow_any_origin();
        server.serve(|boss, workers| {
            let bootstrap = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                pipeline
                    .add_last("http", ServerCodec::new())
                    .add_last("websocket", ServerHandshake::new(&options))
                    .add_last("echo", echo)
                    .add_last("backpressure", Backpressure::new());
            });
            Ok([bootstrap.bind(server.address())?])
        })
    })
}
