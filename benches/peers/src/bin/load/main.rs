//! `load KIND PORT CONNECTIONS SECONDS [ARGUMENT]...`: a closed loop on loopback.
//!
//! It compares every byte that comes back, and prints the messages received, the seconds taken and
//! the 99th percentile of their latency in microseconds.

mod http3;
mod tcp;
mod udp;

use std::time::{Duration, Instant};
use std::{env, error};

type Result<T = ()> = std::result::Result<T, Box<dyn error::Error + Send + Sync>>;

/// How long each answer took.
type Latencies = Vec<Duration>;

const PATIENCE: Duration = Duration::from_secs(10);
const USAGE: &str = "usage: load echo|websocket|broadcast PORT CONNECTIONS SECONDS BYTES
       load udp PORT SOCKETS SECONDS BYTES IN_FLIGHT
       load http3 PORT CONNECTIONS SECONDS STREAMS CERTIFICATE FILE";

fn line(bytes: usize) -> Vec<u8> {
    (b'a'..=b'z').cycle().take(bytes.saturating_sub(1)).chain([b'\n']).collect()
}

fn main() -> Result {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [kind, port, count, seconds, rest @ ..] = &arguments[..] else { return Err(USAGE.into()) };
    let (port, count) = (port.parse()?, count.parse()?);
    let (start, limit) = (Instant::now(), Duration::try_from_secs_f64(seconds.parse()?)?);
    let mut latencies = match (kind.as_str(), rest) {
        ("udp", [bytes, in_flight]) => {
            udp::run(port, count, bytes.parse()?, in_flight.parse()?, limit)?
        }
        ("http3", [streams, certificate, file]) => {
            http3::run(port, count, streams.parse()?, certificate, file.as_ref(), limit)?
        }
        (kind, [bytes]) => tcp::run(kind, port, count, bytes.parse()?, limit)?,
        _ => return Err(USAGE.into()),
    };
    let (taken, count) = (start.elapsed().as_secs_f64(), latencies.len());
    println!("{count} {taken} {}", latencies.select_nth_unstable(count * 99 / 100).1.as_micros());
    Ok(())
}
