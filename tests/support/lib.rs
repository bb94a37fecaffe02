//! What the tests of several areas need: example programs, outside programs, and patience.

pub mod authority;
pub mod chromium;
mod example;

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{env, io, thread};

pub use example::{Example, Process, example_command};

/// How long a test waits for what must happen. It is reached only when the test fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `condition` holds, and fails the test with `what` if it never does.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// A plain blocking client whose reads and writes fail instead of hanging.
pub fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).expect("the server accepts");
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

/// Finds an outside program. If it is absent, this says that the test is skipped; in CI it fails.
#[track_caller]
pub fn program(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin".into()]);
    let found = folders.map(|folder| folder.join(name)).find(|file| file.is_file());
    if found.is_none() {
        assert!(env::var_os("CI").is_none(), "{name} is not installed, and CI skips nothing");
        skip(&format!("{name} is not installed"));
    }
    found
}

/// Says that the running test is skipped, past the harness's capture of its output.
pub fn skip(reason: &str) {
    let _ = writeln!(
        io::stderr(),
        "SKIPPED {}: {reason}",
        thread::current().name().unwrap_or("a test")
    );
}
