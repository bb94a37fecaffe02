//! What a proxy says counts only if it is trusted.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;

use http::Version;
use netcore::Address;
use netcore_http::web::{
    Config, ProxyHeaders, Request, Result, Sessions, TrustedProxies, WebServer, WebSocketRoute,
};
use socket2::{Domain, Socket, Type};

use crate::client::{Fields, Site};
use crate::logs::Log;

const FOR: &str = "x-forwarded-for";
const PROTO: &str = "x-forwarded-proto";
const HOST: &str = "x-forwarded-host";
const STANDARD: &str = "forwarded";

fn trusting(proxies: &[&str]) -> TrustedProxies {
    TrustedProxies::new(proxies).unwrap()
}

fn web(proxies: TrustedProxies) -> WebServer {
    let login = async |request: Request| -> Result<()> {
        request.session().await?.insert("user", 1)?;
        Ok(())
    };
    WebServer::new()
        .trust_proxies(proxies)
        .wrap(Sessions::new())
        .get("/", async |req| {
            let client = req.client_address().map_or("none".into(), |client| client.to_string());
            format!("{client} {}", req.url())
        })
        .get("/login", login)
        .websocket("/socket", WebSocketRoute::new())
}

const CASES: &[(Fields<'_>, &str)] = &[
    (&[], "127.0.0.1 http://example.com/"),
    (
        &[(FOR, "203.0.113.9"), (PROTO, "HTTPS"), (HOST, "shop.test")],
        "203.0.113.9 https://shop.test/",
    ),
    (&[(PROTO, "https")], "127.0.0.1 https://example.com/"),
    (&[(HOST, "shop.test"), ("x-forwarded-port", "8443")], "127.0.0.1 http://shop.test:8443/"),
    (&[(HOST, "shop.test"), ("x-forwarded-port", "443")], "127.0.0.1 http://shop.test/"),
    // Spellings of an address.
    (&[(FOR, "203.0.113.9:4711")], "203.0.113.9 http://example.com/"),
    (&[(FOR, "2001:DB8::1")], "2001:db8::1 http://example.com/"),
    (&[(FOR, "[2001:db8::1]:4711")], "2001:db8::1 http://example.com/"),
    (&[(FOR, "::ffff:203.0.113.9,,::ffff:10.0.0.1")], "203.0.113.9 http://example.com/"),
    // Several proxies, of which the outermost has ended TLS.
    (&[(FOR, "203.0.113.9, 10.0.0.1"), (PROTO, "https, http")], "203.0.113.9 https://example.com/"),
    (
        &[(FOR, "203.0.113.9"), (FOR, "10.0.0.1"), (PROTO, "https")],
        "203.0.113.9 https://example.com/",
    ),
    (&[(FOR, "10.0.0.2, 10.0.0.1")], "10.0.0.2 http://example.com/"),
    // What the client has written itself.
    (&[(FOR, "10.0.0.1, 203.0.113.9"), (PROTO, "https, http")], "203.0.113.9 http://example.com/"),
    (&[(FOR, "\"x, 203.0.113.9")], "203.0.113.9 http://example.com/"),
    (
        &[(FOR, "203.0.113.9"), (STANDARD, "for=192.0.2.1;proto=https")],
        "203.0.113.9 http://example.com/",
    ),
    (
        &[(STANDARD, "for=192.0.2.1;proto=https;x=\", for=203.0.113.9")],
        "203.0.113.9 http://example.com/",
    ),
    // What says nothing.
    (
        &[(FOR, "192.0.2.1, unknown"), (PROTO, "gopher"), (HOST, "a/b")],
        "127.0.0.1 http://example.com/",
    ),
    (&[(HOST, "user@shop.test")], "127.0.0.1 http://example.com/"),
    (&[(STANDARD, "for=192.0.2.1, for=_hidden;proto=https")], "127.0.0.1 https://example.com/"),
    // RFC 7239.
    (
        &[(STANDARD, r#"for="\[2001:db8::1\]:_port";proto="http\s";host="shop\.test""#)],
        "2001:db8::1 https://shop.test/",
    ),
    (
        &[(
            STANDARD,
            "For=\"[2001:db8::1]:4711\"; Proto=https; host=\"shop.test:8443\", for=10.0.0.1;proto=http",
        )],
        "2001:db8::1 https://shop.test:8443/",
    ),
    (
        &[(STANDARD, r#"for=203.0.113.9;note="a\", for=192.0.2.1;""#)],
        "203.0.113.9 http://example.com/",
    ),
];

// They tell the scheme that a proxy reports from that of a connection with no TLS.
on_every_version! {
    on TCP;

    fn a_trusted_proxy_gives_the_address_the_scheme_and_the_host(version) {
        let site = Site::start(version, web(trusting(&["::ffff:127.0.0.0/104", "10.0.0.0/8"])));
        for (fields, expected) in CASES {
            assert_eq!(site.ask("GET /", fields).text(), *expected, "{fields:?}");
        }
        assert!(site.ask("GET /login", &[(PROTO, "https")]).header("set-cookie").contains("Secure"));
        assert!(!site.get("/login").header("set-cookie").contains("Secure"));
    }

    fn from_anyone_else_the_headers_count_for_nothing(version) {
        let site = Site::start(version, web(trusting(&["10.0.0.0/8", "unix"])));
        for (fields, _) in CASES {
            assert_eq!(site.ask("GET /", fields).text(), "127.0.0.1 http://example.com/", "{fields:?}");
        }
        assert!(!site.ask("GET /login", &[(PROTO, "https")]).header("set-cookie").contains("Secure"));
    }
}

#[test]
fn only_the_kind_of_header_that_is_named_is_read() {
    let ask = |kind, fields| {
        let site = Site::start(Version::HTTP_11, web(trusting(&["127.0.0.1"]).headers(kind)));
        site.ask("GET /", fields).text().to_owned()
    };
    let both = [(STANDARD, "for=203.0.113.9"), (FOR, "192.0.2.1"), (PROTO, "https")];
    assert_eq!(ask(ProxyHeaders::Forwarded, &both), "203.0.113.9 http://example.com/");
    assert_eq!(ask(ProxyHeaders::XForwarded, &both[..1]), "127.0.0.1 http://example.com/");
}

#[test]
fn reading_forwarded_by_a_guess_is_warned_of_once() {
    let (log, proxies) = (Log::start(), trusting(&["127.0.0.77"]));
    let guessing = Site::start(Version::HTTP_11, web(proxies.clone()));
    let told = Site::start(Version::HTTP_11, web(proxies.headers(ProxyHeaders::Forwarded)));
    for site in [&told, &guessing, &guessing] {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        if socket.bind(&SocketAddr::from(([127, 0, 0, 77], 0)).into()).is_err() {
            return support::skip("127.0.0.77 is not an address of this machine");
        }
        socket.connect(&site.address.into()).unwrap();
        let (mut client, mut reply) = (TcpStream::from(socket), String::new());
        client.write_all(b"GET / HTTP/1.0\r\nHost: a\r\nForwarded: for=192.0.2.1\r\n\r\n").unwrap();
        client.read_to_string(&mut reply).unwrap();
        assert!(reply.ends_with("192.0.2.1 http://a/"), "{reply}");
    }
    assert_eq!(log.lines_with(&["WARN", "127.0.0.77", "ProxyHeaders::Forwarded"]).len(), 1);
}

#[test]
fn the_origin_of_a_websocket_is_compared_with_the_host_that_a_trusted_proxy_names() {
    let handshake = [
        ("connection", "upgrade"),
        ("upgrade", "websocket"),
        ("sec-websocket-version", "13"),
        ("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA=="),
        ("origin", "https://shop.test"),
        (HOST, "shop.test"),
    ];
    for (proxy, status) in [("127.0.0.1", 101), ("10.0.0.1", 403)] {
        let site = Site::start(Version::HTTP_11, web(trusting(&[proxy])));
        assert_eq!(site.ask("GET /socket", &handshake).status, status);
    }
}

#[test]
fn a_proxy_on_a_unix_socket_is_trusted_by_that_name() {
    for (proxy, expected) in [("unix", "203.0.113.9 http://a/"), ("0.0.0.0/0", "none http://a/")] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("web.sock");
        let web = web(trusting(&[proxy])).config(Config::new().workers(1));
        let server = web.bind(Address::Unix(path.as_path().into())).unwrap();
        let (mut client, mut reply) = (UnixStream::connect(&path).unwrap(), String::new());
        client
            .write_all(b"GET / HTTP/1.0\r\nHost: a\r\nX-Forwarded-For: \xFF, 203.0.113.9\r\n\r\n")
            .unwrap();
        client.read_to_string(&mut reply).unwrap();
        assert!(reply.ends_with(expected), "{reply}");
        server.shut_down(std::time::Duration::ZERO).unwrap();
    }
}

#[test]
fn a_proxy_that_is_no_address_is_refused_by_name() {
    for text in ["nginx", "10.0.0.0/33", "", "10.0.0.1:80/8"] {
        let error = TrustedProxies::new([text]).unwrap_err().to_string();
        assert!(error.contains(&format!("{text:?} is not an address")), "{error}");
    }
}
