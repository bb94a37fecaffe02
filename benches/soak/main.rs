//! The soak: thousands of clients, some of them rude, on one server for a long time. Every response
//! is checked, and afterwards the server must be as it was. See `docs/guarantees.md`.

#![allow(unsafe_code, reason = "the counting allocator, and a call of the C library's")]

mod client;
#[path = "../../tests/support/counting.rs"]
mod counting;
mod http3;
mod manners;
mod server;
mod talks;

use std::collections::BTreeMap;
use std::error::Error;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::Parser;
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::client::Client;
use crate::server::{Server, Usage};

type Result<T = ()> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// No visit takes this long unless something hangs.
const PATIENCE: Duration = Duration::from_secs(180);
/// Clients arrive over this time, so that the listeners' backlogs are enough.
const RAMP: Duration = Duration::from_secs(15);
/// What the loops may keep for reuse, beyond what they did after the warm-up.
const SPARE_BYTES: i64 = 2 << 20;

/// A count of channels may include those that have asked for it.
const ASKERS: u64 = 2;

/// Soaks a server in mixed traffic on loopback
#[derive(Parser)]
struct Args {
    /// How long new visits begin
    #[arg(long, default_value_t = 900)]
    seconds: u64,
    /// How many clients there are. The server is done with some before they are with it
    #[arg(long, default_value_t = 10_000)]
    clients: u64,
    /// Be the server, with this folder
    #[arg(long, hide = true)]
    serve: Option<PathBuf>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

/// How often each thing has happened.
#[derive(Clone, Default)]
struct Tally(Arc<Mutex<BTreeMap<String, u64>>>);

impl Tally {
    fn add(&self, what: impl Into<String>, count: u64) {
        *self.0.lock().entry(what.into()).or_default() += count;
    }
}

/// Keeps `clients` busy for `time`, and returns when the last visit has ended.
async fn traffic(server: &Server, clients: u64, time: Duration, tally: &Tally) -> Result {
    let (end, mut tasks) = (Instant::now() + time, JoinSet::new());
    for number in 0..clients {
        let mut client = Client::new(server, number ^ time.as_secs() << 32, end, tally.clone())?;
        tasks.spawn(async move {
            sleep(RAMP.mul_f64(number as f64 / clients as f64)).await;
            loop {
                let visit = timeout(PATIENCE, manners::visit(&mut client)).await;
                if let Err(fault) = visit.unwrap_or_else(|_| Err("a visit hung".into())) {
                    client.tally.add(format!("FAILED: {fault}"), 1);
                    sleep(Duration::from_secs(1)).await;
                }
                if Instant::now() > end {
                    return;
                }
            }
        });
    }
    while Instant::now() < end {
        sleep(Duration::from_secs(30).min(end - Instant::now())).await;
        eprintln!("{:>4} s to go: {}", (end - Instant::now()).as_secs(), server.usage().await?);
    }
    tasks.join_all().await;
    Ok(())
}

/// What the server holds once it has closed what it is going to.
async fn at_rest(server: &Server, cold: Usage) -> Result<Usage> {
    // A QUIC connection whose last packet was lost ends only at its idle timeout.
    for _ in 0..120 {
        sleep(Duration::from_secs(1)).await;
        let usage = server.usage().await?;
        if usage.descriptors <= cold.descriptors && usage.channels <= cold.channels + ASKERS {
            break;
        }
    }
    server.usage().await
}

async fn soak(Args { seconds, clients, .. }: Args) -> Result {
    let (server, tally) = (Server::start()?, Tally::default());
    // The loops publish their counts when they next rest.
    sleep(Duration::from_secs(1)).await;
    let cold = server.usage().await?;
    // A loop's tables keep the size that they have once had, so memory's baseline is taken warm.
    traffic(&server, clients, 2 * RAMP, &tally).await?;
    let warm = at_rest(&server, cold).await?;
    traffic(&server, clients, Duration::from_secs(seconds), &tally).await?;
    let after = at_rest(&server, cold).await?;
    let trimmed = server.trim().await?;
    let complaints = server.stop()?;

    let tally = tally.0.lock();
    tally.iter().for_each(|(what, count)| println!("{count:>14}  {what}"));
    println!("cold:  {cold}\nwarm:  {warm}\nafter: {after}\ntrimmed: {trimmed}\n{complaints}");
    let faults = [
        (tally.keys().any(|what| what.starts_with("FAILED")), "some visits failed"),
        (after.descriptors > cold.descriptors, "descriptors have leaked"),
        (after.channels > cold.channels + ASKERS, "channels have leaked"),
        (after.uploads > 0, "temporary files are left"),
        (after.heap_bytes > warm.heap_bytes + SPARE_BYTES, "memory has leaked"),
        (!complaints.is_empty(), "the server has logged warnings"),
    ];
    faults.iter().find(|(is, _)| *is).map_or(Ok(()), |(_, fault)| Err((*fault).into()))
}

fn main() -> Result {
    let (args, most) = (Args::parse(), getrlimit(Resource::Nofile).maximum);
    if most.is_some_and(|most| most < args.clients + 1000) {
        return Err("the hard limit on open files is too low for that many clients".into());
    }
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most })?;
    match &args.serve {
        Some(folder) => server::serve(folder),
        None => {
            tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(soak(args))
        }
    }
}
