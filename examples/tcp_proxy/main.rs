//! Relays each connection to another server, with backpressure and half-close both ways.

use std::process::ExitCode;

use netcore::{
    Address, Bootstrap, Bytes, Channel, ChannelOptions, Context, Error, InboundHandler, Pipeline,
    Result, ServerBootstrap,
};

/// Relays each connection to another server
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<7008>,

    /// The server to relay to
    #[arg(long, value_name = "HOST:PORT")]
    to: Address,
}

/// Gives all that its own channel reads to the other one.
struct Relay {
    other: Channel,
}

impl InboundHandler for Relay {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        self.other.write_and_flush(bytes);
        if !self.other.is_writable() {
            ctx.pause_reads();
            let own = ctx.channel().clone();
            self.other.writable().on_complete(move |_, _| own.resume_reads());
        }
        Ok(())
    }

    /// A channel closes by itself once both of its directions have ended.
    fn input_closed(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.other.shutdown_output();
        Ok(())
    }

    /// A failure comes after the last input. It is passed on after that too, and as a reset, so that
    /// nobody takes a part for the whole.
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        ctx.abort();
        self.other.close_with_reset();
        if error.is_disconnect() { Ok(()) } else { Err(error) }
    }
}

/// Both channels live on one loop, so no byte crosses a thread.
fn connect(pipeline: &mut Pipeline<'_>, to: &Address) {
    let client = pipeline.channel().clone();
    let other = client.clone();
    let connected = Bootstrap::new(client.event_loop()).connect_with(to.clone(), |pipeline| {
        pipeline.add_last("relay", Relay { other });
    });
    pipeline.add_last("relay", Relay { other: connected.channel().clone() });
    connected.on_complete(move |_, result| match result {
        Ok(()) => client.resume_reads(),
        Err(error) => {
            tracing::warn!("{error}");
            client.abort();
        }
    });
}

fn main() -> ExitCode {
    cli::run(|Args { server, to }| {
        server.serve(|boss, workers| {
            let proxy = ServerBootstrap::new(boss, workers)
                .child_options(ChannelOptions::new().auto_read(false))
                .child_handler(move |pipeline| connect(pipeline, &to));
            Ok([proxy.bind(server.address())?])
        })
    })
}
