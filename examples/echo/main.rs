//! Sends every byte back.

use std::process::ExitCode;

use netcore::{Bytes, Context, Error, InboundHandler, Result, ServerBootstrap};

/// Sends every byte back
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<7007>,
}

struct Echo;

impl InboundHandler for Echo {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        ctx.write_and_flush(bytes);
        Ok(())
    }

    /// Backpressure: read no faster than the peer does.
    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.is_writable() {
            ctx.resume_reads()
        } else {
            ctx.pause_reads()
        }
        Ok(())
    }

    /// However slowly the peer takes the rest, it gets all of it.
    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.shutdown_output();
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        if error.is_disconnect() { Ok(()) } else { Err(error) }
    }
}

fn main() -> ExitCode {
    cli::run(|Args { server }| {
        server.serve(|boss, workers| {
            let echo = ServerBootstrap::new(boss, workers).child_handler(|pipeline| {
                pipeline.add_last("echo", Echo);
            });
            Ok([echo.bind(server.address())?])
        })
    })
}
