//! Other people's clients against our server, and our client against their servers.

use std::convert::Infallible;
use std::fs;
use std::os::unix::net::UnixStream;
use std::process::Command;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::TokioIo;
use netcore::{Address, Channel, EventLoopGroup};
use netcore_http::client::Caller;
use netcore_http::{BodyEnd, Headers, Method, Request, RequestHead, Response};

use crate::servers::{Server, calling};
use support::{Process, eventually, program};

fn text() -> String {
    (0..100_000).map(|n| format!("line {n}\n")).collect()
}

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn curl_uploads_and_downloads_in_every_framing_and_coding() {
    let Some(curl) = program("curl") else { return };
    let (server, file) = (Server::echo(), tempfile::NamedTempFile::new().unwrap());
    fs::write(&file, text()).unwrap();
    let curl = || {
        let mut command = Command::new(&curl);
        command.args(["-qsS", "--noproxy", "*", "--max-time", "60", "--expect100-timeout", "100"]);
        command
    };
    let mut variants = vec![
        vec!["-H", "Expect: 100-continue"],
        vec!["-H", "Transfer-Encoding: chunked"],
        vec!["--http1.0"],
        vec!["--request-target", "http://example.test/absolute"],
        vec!["--compressed", "-H", "Accept-Encoding: gzip"],
        vec!["--compressed", "-H", "Accept-Encoding: deflate"],
    ];
    let features = output_of(curl().arg("--version"));
    for (feature, flags) in [
        ("brotli", vec!["--compressed", "-H", "Accept-Encoding: br"]),
        ("zstd", vec!["--compressed", "-H", "Accept-Encoding: zstd"]),
        ("HTTP2", vec!["--http2"]),
    ] {
        variants.extend(features.contains(feature).then_some(flags));
    }
    let body = format!("@{}", file.path().display());
    for flags in variants {
        let echoed = output_of(curl().args(&flags).args(["--data-binary", &body, &server.url()]));
        assert!(echoed == text(), "{flags:?}");
    }
    let connects = output_of(curl().args(["-w", "%{num_connects}", &server.url(), &server.url()]));
    assert_eq!(connects, "10");
}

#[test]
fn pythons_http_client_uses_one_connection_for_every_kind_of_request() {
    let Some(python) = program("python3") else { return };
    let script = r#"
import gzip, http.client, sys
connection = http.client.HTTPConnection(sys.argv[1], timeout=60)
def call(method, body=None, **headers):
    connection.request(method, "/", body, {k.replace("_", "-"): v for k, v in headers.items()})
    return connection.getresponse().read()
assert call("GET") == b""
first = connection.sock
assert call("HEAD", b"left out") == b""
assert call("POST", b"sized") == b"sized"
assert call("PUT", iter([b"in ", b"chunks"])) == b"in chunks"
assert call("PUT", b"expected", Expect="100-continue") == b"expected"
assert call("PUT", gzip.compress(b"packed"), Content_Encoding="gzip") == b"packed"
assert gzip.decompress(call("PUT", b"x" * 5000, Accept_Encoding="gzip")) == b"x" * 5000
print(connection.sock is first)
"#;
    let server = Server::echo();
    let printed = output_of(Command::new(python).args(["-c", script, &server.address.to_string()]));
    assert_eq!(printed, "True\n");
}

#[test]
fn nodes_fetch_streams_and_decompresses() {
    let Some(node) = program("node") else { return };
    let script = r#"
const url = process.argv[1], text = "line\n".repeat(50000);
const echo = async (init) => {
  const response = await fetch(url, { method: "POST", signal: AbortSignal.timeout(60000), ...init });
  console.log(response.headers.get("content-encoding"), await response.text() === text);
};
await echo({ body: text, headers: { "accept-encoding": "identity" } });
await echo({ body: text, headers: { "accept-encoding": "br" } });
await echo({ body: new Blob([text]).stream(), duplex: "half", headers: { "accept-encoding": "gzip" } });
console.log((await fetch(url, { method: "HEAD" })).status);
"#;
    let server = Server::echo();
    let printed =
        output_of(Command::new(node).args(["--input-type=module", "-e", script, &server.url()]));
    assert_eq!(printed, "null true\nbr true\ngzip true\n200\n");
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

#[test]
fn hypers_client_gets_its_body_and_trailers_back() {
    let server = Server::echo();
    runtime().block_on(async {
        let stream = tokio::net::TcpStream::connect(server.address).await.unwrap();
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.unwrap();
        tokio::spawn(connection);
        let trailers = http::HeaderMap::from_iter([("sum".parse().unwrap(), 7.into())]);
        let frames = [Frame::data(Bytes::from(text())), Frame::trailers(trailers.clone())];
        let streamed = StreamBody::new(futures_util::stream::iter(frames.map(Ok::<_, Infallible>)));
        for (body, trailers) in
            [(Full::from(text()).boxed(), None), (streamed.boxed(), Some(&trailers))]
        {
            let request = http::Request::put("/").header("host", "a").header("trailer", "sum");
            sender.ready().await.unwrap();
            let response = sender.send_request(request.body(body).unwrap()).await.unwrap();
            let echoed = response.into_body().collect().await.unwrap();
            assert_eq!(echoed.trailers(), trailers);
            assert!(echoed.to_bytes() == text());
        }
    });
}

#[test]
fn our_client_works_against_hyper_and_can_be_awaited_in_its_runtime() {
    runtime().block_on(async {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            let echo = hyper::service::service_fn(|request: http::Request<Incoming>| async {
                http::Response::builder().header("trailer", "sum").body(request.into_body())
            });
            let stream = TokioIo::new(listener.accept().await.unwrap().0);
            hyper::server::conn::http1::Builder::new().serve_connection(stream, echo).await
        });
        let loops = EventLoopGroup::new(1).unwrap();
        let channel = calling(&loops).connect(address).await.unwrap();
        let mut trailers = Headers::new();
        trailers.append("sum", "7").unwrap();
        for end in [BodyEnd::new(), BodyEnd::with_trailers(trailers)] {
            let head = RequestHead::new(Method::PUT, "http://a/").unwrap();
            let head = head.with_header("te", "trailers").unwrap();
            let request = Request::from_parts(head, text().into(), end.clone());
            let response = Caller::call(&channel, request).await.unwrap();
            assert!(response.body() == &text());
            assert_eq!(response.trailers(), end.trailers());
        }
    });
}

#[test]
fn our_client_works_against_nginx() {
    let Some(nginx) = program("nginx") else { return };
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().display();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {root};"));
    let configuration = format!(
        "daemon off; master_process off; pid {root}/pid; events {{}}
         http {{ access_log off; default_type text/html; gzip on; {}
           server {{ listen unix:{root}/socket; root {root};
             location /unframed {{ alias {root}/text; chunked_transfer_encoding off; }} }} }}",
        temporary.concat(),
    );
    fs::write(folder.path().join("nginx.conf"), configuration).unwrap();
    fs::write(folder.path().join("text"), text()).unwrap();
    let flags = ["-e", "stderr", "-c", &format!("{root}/nginx.conf")];
    let _nginx = Process::spawn(Command::new(nginx).args(flags));
    let socket = folder.path().join("socket");
    eventually("nginx listens", || UnixStream::connect(&socket).is_ok());

    let loops = EventLoopGroup::new(1).unwrap();
    let channel: Channel = calling(&loops).connect(Address::unix(&socket)).wait().unwrap();
    let call = |method, path: &str, (name, value): (&str, &str)| -> Response {
        let request = Request::new(method, format!("http://localhost{path}")).unwrap();
        Caller::call(&channel, request.with_header(name, value).unwrap()).wait().unwrap()
    };
    let (plain, gzip) = (("accept-encoding", "identity"), ("accept-encoding", "gzip"));
    let sized = call(Method::GET, "/text", plain);
    assert!(sized.body() == &text());
    let chunked = call(Method::GET, "/text", gzip);
    assert!(
        chunked.body() == &text() && chunked.headers().get_str("etag").unwrap().starts_with("W/")
    );
    let head = call(Method::HEAD, "/text", plain);
    assert_eq!(
        (head.body().len(), head.headers().content_length()),
        (0, Some(text().len() as u64))
    );
    let etag = sized.headers().get_str("etag").unwrap();
    assert_eq!(call(Method::GET, "/text", ("if-none-match", etag)).status(), 304);
    assert_eq!(call(Method::GET, "/text", ("range", "bytes=0-5")).body(), "line 0");
    assert!(call(Method::GET, "/unframed", gzip).body() == &text());
    assert!(!channel.is_active());
}
