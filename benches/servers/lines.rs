//! The same line echo written twice: as a handler, and as a conversation.

use std::process::ExitCode;

use netcore::codec::{LineDecoder, LineEncoder, StringCodec};
use netcore::conversation::{Conversation, Peer};
use netcore::handler::Backpressure;
use netcore::{Context, Result, ServerBootstrap};

/// Sends every line back
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<7007>,

    /// Serve with a conversation, and not with a handler
    #[arg(long)]
    conversation: bool,
}

fn handle(ctx: &mut Context<'_>, line: String) -> Result<()> {
    ctx.write_and_flush(line);
    Ok(())
}

async fn converse(peer: &mut Peer<String>) -> Result<()> {
    while let Some(line) = peer.next().await? {
        peer.send(line).await?;
    }
    Ok(())
}

fn main() -> ExitCode {
    cli::run(|Args { server, conversation }| {
        server.serve(|boss, workers| {
            let echo = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                pipeline
                    .add_last("lines", LineDecoder::new(8192))
                    .add_last("text", StringCodec::new())
                    .add_last("ends", LineEncoder::new());
                if conversation {
                    pipeline.add_last("echo", Conversation::new(converse));
                } else {
                    pipeline.add_last("echo", handle).add_last("backpressure", Backpressure::new());
                }
            });
            Ok([echo.bind(server.address())?])
        })
    })
}
