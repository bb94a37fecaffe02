//! The `quic_echo` example, against quinn and aioquic.

use std::process::Command;

use quinn::ConnectionError;
use support::{Example, example_command, program, skip};

use crate::outside::{assert_quinn_echo, quinn_client, run};
use crate::pair::{AUTHORITY, LOCALHOST};
use crate::probe::pattern;
use crate::relay::Relay;

fn flags() -> [&'static str; 6] {
    let [chain, key] = [&LOCALHOST.chain, &LOCALHOST.key].map(|file| file.to_str().unwrap());
    ["--workers", "2", "--tls-cert", chain, "--tls-key", key]
}

#[test]
fn streams_of_both_kinds_and_datagrams_come_back_and_a_signal_ends_it_in_good_order() {
    let mut server = Example::start("quic_echo", &flags());
    run(async {
        let (_endpoint, connection) = quinn_client(server.address).await;
        assert_quinn_echo(&connection, 0).await;
        assert_quinn_echo(&connection, 12 << 20).await;
        let mut output = connection.open_uni().await.unwrap();
        tokio::spawn(async move { output.write_all(&pattern(5 << 20)).await });
        let back = connection.accept_uni().await.unwrap().read_to_end(5 << 20).await;
        assert!(back.unwrap() == pattern(5 << 20));
        connection.send_datagram("ping".into()).unwrap();
        assert_eq!(connection.read_datagram().await.unwrap(), "ping");

        server.process.signal("TERM");
        let end = connection.closed().await;
        assert!(
            matches!(&end, ConnectionError::ApplicationClosed(close) if close.error_code == 0u8.into()),
            "{end}"
        );
    });
    assert!(server.process.exit_status().success());
}

#[test]
fn a_busy_port_gives_one_clear_line() {
    let server = Example::start("quic_echo", &flags());
    let port = server.address.port().to_string();
    let output =
        example_command("quic_echo").args(flags()).args(["--port", &port]).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && message.lines().count() == 1, "{message}");
    assert!(message.contains("cannot bind 127.0.0.1:"), "{message}");
}

#[test]
fn aioquic_gets_its_streams_and_datagrams_back_through_loss_and_a_key_update() {
    let Some(python) = program("python3") else { return };
    if !Command::new(&python).args(["-c", "import aioquic"]).output().unwrap().status.success() {
        assert!(std::env::var_os("CI").is_none(), "aioquic is not installed, and CI skips nothing");
        return skip("aioquic is not installed");
    }
    let server = Example::start("quic_echo", &flags());
    let relay = Relay::lossy(server.address);
    let mut client = Command::new(python);
    client.args(["-c", include_str!("aioquic_client.py"), &relay.address.port().to_string()]);
    let output = client.arg(&AUTHORITY.file).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(relay.lost() > 0);
}
