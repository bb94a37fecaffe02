//! Other people's clients and servers, over real sockets.

use std::convert::Infallible;
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use bytes::Bytes;
use http_body_util::Full;
use hyper_util::rt::{TokioExecutor, TokioIo};

use support::authority::Authority;
use support::{Example, Process, eventually, example_command, program};

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn curl_gets_http2_by_prior_knowledge_by_upgrade_and_by_alpn() {
    let Some(curl) = program("curl") else { return };
    let authority = Authority::new();
    let issued = authority.issue("localhost");
    let secure = Example::start(
        "http_hello",
        &["--tls-cert", issued.chain.to_str().unwrap(), "--tls-key", issued.key.to_str().unwrap()],
    );
    let plain = Example::start("http_hello", &[]);
    let (http, https) = (
        format!("http://{}/", plain.address),
        format!("https://localhost:{}/", secure.address.port()),
    );
    let cases = [
        ("--http2-prior-knowledge", &http, "2"),
        ("--http2", &http, "2"),
        ("--http2", &https, "2"),
        ("--http1.1", &https, "1.1"),
    ];
    for (flag, url, version) in cases {
        let flags = ["-sS", "--noproxy", "*", "-w", " %{http_version}", flag, url, "--cacert"];
        assert_eq!(
            output(Command::new(&curl).args(flags).arg(&authority.file)),
            format!("Hello, World! {version}")
        );
    }
    assert_eq!(
        output(example_command("http_get").args(["--http2", &https, "--ca"]).arg(&authority.file)),
        "Hello, World!"
    );
}

#[test]
fn nghttp_and_h2load_work() {
    let (Some(nghttp), Some(h2load)) = (program("nghttp"), program("h2load")) else { return };
    let server = Example::start("http_hello", &[]);
    let url = format!("http://{}/json", server.address);
    assert_eq!(
        output(Command::new(nghttp).args(["--continuation", "--padding=100", &url])),
        r#"{"message":"Hello, World!"}"#
    );
    let report = output(Command::new(h2load).args(["-n2000", "-c4", "-m200", &url]));
    assert!(report.contains("2000 succeeded, 0 failed"), "{report}");
}

#[test]
fn the_h2_crate_uploads_and_downloads_on_many_streams_at_once() {
    let server = Example::start("http_hello", &[]);
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let socket = tokio::net::TcpStream::connect(server.address).await.unwrap();
        let (client, connection) = h2::client::handshake(socket).await.unwrap();
        tokio::spawn(connection);
        let echoes = (0..8u8).map(|nth| {
            let (client, body) = (client.clone(), Bytes::from(vec![nth; 1 << 20]));
            tokio::spawn(async move {
                let request = http::Request::post("http://localhost/").body(()).unwrap();
                let (response, mut upload) =
                    client.ready().await.unwrap().send_request(request, false).unwrap();
                upload.send_data(body.clone(), true).unwrap();
                let (mut download, mut echoed) = (response.await.unwrap().into_body(), Vec::new());
                while let Some(data) = download.data().await.transpose().unwrap() {
                    download.flow_control().release_capacity(data.len()).unwrap();
                    echoed.extend_from_slice(&data);
                }
                echoed == body
            })
        });
        for echo in echoes.collect::<Vec<_>>() {
            assert!(echo.await.unwrap());
        }
    });
}

#[test]
fn our_client_downloads_from_nghttpd() {
    let Some(nghttpd) = program("nghttpd") else { return };
    let (folder, content) = (tempfile::tempdir().unwrap(), "0123456789".repeat(300_000));
    std::fs::write(folder.path().join("file"), &content).unwrap();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let flags =
        ["--no-tls", "--address=127.0.0.1", "--trailer=done: yes", &address.port().to_string()];
    let _server = Process::spawn(Command::new(nghttpd).args(flags).current_dir(folder.path()));
    eventually("nghttpd listens", || TcpStream::connect(address).is_ok());
    assert!(
        output(example_command("http_get").args(["--http2", &format!("http://{address}/file")]))
            == content
    );
}

#[test]
fn our_client_downloads_from_hyper() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}/path", listener.local_addr().unwrap());
    runtime.spawn(async move {
        let service = hyper::service::service_fn(async |request: http::Request<_>| {
            Ok::<_, Infallible>(http::Response::new(Full::<Bytes>::from(
                request.uri().path().repeat(200_000),
            )))
        });
        let socket = TokioIo::new(listener.accept().await.unwrap().0);
        hyper::server::conn::http2::Builder::new(TokioExecutor::new())
            .serve_connection(socket, service)
            .await
    });
    assert!(output(example_command("http_get").args(["--http2", &url])) == "/path".repeat(200_000));
}
