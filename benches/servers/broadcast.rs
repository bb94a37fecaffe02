//! The server of the broadcast benchmark: every line goes to every connection.

use std::process::ExitCode;

use netcore::codec::LineDecoder;
use netcore::{Bytes, ChannelGroup, Context, Error, InboundHandler, Result, ServerBootstrap};

/// Sends every line to every connection
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<8888>,
}

struct Member(ChannelGroup);

impl InboundHandler for Member {
    type Message = Bytes;

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.add(ctx.channel());
        ctx.write_and_flush(&b"\n"[..]);
        Ok(())
    }

    fn read(&mut self, _: &mut Context<'_>, line: Bytes) -> Result<()> {
        self.0.write_and_flush(Bytes::from([&line[..], b"\n"].concat()));
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        if error.is_disconnect() { Ok(()) } else { Err(error) }
    }
}

fn main() -> ExitCode {
    cli::run(|Args { server }| {
        let group = ChannelGroup::new("everyone");
        server.serve(|boss, workers| {
            let room = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                pipeline
                    .add_last("lines", LineDecoder::new(8192))
                    .add_last("member", Member(group.clone()));
            });
            Ok([room.bind(server.address())?])
        })
    })
}
