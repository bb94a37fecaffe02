//! Configuration, logging, stopping, and running with no server at all.

use std::io::{Read, Write};
use std::process::{Command, Output};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use http::Version;
use http_body_util::BodyExt;
use netcore::task::blocking;
use netcore::testing::EmbeddedChannel;
use netcore_http::h1::ServerCodec;
use netcore_http::web::{Config, Env, WebServer};
use netcore_http2::{Http2, Http2Options};
use parking_lot::Mutex;

use crate::client::{Site, whole};
use support::authority::Authority;
use support::{PATIENCE, connect, eventually, program};

/// `/slow` blocks a thread of the pool until the gate is dropped, and says when it has begun.
fn gated() -> (WebServer, mpsc::Receiver<()>, mpsc::Sender<()>) {
    let ((begin, begun), (gate, wait)) = (mpsc::channel(), mpsc::channel::<()>());
    let wait = Arc::new(Mutex::new(wait));
    let web = WebServer::new().get("/", async |_| "quick").get("/slow", async move |_| {
        let (begin, wait) = (begin.clone(), wait.clone());
        blocking(move || (begin.send(()), wait.lock().recv())).await.map(drop)?;
        Ok("slow")
    });
    (web, begun, gate)
}

on_every_version! {
    fn fifty_blocking_requests_hold_up_no_other(version) {
        let (web, begun, gate) = gated();
        let site = Site::start(version, web);
        let slow = [(); 50].map(|()| site.runtime.spawn(site.begin("GET /slow", &[], whole(""))));
        (0..50).for_each(|_| begun.recv_timeout(PATIENCE).unwrap());
        assert_eq!(site.get("/").text(), "quick");
        drop(gate);
        assert!(slow.into_iter().all(|reply| site.wait(reply).unwrap().unwrap().status() == 200));
    }

    fn a_graceful_stop_finishes_the_request_in_flight(version) {
        let (web, begun, gate) = gated();
        let site = Site::start(version, web);
        let reply = site.runtime.spawn(site.begin("GET /slow", &[], whole("")));
        begun.recv_timeout(PATIENCE).unwrap();
        let server = site.server.clone().unwrap();
        let stopping = std::thread::spawn(move || server.shut_down(PATIENCE));
        eventually("it stops accepting", || !site.server.as_ref().unwrap().listener().is_open());
        drop(gate);
        assert_eq!(site.wait(site.wait(reply).unwrap().unwrap().collect()).unwrap().to_bytes(), "slow");
        stopping.join().unwrap().unwrap();
    }

    fn connections_beyond_the_cap_are_closed_until_one_leaves(version) {
        let site = Site::configured(version, gated().0, Config::new().max_connections(1));
        // It is on TCP, so HTTP/3 is seen to share the count.
        let mut holder = site.connect();
        holder.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        holder.read_exact(&mut [0]).unwrap();
        assert!(site.try_send("GET /", &[], whole("")).is_err());
        drop(holder);
        eventually("there is room", || site.try_send("GET /", &[], whole("")).is_ok());
    }
}

#[test]
fn a_configuration_file_sets_limits_and_tls_and_the_port_comes_from_the_environment() {
    let Some(curl) = program("curl") else { return };
    let (authority, file) = (Authority::new(), tempfile::NamedTempFile::new().unwrap());
    let issued = authority.issue("localhost");
    let settings = serde_json::json!({ "port": 1, "max_body_bytes": 3, "idle_timeout": 7.5, "tls": { "certificate": issued.chain, "key": issued.key } });
    std::fs::write(&file, format!("\u{feff}{settings}")).unwrap();
    let config =
        Config::from_file(&file).unwrap().with_env(&Env::default().fork([("PORT", 0)])).unwrap();
    let web = WebServer::new().post("/", async |req| {
        Ok(format!("{} {:?} {}", req.text().await?, req.version(), req.is_secure()))
    });
    let http2 = Http2::with_options(&Http2Options::new().linger_timeout(PATIENCE));
    let server = web.config(config).protocol(http2).start().unwrap();
    let address = server.local_address().socket_addr().unwrap();
    assert!(address.ip().is_loopback() && address.port() > 1);
    for (body, expected) in
        [("abc", "abc HTTP/2.0 true"), ("abcd", "over the limit of 3 bytes in the body")]
    {
        let url = format!("https://localhost:{}/", address.port());
        let output = Command::new(&curl)
            .args(["-sS", "--noproxy", "*", "-d", body, &url, "--cacert"])
            .arg(&authority.file)
            .output();
        let Output { stdout, stderr, .. } = output.unwrap();
        assert_eq!(String::from_utf8([stdout, stderr].concat()).unwrap(), expected);
    }
    server.shut_down(Duration::ZERO).unwrap();

    std::fs::write(&file, r#"{ "prot": 80 }"#).unwrap();
    assert!(Config::from_file(&file).unwrap_err().to_string().contains("prot"));
}

#[test]
fn an_application_runs_in_a_pipeline_of_ones_own() {
    let application =
        WebServer::new().get("/", async |_| netcore::task::sleep(PATIENCE).await).build().unwrap();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        application.install(pipeline.add_last("http", ServerCodec::new()))
    });
    channel.write_inbound_bytes("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    assert_eq!(channel.read_outbound_bytes(), "");
    channel.advance(PATIENCE);
    assert!(channel.read_outbound_bytes().starts_with(b"HTTP/1.1 200"));
}

#[test]
fn a_half_written_request_does_not_keep_a_stop_past_its_deadline() {
    let site =
        Site::start(Version::HTTP_11, WebServer::new().post("/", async |req| req.bytes().await));
    let mut client = connect(site.address);
    client
        .write_all(
            b"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n",
        )
        .unwrap();
    client.read_exact(&mut [0; 25]).unwrap();
    site.server.as_ref().unwrap().shut_down(Duration::from_millis(20)).unwrap();
    assert!(!client.read(&mut [0]).is_ok_and(|length| length > 0));
}

#[test]
fn behind_a_load_balancer_a_request_knows_its_client() {
    let web = WebServer::new()
        .on_connection(|pipeline| {
            _ = pipeline.add_last("proxy", netcore::codec::ProxyDecoder::new())
        })
        .get("/", async |req| req.peer_address().map(|client| client.to_string()));
    let site = Site::start(Version::HTTP_11, web);
    let mut balancer = connect(site.address);
    balancer
        .write_all(b"PROXY TCP4 192.0.2.7 192.0.2.1 4711 80\r\nGET / HTTP/1.0\r\n\r\n")
        .unwrap();
    assert!(std::io::read_to_string(balancer).unwrap().ends_with("\r\n\r\n192.0.2.7:4711"));
}
