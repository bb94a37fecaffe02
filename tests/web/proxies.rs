//! The server behind a reverse proxy.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use http::Version;
use netcore::task::sleep;
use netcore::testing::EmbeddedChannel;
use netcore_http::h1::ServerCodec;
use netcore_http::web::{Event, Response, WebServer};
use support::{PATIENCE, Process, eventually, program};

use crate::client::Site;

fn events() -> WebServer {
    WebServer::new()
        .get("/events", async |_| {
            Response::events(async |events| {
                events.send(Event::data("first")).await;
                sleep(Duration::from_secs(100)).await;
                events.send(Event::data("second")).await;
                std::future::pending().await
            })
        })
        .get("/by-hand", async |_| {
            let stream = Response::writer(async |body| {
                body.send("data: first\n\n").await;
                std::future::pending().await
            });
            stream.with_header("content-type", "text/event-stream")
        })
}

#[test]
fn nginx_passes_an_event_on_at_once() {
    let Some(nginx) = program("nginx") else { return };
    let (site, folder) = (Site::start(Version::HTTP_11, events()), tempfile::tempdir().unwrap());
    let socket = folder.path().join("nginx.sock");
    let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path .;"));
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}}
        http {{ access_log off; {} server {{ listen unix:{}; location / {{ proxy_pass http://{}; }} }} }}",
        scratch.concat(),
        socket.display(),
        site.address,
    );
    std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let _nginx = Process::spawn(
        Command::new(nginx).args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path()),
    );
    eventually("nginx listens", || UnixStream::connect(&socket).is_ok());
    for path in ["/events", "/by-hand"] {
        let mut client = UnixStream::connect(&socket).unwrap();
        // Shorter than nginx's own wait, at whose end it would send what it has held back.
        client.set_read_timeout(Some(PATIENCE / 2)).unwrap();
        write!(client, "GET {path} HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        assert!(
            BufReader::new(client).lines().map(Result::unwrap).any(|line| line == "data: first")
        );
    }
}

#[test]
fn a_quiet_event_stream_sends_a_comment_every_fifteen_seconds() {
    let application = events().build().unwrap();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        application.install(pipeline.add_last("http", ServerCodec::new()))
    });
    channel.write_inbound_bytes("GET /events HTTP/1.1\r\nHost: a\r\n\r\n");
    assert!(channel.read_outbound_bytes().ends_with(b"data: first\n\n\r\n"));
    let mut heard = Vec::new();
    for second in 1..=120 {
        channel.advance(Duration::from_secs(1));
        let bytes = channel.read_outbound_bytes();
        heard.extend(
            str::from_utf8(&bytes).unwrap().lines().nth(1).map(|line| format!("{second} {line}")),
        );
    }
    assert_eq!(
        heard,
        ["15 :", "30 :", "45 :", "60 :", "75 :", "90 :", "100 data: second", "115 :"]
    );
}
