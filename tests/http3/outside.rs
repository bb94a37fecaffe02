//! Other implementations: ngtcp2, aioquic, Chromium, and `h3` on quinn. Each also with packets lost,
//! new keys and a new address, as far as it can.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::process::{Command, Stdio};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::{Buf, Bytes};
use http_body_util::{BodyExt, Full};
use netcore::quic::QuicConnection;
use netcore_http::Version;
use netcore_http::client::{Body, Client};
use netcore_http::web::{Config, RunningServer, WebServer};
use netcore_http2::Http2;
use netcore_http3::Http3;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use support::chromium::Chromium;
use support::{PATIENCE, Process, eventually, program};
use tokio::runtime::Runtime;

use crate::content;
use crate::quinn_peer::{KEYS, Sender, connect, provider};

const SIZE: usize = 1 << 20;

/// Our server, on two workers.
struct Ours(RunningServer, SocketAddr);

impl Ours {
    fn start() -> Self {
        let web = WebServer::new()
            .config(Config::new().workers(2).tls(&KEYS.1.chain, &KEYS.1.key))
            .get("/", async |request| format!("{:?} {}", request.version(), request.is_secure()))
            .get("/port", async |request| request.peer_address().map(|peer| peer.to_string()))
            .post("/echo", async |request| request.bytes().await);
        let server = web.protocol(Http2::new()).protocol(Http3::new()).bind("127.0.0.1:0").unwrap();
        let address = server.local_address().socket_addr().unwrap();
        Self(server, address)
    }
}

impl Drop for Ours {
    fn drop(&mut self) {
        let _ = self.0.shut_down(Duration::ZERO);
    }
}

fn runtime() -> Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

/// Passes one client's datagrams to `server` and back, and loses three in a hundred each way.
fn lossy_path(runtime: &Runtime, server: SocketAddr) -> SocketAddr {
    let socket = runtime.block_on(tokio::net::UdpSocket::bind("127.0.0.1:0")).unwrap();
    let address = socket.local_addr().unwrap();
    runtime.spawn(async move {
        let (mut buffer, mut client, mut state) = (vec![0; 1 << 16], server, 1u32);
        while let Ok((length, from)) = socket.recv_from(&mut buffer).await {
            state = state.wrapping_mul(1_103_515_245).wrapping_add(12_345);
            client = if from == server { client } else { from };
            if (state >> 16) % 100 >= 3 {
                let _ = socket
                    .send_to(&buffer[..length], if from == server { client } else { server })
                    .await;
            }
        }
    });
    address
}

#[test]
fn ngtcp2s_client_is_served_also_with_loss_new_keys_and_a_new_address() {
    let Some(gtlsclient) = program("gtlsclient") else { return };
    let (server, folder) = (Ours::start(), tempfile::tempdir().unwrap());
    let (upload, port) = (folder.path().join("upload"), server.1.port().to_string());
    fs::write(&upload, content(SIZE)).unwrap();
    let run = |path: &str, flags: &[&str]| {
        let mut command = Command::new(&gtlsclient);
        command.args([
            "--exit-on-all-streams-close",
            "--no-quic-dump",
            "--no-http-dump",
            "--download",
        ]);
        command.arg(folder.path()).args(flags).args([
            "127.0.0.1",
            &port,
            &format!("https://localhost/{path}"),
        ]);
        String::from_utf8_lossy(&command.output().unwrap().stderr).into_owned()
    };
    assert_eq!(run("port", &["-n", "300"]).matches("[:status: 200]").count(), 300);
    let hardships: [(&[&str], &str); 4] = [
        (&[], "[:status: 200]"),
        (&["--rx-loss=0.03", "--tx-loss=0.03"], "Simulated incoming packet loss"),
        (&["--key-update=1ms", "--delay-stream=20ms"], "key update confirmed"),
        (&["--change-local-addr=200ms", "--delay-stream=400ms"], "succeeded"),
    ];
    for (flags, proof) in hardships {
        let log = run("echo", &[flags, &["-m", "POST", "-d", upload.to_str().unwrap()]].concat());
        assert!(fs::read(folder.path().join("echo")).unwrap() == content(SIZE), "{flags:?}");
        assert!(log.contains(proof), "{flags:?}");
        fs::remove_file(folder.path().join("echo")).unwrap();
    }
}

const AIOQUIC: &str = r#"
import socket, sys, time
from aioquic.h3.connection import H3Connection
from aioquic.h3.events import DataReceived
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection

server = ("127.0.0.1", int(sys.argv[1]))
quic = QuicConnection(configuration=QuicConfiguration(alpn_protocols=["h3"], cafile=sys.argv[2], server_name="localhost"))
quic.connect(server, time.time())
http = H3Connection(quic)

def new_socket():
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    udp.settimeout(0.01)
    return udp

def ask(method, path, body=b""):
    stream, answer, deadline = quic.get_next_available_stream_id(), b"", time.time() + 60
    fields = [(b":method", method), (b":scheme", b"https"), (b":authority", b"localhost"), (b":path", path)]
    http.send_headers(stream, fields + [(b"x-same", b"every time")], end_stream=not body)
    if body:
        http.send_data(stream, body, end_stream=True)
    while time.time() < deadline:
        for datagram, _ in quic.datagrams_to_send(time.time()):
            udp.sendto(datagram, server)
        try:
            quic.receive_datagram(udp.recv(65536), server, time.time())
        except TimeoutError:
            pass
        if quic.get_timer() <= time.time():
            quic.handle_timer(time.time())
        for event in iter(quic.next_event, None):
            for part in http.handle_event(event):
                answer += part.data if isinstance(part, DataReceived) else b""
                if part.stream_ended:
                    return answer
    sys.exit("no answer came")

udp, body = new_socket(), bytes(range(256)) * 800
assert all(ask(b"GET", b"/") == b"HTTP/3.0 true" for _ in range(20))
quic.request_key_update()
assert ask(b"POST", b"/echo", body) == body
udp = new_socket()
quic.change_connection_id()
assert ask(b"POST", b"/echo", body) == body
print(any(ask(b"GET", b"/port").decode() == "%s:%d" % udp.getsockname() for _ in range(50)))
"#;

#[test]
fn aioquic_is_served_also_with_loss_new_keys_and_a_new_address() {
    let (server, runtime) = (Ours::start(), runtime());
    // Behind the lossy path, the server sees only that path's address.
    for (address, sees_the_move) in
        [(server.1, "True\n"), (lossy_path(&runtime, server.1), "False\n")]
    {
        let Some(mut python) = crate::python_with("aioquic") else { return };
        let output = python
            .args(["-c", AIOQUIC, &address.port().to_string()])
            .arg(&KEYS.0.file)
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            sees_the_move,
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}

#[test]
fn chromium_fetches_and_uploads_also_with_loss() {
    let (server, runtime) = (Ours::start(), runtime());
    let addresses = [server.1, lossy_path(&runtime, server.1)];
    let Some(mut browser) = Chromium::start_with_quic(&addresses, &KEYS.1.public_key_hash) else {
        return;
    };
    for address in addresses {
        let tab = browser.open_https(address);
        let script = r#"(async () => {
            const body = "0123456789".repeat(50000), text = async (...request) => (await fetch(...request)).text();
            const many = await Promise.all(Array.from({ length: 150 }, (_, nth) => text("/?" + nth)));
            window.results = [...new Set(many), await text("/echo", { method: "POST", body }) == body];
        })()"#;
        browser.evaluate(&tab, script);
        browser.wait_for(&tab, "!!window.results");
        assert_eq!(browser.evaluate(&tab, "results").to_string(), r#"["HTTP/3.0 true",true]"#);
    }
}

#[test]
fn the_h3_crate_keeps_its_connection_through_new_keys_and_many_new_addresses() {
    let server = Ours::start();
    runtime().block_on(async {
        let (endpoint, connection) = connect(server.1).await.unwrap();
        let mut sender = Sender::on(connection.clone()).await.unwrap();
        let mut ask = async |request: http::request::Builder, body: Vec<u8>| {
            let request =
                request.body(Full::from(body).map_err(|never| match never {}).boxed_unsync());
            sender.send(request.unwrap()).await.unwrap().collect().await.unwrap().to_bytes()
        };
        // The system gives about every other address to the worker that does not have the connection.
        for _ in 0..12 {
            assert!(
                ask(http::Request::post("https://localhost/echo"), content(50_000)).await
                    == content(50_000)
            );
            // The server believes an address once it has proven it.
            let (own, start) =
                (endpoint.local_addr().unwrap().to_string(), std::time::Instant::now());
            while ask(http::Request::get("https://localhost/port"), Vec::new()).await != own {
                assert!(start.elapsed() < PATIENCE, "the server never saw {own}");
            }
            connection.force_key_update();
            endpoint.rebind(UdpSocket::bind("127.0.0.1:0").unwrap()).unwrap();
        }
    });
}

/// Our client, and the connections that it makes.
fn our_client() -> (Client, mpsc::Receiver<QuicConnection>) {
    let (made, connections) = mpsc::channel();
    let builder =
        Client::builder().no_proxy().tls(KEYS.0.client()).protocol(Http3::new().prior_knowledge());
    let note = move |pipeline: &mut netcore::Pipeline<'_>| {
        _ = made.send(QuicConnection::of(pipeline.channel()).unwrap())
    };
    (builder.connection_handler(note).build().unwrap(), connections)
}

/// Runs `exchange` on one connection: as it is, with new keys, and from a new address.
fn through_changes(exchange: impl Fn(&Client)) {
    let (client, connections) = our_client();
    exchange(&client);
    let connection = connections.recv_timeout(PATIENCE).unwrap();
    connection.update_keys();
    exchange(&client);
    connection.rebind("127.0.0.1:0").wait().unwrap();
    exchange(&client);
    assert!(connections.try_recv().is_err(), "it needed another connection");
}

#[test]
fn our_client_downloads_from_ngtcp2s_server_also_with_loss_new_keys_and_a_new_address() {
    let Some(gtlsserver) = program("gtlsserver") else { return };
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("file"), content(SIZE)).unwrap();
    for flags in
        [&["--send-trailers"][..], &["--rx-loss=0.03", "--tx-loss=0.03", "--validate-addr"]]
    {
        let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
        let mut command = Command::new(&gtlsserver);
        command.args(flags).args(["-q", "-d"]).arg(folder.path()).args(["127.0.0.1", &port]);
        let _server =
            Process::spawn(command.args([&KEYS.1.key, &KEYS.1.chain]).stderr(Stdio::null()));
        let url = format!("https://localhost:{port}/file");
        eventually("it listens", || our_client().0.head(&*url).send().wait().is_ok());
        through_changes(|client| {
            let response = client.get(&*url).send().wait().unwrap();
            assert_eq!(response.version(), Version::HTTP_3);
            assert!(response.bytes().wait().unwrap() == content(SIZE));
            (0..5).for_each(|_| {
                assert_eq!(client.get(format!("{url}/absent")).send().wait().unwrap().status(), 404)
            });
        });
    }
}

/// `h3` on quinn, which sends each request's body back.
fn h3_server(runtime: &Runtime) -> SocketAddr {
    let (chain, key) =
        (CertificateDer::from_pem_file(&KEYS.1.chain), PrivateKeyDer::from_pem_file(&KEYS.1.key));
    let builder = rustls::ServerConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let mut tls = builder.with_single_cert(vec![chain.unwrap()], key.unwrap()).unwrap();
    tls.alpn_protocols = vec![b"h3".into()];
    let crypto = quinn::crypto::rustls::QuicServerConfig::try_from(tls).unwrap();
    let _inside = runtime.enter();
    let config = quinn::ServerConfig::with_crypto(Arc::new(crypto));
    let endpoint = quinn::Endpoint::server(config, ([127, 0, 0, 1], 0).into()).unwrap();
    let address = endpoint.local_addr().unwrap();
    let serve = async |incoming: quinn::Incoming| {
        let quic = h3_quinn::Connection::new(incoming.await.ok()?);
        let mut connection = h3::server::Connection::<_, Bytes>::new(quic).await.ok()?;
        while let Some(request) = connection.accept().await.ok()? {
            let (_, mut stream) = request.resolve_request().await.ok()?;
            stream.send_response(http::Response::new(())).await.ok()?;
            while let Some(mut data) = stream.recv_data().await.ok()? {
                stream.send_data(data.copy_to_bytes(data.remaining())).await.ok()?;
            }
            stream.finish().await.ok()?;
        }
        Some(())
    };
    runtime.spawn(async move {
        while let Some(incoming) = endpoint.accept().await {
            tokio::spawn(serve(incoming));
        }
    });
    address
}

#[test]
fn our_client_streams_both_ways_with_the_h3_crate_also_with_loss_new_keys_and_a_new_address() {
    let runtime = runtime();
    let server = h3_server(&runtime);
    for address in [server, lossy_path(&runtime, server)] {
        through_changes(|client| {
            let call = client.post(format!("https://localhost:{}/", address.port()));
            let response = call.body(Body::from(content(SIZE))).send().wait().unwrap();
            assert!(response.bytes().wait().unwrap() == content(SIZE));
        });
    }
}
