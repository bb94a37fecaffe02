//! `http_hello` and `http_get`, run as their users run them.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Output;
use std::{fs, thread};

use crate::dialogue::post;
use crate::servers::read_until;
use support::{Example, example_command};

fn http_get(arguments: &[&str]) -> Output {
    example_command("http_get").args(arguments).output().unwrap()
}

#[test]
fn http_hello_serves_its_routes_on_one_connection() {
    let server = Example::start("http_hello", &[]);
    let mut client = server.connect();
    let get = |path| format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n");
    for (request, content_type, body) in [
        (get("/plaintext"), "text/plain", "Hello, World!"),
        (get("/json?a"), "application/json", r#"{"message":"Hello, World!"}"#),
        (get("/other"), "text/plain", "Hello, World!"),
        (post(1 << 20) + &"x".repeat(1 << 20), "application/octet-stream", &"x".repeat(1 << 20)),
    ] {
        client.write_all(request.as_bytes()).unwrap();
        let (head, mut received) = (read_until(&mut client, "\r\n\r\n"), vec![0; body.len()]);
        let expected = format!("content-type: {content_type}\r\ncontent-length: {}", body.len());
        assert!(head.starts_with(&format!("HTTP/1.1 200 OK\r\n{expected}\r\ndate: ")), "{head}");
        client.read_exact(&mut received).unwrap();
        assert!(received == body.as_bytes());
    }
    client.write_all(post((1 << 20) + 1).as_bytes()).unwrap();
    assert!(read_until(&mut client, "\r\n").starts_with("HTTP/1.1 413 "));
}

#[test]
fn http_hello_stops_at_a_signal_though_a_connection_idles() {
    let mut server = Example::start("http_hello", &[]);
    let mut client = server.connect();
    client.write_all(post(0).as_bytes()).unwrap();
    read_until(&mut client, "World!");
    server.process.signal("TERM");
    assert_eq!(client.read(&mut [0]).unwrap(), 0);
    assert!(server.process.exit_status().success());
}

#[test]
fn http_get_prints_the_body() {
    let server = Example::start("http_hello", &[]);
    for url in [format!("http://{}/json", server.address), format!("{}/json", server.address)] {
        let output = http_get(&[&url]);
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
        assert_eq!(output.stdout, br#"{"message":"Hello, World!"}"#);
    }
}

#[test]
fn http_get_fetches_over_tls_only_from_a_server_that_it_trusts() {
    let folder = tempfile::tempdir().unwrap();
    let save = |name: &str, pem: String| {
        fs::write(folder.path().join(name), pem).unwrap();
        folder.path().join(name).display().to_string()
    };
    let [ours, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    let (cert, key) =
        (save("cert", ours.cert.pem()), save("key", ours.signing_key.serialize_pem()));
    let server = Example::start("http_hello", &["--tls-cert", &cert, "--tls-key", &key]);
    let url = format!("https://{}/plaintext", server.address);
    assert_eq!(http_get(&["--ca", &cert, &url]).stdout, b"Hello, World!");
    let refused = http_get(&["--ca", &save("other", other.cert.pem()), &url]);
    let error = String::from_utf8(refused.stderr).unwrap();
    assert!(
        !refused.status.success() && error.lines().count() == 1 && error.contains("certificate"),
        "{error}"
    );
}

#[test]
fn http_get_fails_with_one_line_that_names_the_cause() {
    let assert_fails = |url: &str, printed: &str, cause: &str| {
        let output = http_get(&[url]);
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(!output.status.success() && output.stdout == printed.as_bytes());
        assert!(error.lines().count() == 1 && error.contains(cause), "{error}");
    };
    for (response, printed, cause) in [
        ("HTTP/1.1 404 Not Found\r\nContent-Length: 4\r\n\r\nnope", "nope", "404 Not Found"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart", "part", "cut short"),
        ("", "", "closed before a response"),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        let server = thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            read_until(&mut stream, "\r\n\r\n");
            stream.write_all(response.as_bytes()).unwrap();
        });
        assert_fails(&url, printed, cause);
        server.join().unwrap();
    }
    assert_fails("ftp://127.0.0.1/", "", "not an http or https URL");
}
