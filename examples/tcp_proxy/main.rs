//! Relays each connection to another server, with backpressure and half-close both ways.

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use netcore::{
    Address, Bootstrap, Channel, ChannelOptions, Context, Error, InboundHandler, Message, Pipeline,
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

/// At a shutdown, a connection that carries nothing for this long is taken to be idle.
const QUIET: Duration = Duration::from_millis(500);

/// Gives all that its own channel reads to the other one.
struct Relay {
    other: Channel,
    /// Shared with the other one: whether bytes have passed since the last look.
    is_busy: Arc<AtomicBool>,
}

impl InboundHandler for Relay {
    /// Bytes, or in a long transfer a `Spliced`, whose bytes never leave the system.
    type Message = Message;

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.is_busy.store(true, Ordering::Relaxed);
        self.other.write_and_flush(message);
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

    /// A transfer goes on. If the shutdown's deadline cuts it, both peers see a reset.
    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().parent().is_some() {
            self.is_busy.store(false, Ordering::Relaxed);
            ctx.set_timer(QUIET);
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.is_busy.load(Ordering::Relaxed)
            || ctx.channel().queued_bytes() + self.other.queued_bytes() > 0
        {
            return self.drain(ctx);
        }
        ctx.close();
        self.other.close();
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
    let is_busy = Arc::<AtomicBool>::default();
    let back = Relay { other: client.clone(), is_busy: is_busy.clone() };
    let bootstrap = Bootstrap::new(client.event_loop()).options(ChannelOptions::new().splice(true));
    let connected = bootstrap.connect_with(to.clone(), |pipeline| {
        pipeline.add_last("relay", back);
    });
    pipeline.add_last("relay", Relay { other: connected.channel().clone(), is_busy });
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
                .child_options(ChannelOptions::new().auto_read(false).splice(true))
                .child_handler(move |pipeline| connect(pipeline, &to));
            Ok([proxy.bind(server.address())?])
        })
    })
}
