//! HTTP/3 and QPACK: against a scripted peer on a simulated network, and against real programs.

mod alternatives;
mod client;
mod errors;
mod examples;
mod outside;
mod plug_ins;
mod qpack;
mod quinn_peer;
mod script;
mod server;
mod waits;

use std::process::{Command, Stdio};

/// Python, if it has `module`. Like a missing program, a missing one skips the test, and fails in CI.
fn python_with(module: &str) -> Option<Command> {
    let python = support::program("python3")?;
    let mut import = Command::new(&python);
    import.args(["-c", &format!("import {module}")]).stderr(Stdio::null());
    if !import.status().unwrap().success() {
        assert!(
            std::env::var_os("CI").is_none(),
            "{module} is not installed, and CI skips nothing"
        );
        support::skip(&format!("Python has no {module}"));
        return None;
    }
    Some(Command::new(python))
}

/// Bytes in which any loss, repetition or reordering shows.
fn content(length: usize) -> Vec<u8> {
    (0..length as u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect()
}
