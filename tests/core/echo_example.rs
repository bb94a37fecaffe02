//! The `echo` example, and the manners that every example server shares.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::thread;

use crate::probe::pattern;
use support::{Example, example_command};

#[test]
fn after_a_half_close_echo_sends_the_rest_and_closes() {
    let server = Example::start("echo", &[]);
    let mut reader = server.connect();
    let mut writer = reader.try_clone().unwrap();
    thread::spawn(move || {
        writer.write_all(&pattern(20 << 20)).and_then(|()| writer.shutdown(Shutdown::Write))
    });
    let mut echoed = Vec::new();
    reader.read_to_end(&mut echoed).unwrap();
    assert!(echoed == pattern(20 << 20));
}

#[test]
fn sigint_and_sigterm_close_the_connections_and_exit_with_zero() {
    for signal in ["INT", "TERM"] {
        let mut server = Example::start("echo", &[]);
        let mut client = server.connect();
        client.write_all(b"x").unwrap();
        client.read_exact(&mut [0]).unwrap();
        server.process.signal(signal);
        assert_eq!(client.read(&mut [0]).unwrap(), 0);
        assert!(server.process.exit_status().success());
    }
}

#[test]
fn a_bad_flag_or_a_busy_port_gives_one_clear_line() {
    let server = Example::start("echo", &[]);
    let port = server.address.port().to_string();
    let cases = [
        (["--port", "x"], "invalid value 'x' for '--port"),
        (["--port", &port], "cannot bind 127.0.0.1:"),
        (["--bogus", "1"], "'--bogus'"),
    ];
    for (flags, cause) in cases {
        let output = example_command("echo").args(flags).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(!output.status.success() && output.stdout.is_empty());
        assert!(message.lines().count() == 1 && message.contains(cause), "{message}");
    }
}
