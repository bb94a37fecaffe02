//! The `showcase` example behind a real nginx that ends TLS, set up as the manual says.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::{Value, json};
use socket2::{Domain, Socket, Type};
use support::authority::Authority;
use support::{Example, PATIENCE, Process, eventually, example_command, program};
use tungstenite::client::IntoClientRequest;

use crate::postgres::free_port;

/// It is on the loopback interface too, and is not the proxy's address.
const CLIENT: &str = "127.0.0.2";

fn connect(address: SocketAddr, authority: &Authority) -> StreamOwned<ClientConnection, TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(CLIENT.parse().unwrap(), 0).into()).unwrap();
    socket.connect(&address.into()).unwrap();
    // Shorter than nginx's own wait, at whose end it would send what it has held back.
    socket.set_read_timeout(Some(PATIENCE / 2)).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&authority.file).unwrap()).unwrap();
    #[allow(deprecated, reason = "the client needs no post-quantum key exchange")]
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = Arc::new(config.with_root_certificates(roots).with_no_client_auth());
    StreamOwned::new(
        ClientConnection::new(config, "localhost".try_into().unwrap()).unwrap(),
        socket.into(),
    )
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "it needs a second loopback address")]
fn the_client_the_scheme_the_cookie_events_and_websockets_are_right() {
    let Some(nginx) = program("nginx") else { return };
    let flags = ["--port", "0", "--workers", "1", "--trust-proxy", "127.0.0.1/32"];
    let server =
        Example::from_command(example_command("showcase").args(flags).stderr(Stdio::null()));
    let (authority, folder) = (Authority::new(), tempfile::tempdir().unwrap());
    let (issued, address) =
        (authority.issue("localhost"), SocketAddr::from(([127, 0, 0, 1], free_port())));
    let manual = include_str!("../../docs/deployment.md");
    let location = manual.split("```").find_map(|block| block.strip_prefix("nginx\n")).unwrap();
    let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path .;"));
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}}
        http {{ access_log off; {}
            server {{ listen {address} ssl; ssl_certificate {}; ssl_certificate_key {}; {} }} }}",
        scratch.concat(),
        issued.chain.display(),
        issued.key.display(),
        location.replace("127.0.0.1:3000", &server.address.to_string()),
    );
    std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let _nginx = Process::spawn(
        Command::new(nginx).args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path()),
    );
    eventually("nginx listens", || TcpStream::connect(address).is_ok());

    let host = format!("localhost:{}", address.port());
    let get = |path: &str| {
        let forged = "X-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: http\r\n\
                      X-Forwarded-Host: forged.test\r\nForwarded: for=192.0.2.2;proto=http";
        let mut stream = connect(address, &authority);
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {host}\r\n{forged}\r\n\r\n").unwrap();
        BufReader::new(stream)
    };
    let whole = |path| {
        let mut reply = String::new();
        get(path).read_to_string(&mut reply).unwrap();
        reply
    };
    let seen: Value =
        serde_json::from_str(whole("/inspect").split_once("\r\n\r\n").unwrap().1).unwrap();
    assert_eq!(
        json!([seen["client"], seen["scheme"], seen["host"]]),
        json!([CLIENT, "https", host])
    );
    let counter = whole("/counter");
    assert!(
        counter.lines().any(|line| line.starts_with("set-cookie") && line.contains("Secure")),
        "{counter}"
    );
    assert!(get("/events").lines().map(Result::unwrap).any(|line| line == "data: 1"));

    let open = |origin: &str| {
        let mut request = format!("wss://{host}/ws/room").into_client_request().unwrap();
        request.headers_mut().insert("origin", origin.parse().unwrap());
        tungstenite::client(request, connect(address, &authority))
            .map_err(|error| error.to_string())
    };
    let (mut socket, _) = open(&format!("https://{host}")).unwrap();
    socket.send("hello".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "hello".into());
    assert!(open("https://other.test").unwrap_err().contains("403"));
}
