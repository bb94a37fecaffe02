//! `--http3` on the example programs.

use std::process::Stdio;

use bytes::Bytes;
use futures_util::stream;
use netcore_http::Version;
use netcore_http::client::{Body, Client};
use netcore_http2::Http2;
use netcore_http3::Http3;
use support::{Example, example_command};

use crate::quinn_peer::{KEYS, flags};

fn url(port: u16, path: &str) -> String {
    format!("https://localhost:{port}{path}")
}

fn http_get(arguments: &[&str]) -> Result<String, String> {
    let output =
        example_command("http_get").arg("--ca").arg(&KEYS.0.file).args(arguments).output().unwrap();
    let [out, error] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() { Ok(out) } else { Err(error) }
}

#[test]
fn each_http_server_announces_http3_answers_on_it_and_stops_in_good_order() {
    let (folder, behind) = (tempfile::tempdir().unwrap(), Example::start("http_hello", &[]));
    let (to, database) =
        (format!("http://{}", behind.address), format!("sqlite://{}/db", folder.path().display()));
    let servers: [(&str, &[&str], &str, &str); 5] = [
        ("http_hello", &[], "/plaintext", "Hello, World!"),
        ("web_hello", &[], "/plaintext", "Hello, World!"),
        ("reverse_proxy", &["--to", &to], "/plaintext", "Hello, World!"),
        ("todos", &["--database", &database], "/todos", "[]"),
        ("mounted", &[], "/axum/hello", "Hello"),
    ];
    let builder = || Client::builder().no_proxy().tls(KEYS.0.client());
    for (name, own, path, expected) in servers {
        let mut server = Example::start(name, &[own, &flags()].concat());
        let (port, address) = (server.address.port(), url(server.address.port(), path));
        for on_tcp in [builder(), builder().protocol(Http2::new())] {
            let response = on_tcp.build().unwrap().get(&*address).send().wait().unwrap();
            assert_eq!(
                response.headers().get_str("alt-svc"),
                Some(&*format!("h3=\":{port}\"; ma=86400")),
                "{name}"
            );
        }
        assert!(http_get(&["--http3", &address]).unwrap().contains(expected), "{name}");
        server.process.signal("TERM");
        assert!(server.process.exit_status().success(), "{name}");
    }
}

#[test]
fn the_gateway_announces_its_own_port_and_not_that_of_the_server_behind_it() {
    let behind = netcore_http::web::WebServer::new().get("/", async |_| {
        netcore_http::web::Response::new(http::StatusCode::OK).with_header("alt-svc", r#"h3=":9""#)
    });
    let loops = netcore::EventLoopGroup::new(1).unwrap();
    let behind = behind.bind_on(&loops, &loops, "127.0.0.1:0").unwrap();
    let to = format!("http://{}", behind.local_address().unwrap());
    let gateway = Example::start("reverse_proxy", &[&["--to", &to][..], &flags()].concat());
    let (client, port) =
        (Client::builder().no_proxy().tls(KEYS.0.client()), gateway.address.port());
    let response = client.build().unwrap().get(url(port, "/")).send().wait().unwrap();
    assert_eq!(response.headers().get_str("alt-svc"), Some(&*format!("h3=\":{port}\"; ma=86400")));
}

#[test]
fn a_flag_that_cannot_work_gets_one_clear_line() {
    let output = example_command("web_hello").args(["--port", "0", "--http3"]).output().unwrap();
    assert!(
        !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("--tls-cert")
    );
    let on_tcp_only = Example::start("http_hello", &flags()[1..]);
    let address = url(on_tcp_only.address.port(), "/");
    for (arguments, cause) in [
        (&["--http3", &address][..], "refused"),
        (&["--http3", "http://localhost/"], "--http3 needs an https URL"),
        (&["--http3", "--proxy", "http://localhost:1", &address], "cannot be used with"),
    ] {
        let error = http_get(arguments).unwrap_err();
        assert!(error.contains(cause) && error.lines().count() == 1, "{error}");
    }
}

/// `NETCORE_STREAM_MIB` says how much, for a longer run.
#[test]
fn a_large_stream_each_way_stays_in_flat_memory() {
    let mebibytes: usize =
        std::env::var("NETCORE_STREAM_MIB").map_or(96, |text| text.parse().unwrap());
    let mut showcase = example_command("showcase");
    let server =
        Example::from_command(showcase.args(["--port", "0"]).args(flags()).stderr(Stdio::null()));
    let client =
        Client::builder().no_proxy().tls(KEYS.0.client()).protocol(Http3::new().prior_knowledge());
    let piece = Bytes::from(vec![7; 1 << 16]);
    let pieces =
        stream::iter(std::iter::repeat_n(piece, 16 * mebibytes).map(Ok::<_, std::io::Error>));
    let call = client
        .build()
        .unwrap()
        .post(url(server.address.port(), "/echo"))
        .body(Body::stream(pieces));
    let (mut response, mut echoed) = (call.send().wait().unwrap(), 0);
    while let Some(piece) = response.chunk().wait().unwrap() {
        echoed += piece.len();
    }
    assert_eq!((response.version(), echoed), (Version::HTTP_3, mebibytes << 20));
    let peak = server.process.peak_resident_kib().unwrap_or(0);
    assert!(peak < 64 << 10, "the server had {peak} KiB");
}
