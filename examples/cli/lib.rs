//! What the example programs have in common: their flags, their log and their way of failing.

#[cfg(feature = "http")]
pub mod http;
#[cfg(feature = "tls")]
pub mod tls;
#[cfg(feature = "web")]
pub mod web;

use std::io::{IsTerminal, stderr};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use clap::error::ErrorKind;
use netcore::{Channel, EventLoopGroup, EventLoopGroupBuilder, Result, ShutdownSignal};

/// How long connections get to finish after SIGINT or SIGTERM.
pub const GRACE: Duration = Duration::from_secs(5);

/// The flags of every server. `PORT` is the default port.
#[derive(clap::Args)]
pub struct ServerArgs<const PORT: u16> {
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    pub host: String,

    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = PORT)]
    pub port: u16,

    /// How many event loops serve connections; 0 means one for each core
    #[arg(long, default_value_t = 0)]
    pub workers: u16,
}

impl<const PORT: u16> ServerArgs<PORT> {
    pub fn address(&self) -> (&str, u16) {
        (&self.host, self.port)
    }

    pub fn workers(&self) -> EventLoopGroupBuilder {
        EventLoopGroup::builder().name("worker").threads(self.workers.into())
    }

    /// Starts the loops, lets `bind` start servers on the boss and the workers, announces the
    /// listeners that it returns, and serves until a signal comes.
    pub fn serve<const N: usize>(
        &self,
        bind: impl FnOnce(&EventLoopGroup, &EventLoopGroup) -> Result<[Channel; N]>,
    ) -> Result<()> {
        self.serve_on(self.workers().build()?, bind)
    }

    /// The same, on workers that run already.
    pub fn serve_on<const N: usize>(
        &self,
        workers: EventLoopGroup,
        bind: impl FnOnce(&EventLoopGroup, &EventLoopGroup) -> Result<[Channel; N]>,
    ) -> Result<()> {
        let signal = ShutdownSignal::new()?;
        // With a single worker, handing each connection over from a boss thread would gain nothing.
        let boss = match workers.loops() {
            [_] => workers.clone(),
            _ => EventLoopGroup::builder().name("boss").threads(1).build()?,
        };
        for address in bind(&boss, &workers)?.iter().filter_map(Channel::local_address) {
            println!("listening on {address}");
        }
        signal.shut_down(&[&boss, &workers], GRACE)
    }
}

/// Parses the flags, logs to standard error, and turns any failure into one line.
pub fn run<A: Parser>(main: impl FnOnce(A) -> Result<()>) -> ExitCode {
    let args = match A::try_parse() {
        Ok(args) => args,
        Err(help) if help.kind() == ErrorKind::DisplayHelp => help.exit(),
        Err(error) => {
            let text = error.to_string();
            let cause: Vec<_> =
                text.lines().map(str::trim).take_while(|line| !line.is_empty()).collect();
            eprintln!("{} (see --help)", cause.join(" "));
            return ExitCode::from(2);
        }
    };
    tracing_subscriber::fmt().with_ansi(stderr().is_terminal()).with_writer(stderr).init();
    match main(args) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
