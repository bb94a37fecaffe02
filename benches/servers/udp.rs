//! The server of the UDP benchmark.

use std::process::ExitCode;

use netcore::handler::Backpressure;
use netcore::{Bootstrap, Context, Datagram, Result};

/// Sends every datagram back
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<7007>,
}

fn echo(ctx: &mut Context<'_>, datagram: Datagram) -> Result<()> {
    ctx.write_and_flush(datagram);
    Ok(())
}

fn main() -> ExitCode {
    cli::run(|Args { server }| {
        server.serve(|_, workers| {
            let socket = Bootstrap::new(workers).handler(|pipeline| {
                pipeline.add_last("echo", echo).add_last("backpressure", Backpressure::new());
            });
            Ok([socket.bind_udp(server.address()).wait()?])
        })
    })
}
