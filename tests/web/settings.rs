//! Every setting of a `Config`, and every rule of a response, on every version of HTTP.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::mpsc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use http::{StatusCode, Version};
use netcore::testing::{EmbeddedChannel, Simulation};
use netcore_http::h1::ServerCodec;
use netcore_http::web::{Config, Protocol, Response, WebServer};
use netcore_http2::{Http2, HttpServer};
use netcore_http3::{Http3, Http3Options, Multiplexer, NewStream};
use support::authority::Authority;
use support::connect;

use crate::client::{Site, streamed, whole};
use crate::quinn_peer::{self, KEYS};

const SOON: Duration = Duration::from_millis(200);
/// Less than any default, so that only the setting can end a wait.
const BEFORE_THE_DEFAULTS: Duration = Duration::from_secs(25);

fn site(version: Version, config: Config) -> Site {
    let web = WebServer::new().get("/", async |_| "hello").post("/", async |r| r.bytes().await);
    Site::configured(version, web, config)
}

/// What a client sends first, with the acknowledgement of the server's settings.
fn greeting(version: Version) -> &'static [u8] {
    match version {
        Version::HTTP_2 => {
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\0\x04\x01\0\0\0\0"
        }
        _ => b"",
    }
}

/// `GET /`.
fn request(version: Version) -> &'static [u8] {
    match version {
        Version::HTTP_2 => b"\0\0\x06\x01\x05\0\0\0\x01\x82\x86\x84\x01\x01a",
        Version::HTTP_3 => b"\x01\x0c\0\0\xd1\xd7\xc1\x50\x05a.org",
        _ => b"GET / HTTP/1.1\r\nHost: a\r\n\r\n",
    }
}

/// A connection that has sent some bytes, and reads nothing until it is told to.
enum Raw<'a> {
    Tcp(TcpStream),
    Quic(&'a Site, quinn::Connection, Option<(quinn::SendStream, quinn::RecvStream)>),
}

fn send<'a>(site: &'a Site, version: Version, bytes: &[u8]) -> Raw<'a> {
    if version != Version::HTTP_3 {
        let mut socket = connect(site.address);
        socket.set_read_timeout(Some(BEFORE_THE_DEFAULTS)).unwrap();
        socket.write_all(&[greeting(version), bytes].concat()).unwrap();
        return Raw::Tcp(socket);
    }
    site.wait(async {
        let (_, connection) = quinn_peer::connect(site.address).await.unwrap();
        if bytes.is_empty() {
            return Raw::Quic(site, connection, None);
        }
        let (mut sending, receiving) = connection.open_bi().await.unwrap();
        sending.write_all(bytes).await.unwrap();
        if bytes == request(version) {
            sending.finish().unwrap();
        }
        Raw::Quic(site, connection, Some((sending, receiving)))
    })
}

/// All that comes on a TCP connection or a stream. With no stream, the connection must end.
#[track_caller]
fn read_to_end(raw: &mut Raw<'_>) -> String {
    let mut all = Vec::new();
    match raw {
        Raw::Tcp(socket) => drop(socket.read_to_end(&mut all).unwrap()),
        Raw::Quic(site, connection, stream) => site.wait(async {
            let reading = async {
                match stream.take() {
                    Some((_sending, mut receiving)) => {
                        all = receiving.read_to_end(1 << 20).await.unwrap()
                    }
                    None => drop(connection.closed().await),
                }
            };
            tokio::time::timeout(BEFORE_THE_DEFAULTS, reading).await.unwrap();
        }),
    }
    String::from_utf8_lossy(&all).into_owned()
}

/// Has `web` answer one request over HTTP/3 on a simulated clock, while it shuts down.
fn answer_while_stopping(web: WebServer, deadline: Duration) -> String {
    Simulation::run(1, |sim| {
        let server = web.tls(KEYS.0.server()).protocol(Http3::new()).bind("127.0.0.1:443")?;
        let (loops, (heard, answers)) = (netcore::EventLoopGroup::new(1)?, mpsc::channel());
        let bootstrap =
            Multiplexer::client_bootstrap(&loops, &KEYS.0.client(), &Http3Options::new());
        let stream = NewStream::new(move |pipeline| {
            pipeline.add_last(
                "ears",
                move |_: &mut netcore::Context, response: netcore_http::Response| {
                    heard.send(response.into_body()).map_err(netcore::Error::other)
                },
            );
        });
        let request = netcore_http::Request::new(http::Method::GET, "https://localhost/")?;
        bootstrap
            .server_name("localhost")
            .connect("127.0.0.1:443")
            .wait()?
            .write_and_flush(stream.with_request(request));
        sim.sleep(Duration::from_secs(1));
        server.shut_down(deadline)?;
        Ok(String::from_utf8_lossy(&answers.try_recv().unwrap_or_default()).into_owned())
    })
}

on_every_version! {
    fn max_target_bytes_holds_to_the_byte(version) {
        let site = site(version, Config::new().max_target_bytes(100));
        let status = |length: usize| site.get(&format!("/?{}", "a".repeat(length - 2))).status;
        assert_eq!([100, 101].map(status), [200, 414]);
    }

    fn max_header_bytes_holds_to_the_byte_and_can_be_raised(version) {
        const OTHERS: usize = "host: example.com\r\nx: \r\n\r\n".len();
        for limit in [1024, 100_000] {
            let site = site(version, Config::new().max_header_bytes(limit));
            let ask = |size| site.ask("GET /?not-counted", &[("x", &"a".repeat(size - OTHERS))]).line();
            assert_eq!(ask(limit), "200 hello");
            assert_eq!(ask(limit + 1), format!("431 the headers are larger than the limit of {limit} bytes\n"));
        }
    }

    fn max_headers_holds_to_the_header_and_can_be_raised(version) {
        for limit in [5, 3000] {
            let site = site(version, Config::new().max_headers(limit));
            let status = |count: usize| site.ask("GET /", &vec![("x", "y"); count - 1]).status;
            assert_eq!([limit, limit + 1].map(status), [200, 431]);
        }
    }

    fn trailers_have_the_limits_of_headers(version) {
        use http_body_util::{BodyExt, StreamBody};
        use hyper::body::Frame;
        let site = site(version, Config::new().max_header_bytes(1024));
        let trailers = [(http::HeaderName::from_static("x"), "a".repeat(2000).try_into().unwrap())];
        let frames = [Frame::data("a".into()), Frame::trailers(trailers.into_iter().collect())];
        let body = StreamBody::new(stream::iter(frames.map(Ok))).boxed_unsync();
        assert_eq!(site.try_send("POST /", &[("trailer", "x")], body).unwrap().status, 431);
    }

    fn max_body_bytes_holds_to_the_byte(version) {
        let site = site(version, Config::new().max_body_bytes(3));
        assert_eq!(["abc", "abcd"].map(|body| site.send("POST /", &[], body).status), [200, 413]);
    }

    fn head_timeout_ends_an_unfinished_head_and_a_connection_that_starts_none(version) {
        let site = site(version, Config::new().head_timeout(SOON));
        let answer = read_to_end(&mut send(&site, version, &request(version)[..12]));
        assert!(answer.contains("the head did not arrive within 200ms"), "{answer:?}");
        assert!(!read_to_end(&mut send(&site, version, b"")).contains("the head"));
    }

    fn body_timeout_answers_a_stalled_upload_with_408(version) {
        let site = site(version, Config::new().body_timeout(SOON));
        let body = streamed(stream::iter([Ok("start".into())]).chain(stream::pending()));
        let reply = site.try_send("POST /", &[], body).unwrap();
        assert_eq!(reply.line(), "408 no more of the body arrived for 200ms\n");
    }

    fn write_timeout_drops_a_response_that_is_not_taken(version) {
        let (sender, channels) = mpsc::channel();
        let web = WebServer::new().get("/", async move |request| {
            sender.send(request.channel().cloned()).unwrap();
            vec![0u8; 32 << 20]
        });
        let site = Site::configured(version, web, Config::new().write_timeout(SOON));
        let _socket = send(&site, version, request(version));
        let closed = channels.recv().unwrap().unwrap().close_future();
        let _ = closed.wait_timeout(BEFORE_THE_DEFAULTS);
        assert!(closed.is_done());
    }

    fn idle_timeout_closes_a_connection_after_its_response(version) {
        let site = site(version, Config::new().idle_timeout(SOON));
        let mut connection = send(&site, version, request(version));
        assert!(read_to_end(&mut connection).contains("hello"));
        assert_eq!(read_to_end(&mut connection), "");
    }

    fn a_request_gets_all_of_a_long_shutdown_timeout(version) {
        let minutes = |count: u64| Duration::from_secs(60 * count);
        let web = WebServer::new().config(Config::new().shutdown_timeout(minutes(5)));
        let application = web.get("/", async move |_| {
            netcore::task::sleep(minutes(4)).await;
            "at last"
        });
        if version == Version::HTTP_3 {
            return assert_eq!(answer_while_stopping(application, minutes(5)), "at last");
        }
        let application = application.build().unwrap();
        let mut channel = EmbeddedChannel::new(|pipeline| {
            application.install(pipeline.add_last("http", ServerCodec::new()));
            Http2::new().install(pipeline, &application);
        });
        channel.write_inbound([greeting(version), request(version)].concat());
        channel.channel().drain();
        channel.advance(minutes(4));
        assert!(String::from_utf8_lossy(&channel.read_outbound_bytes()).contains("at last"));
    }

    fn tls_files_secure_the_port(version) {
        if version == Version::HTTP_3 {
            let web = WebServer::new().config(Config::new().tls(&KEYS.1.chain, &KEYS.1.key));
            let server = web.get("/", async |_| "hello").protocol(Http3::new()).bind("127.0.0.1:0").unwrap();
            let mut site = Site::at(version, server.local_address().socket_addr().unwrap());
            site.server = Some(server);
            return assert_eq!(site.get("/").text(), "hello");
        }
        let Some(curl) = support::program("curl") else { return };
        let authority = Authority::new();
        let issued = authority.issue("localhost");
        let site = site(version, Config::new().tls(issued.chain, issued.key));
        let (flag, expected) = match version {
            Version::HTTP_2 => ("--http2", "hello 2"),
            _ => ("--http1.1", "hello 1.1"),
        };
        let mut curl = std::process::Command::new(curl);
        curl.args([flag, "--noproxy", "*", "-w", " %{http_version}", "--cacert"]).arg(&authority.file);
        let output = curl.arg(format!("https://localhost:{}/", site.address.port())).output();
        assert_eq!(String::from_utf8_lossy(&output.unwrap().stdout), expected);
    }

    fn a_response_that_may_have_no_body_has_none(version) {
        let web = WebServer::new().get("/:status", async |request| {
            let status = StatusCode::from_bytes(&request.path().as_bytes()[1..]).unwrap();
            (status, "body")
        });
        let site = Site::start(version, web.get("/empty", async |_| Response::ok()));
        for (line, length) in [("GET /204", ""), ("GET /205", "0"), ("GET /304", ""), ("HEAD /200", "4"), ("HEAD /empty", "")] {
            let reply = site.ask(line, &[]);
            assert_eq!((reply.header("content-length"), reply.text()), (length, ""), "{line}");
        }
    }

    fn an_unknown_expectation_gets_417(version) {
        let reply = site(version, Config::new()).try_send("GET /", &[("expect", "a-miracle")], whole(""));
        assert_eq!(reply.unwrap().status, 417);
    }
}

/// A new setting fails this until it is tried above, or is known to concern no version.
#[test]
fn every_setting_is_tried_on_every_version() {
    let of_the_listener = ["host", "port", "workers"];
    let tried_in_other_files = ["max_connections", "log_requests"];
    let error = serde_json::from_str::<Config>(r#"{ "?": 0 }"#).unwrap_err().to_string();
    let keys: Vec<_> = error.split('`').skip(3).step_by(2).collect();
    assert!(keys.contains(&"port"), "{error}");
    for key in keys {
        let is_tried_here = include_str!("settings.rs").contains(&format!("Config::new().{key}("));
        assert!(
            is_tried_here || [&of_the_listener[..], &tried_in_other_files].concat().contains(&key),
            "{key}"
        );
    }
}

#[test]
fn plain_http_to_a_tls_port_is_told_to_use_https() {
    let tls = Authority::new().server();
    let web = Site::start(Version::HTTP_11, WebServer::new().tls(tls.clone()));
    let (loops, http) =
        (netcore::EventLoopGroup::new(1).unwrap(), HttpServer::new(|_| {}).tls(tls));
    let bare =
        netcore::ServerBootstrap::new(&loops, &loops).child_handler(move |p| http.install(p));
    let bare = bare.bind("127.0.0.1:0").unwrap();
    for address in [web.address, bare.local_address().unwrap().socket_addr().unwrap()] {
        let mut socket = connect(address);
        socket.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        let answer = read_to_end(&mut Raw::Tcp(socket));
        assert!(answer.starts_with("HTTP/1.1 400") && answer.contains("use https://"), "{answer}");
    }
    bare.close();
}
