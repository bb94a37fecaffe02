//! The example `reverse_proxy`, run as its users run it.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{env, thread};

use netcore_http::client::Body;
use netcore_http2::Http2;
use support::{Example, eventually};

use crate::connecting::refusing;
use crate::script::{OK, Peer, Script};
use crate::site::{Site, builder, seen};

fn proxy(to: &str) -> Example {
    Example::start("reverse_proxy", &["--workers", "1", "--to", to])
}

#[test]
fn hop_by_hop_headers_are_dropped_and_trailers_pass_on_a_pooled_connection() {
    let script = Script::new();
    let proxy = proxy(&(script.url() + "base/"));
    let mut client = Peer(proxy.connect());
    client.say(
        "POST /a/../b?c HTTP/1.1\r\nhost: a.test\r\nconnection: x-own, keep-alive\r\nx-own: 1\r\n\
         keep-alive: 5\r\nproxy-authorization: x\r\nx-forwarded-for: 192.0.2.1\r\n\
         transfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\nsum: 1\r\n\r\n",
    );
    let mut server = script.accept();
    assert_eq!(
        server.head(),
        "POST /base/a/../b?c HTTP/1.1\r\nhost: a.test\r\nx-forwarded-for: 192.0.2.1, 127.0.0.1\r\n\
         transfer-encoding: chunked\r\n\r\n"
    );
    assert_eq!(server.head(), "1\r\na\r\n0\r\nsum: 1\r\n\r\n");
    server.say(
        "HTTP/1.1 302 Found\r\nlocation: /c\r\nconnection: x-own\r\nx-own: 2\r\ndate: now\r\n\
         transfer-encoding: chunked\r\n\r\n1\r\nb\r\n0\r\nsum: 2\r\n\r\n",
    );
    let head =
        "HTTP/1.1 302 Found\r\nlocation: /c\r\ndate: now\r\ntransfer-encoding: chunked\r\n\r\n";
    assert_eq!(client.head(), head);
    assert_eq!(client.head(), "1\r\nb\r\n0\r\nsum: 2\r\n\r\n");

    let mut other = Peer(proxy.connect());
    for (method, response, shown) in [
        ("HEAD", "HTTP/1.1 200 OK\r\ncontent-length: 7\r\n\r\n", "content-length: 7"),
        ("GET", "HTTP/1.1 304 Not Modified\r\n\r\n", "304"),
        ("GET", "HTTP/1.1 204 No Content\r\n\r\n", "204"),
        ("GET", OK, "content-length: 2"),
    ] {
        other.say(format!("{method} / HTTP/1.1\r\nhost: a.test\r\n\r\n"));
        assert!(server.head().starts_with(method));
        server.say(response);
        let head = other.head();
        assert!(head.starts_with("HTTP/1.1") && head.contains(shown), "{head}");
    }
    assert_eq!(other.take(2), b"ok");
}

#[test]
fn a_path_cannot_climb_out_of_the_one_that_goes_before_it() {
    let script = Script::new();
    let proxy = proxy(&(script.url() + "public"));
    let get = |target: &str| {
        let mut client = Peer(proxy.connect());
        client.say(format!("GET {target} HTTP/1.1\r\nhost: a\r\n\r\n"));
        client
    };
    let climbing = "/.. /../x /a/../../x /%2e%2E/x /.%2e%2fx /..%5Cx /..\\x /..;a/x //../x /./../x \
                    /a%2fb/../../x /%2f/../x /;a/../x /..?a http://a/../x";
    for target in climbing.split(' ') {
        assert!(get(target).head().starts_with("HTTP/1.1 400"), "{target}");
    }
    for target in ["/a/../b", "/a%2Fb", "/..a/b../...", "/a?../../..", "/%", "/%ff/.."] {
        let _client = get(target);
        let (_server, head) = script.answer("");
        assert!(head.starts_with(&format!("GET /public{target} ")), "{head}");
    }
}

#[test]
fn a_server_that_is_down_gives_502_a_late_one_504_and_a_cut_body_stays_cut() {
    let get = |proxy: &Example| {
        let mut client = Peer(proxy.connect());
        client.say("GET / HTTP/1.1\r\nhost: a.test\r\n\r\n");
        client
    };
    let (closed, script, mute) = (refusing(), Script::new(), Script::new());
    assert!(get(&proxy(&format!("http://{}", closed.1))).head().starts_with("HTTP/1.1 502"));
    let impatient = Example::start("reverse_proxy", &["--to", &mute.url(), "--timeout", "1"]);
    assert!(get(&impatient).head().starts_with("HTTP/1.1 504"));
    let proxy = proxy(&script.url());
    let mut client = get(&proxy);
    script.answer("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n");
    assert!(client.rest().ends_with("\r\n\r\n1\r\na\r\n"));
}

#[test]
fn a_websocket_passes_with_what_came_early_and_ends_with_either_side() {
    let script = Script::new();
    let proxy = proxy(&script.url());
    let mut client = Peer(proxy.connect());
    client
        .say("GET / HTTP/1.1\r\nhost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nping");
    let (mut server, head) = script
        .answer("HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\nhello");
    for head in [head, client.head()] {
        assert!(
            head.contains("connection: upgrade\r\n") && head.contains("upgrade: websocket\r\n")
        );
    }
    assert_eq!((server.take(4), client.take(5)), (b"ping".into(), b"hello".into()));
    let sender = thread::spawn(move || server.say("x".repeat(8 << 20)));
    assert_eq!(client.rest().len(), 8 << 20);
    sender.join().unwrap();
}

#[test]
fn http2_clients_are_served_and_one_that_leaves_cancels_its_request() {
    let site = Site::plain();
    let proxy = proxy(&site.url(""));
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let url = |path| format!("http://{}{path}", proxy.address);
    let seen = seen(client.put(url("/inspect")).body(Body::reader(&b"abc"[..])));
    assert_eq!((&seen["body"], &seen["x-forwarded-for"]), (&"abc".into(), &"127.0.0.1".into()));
    let response = client.get(url("/endless")).send().wait().unwrap();
    assert_eq!(site.counts.hanging.load(SeqCst), 1);
    drop(response);
    eventually("the server stops", || site.counts.hanging.load(SeqCst) == 0);
}

fn pour(stream: &mut TcpStream, bytes: u64) {
    let block = vec![b'x'; 1 << 20];
    for start in (0..bytes).step_by(block.len()) {
        stream.write_all(&block[..(bytes - start).min(1 << 20) as usize]).unwrap();
    }
}

/// Takes `bytes`, and stops now and then for long enough that every buffer on the way fills.
fn sip(stream: &mut TcpStream, bytes: u64) {
    const GULP: u64 = 64 << 20;
    for start in (0..bytes).step_by(GULP as usize) {
        thread::sleep(Duration::from_millis(250));
        let gulp = GULP.min(bytes - start);
        let mut part = io::BufReader::with_capacity(1 << 18, Read::take(&mut *stream, gulp));
        assert_eq!(io::copy(&mut part, &mut io::sink()).unwrap(), gulp);
    }
}

/// `PROXIED_BYTES` sets another size.
#[test]
fn large_bodies_pass_each_way_to_a_slow_reader_in_under_32_mib() {
    let bytes = env::var("PROXIED_BYTES").map_or(128 << 20, |bytes| bytes.parse().unwrap());
    let script = Script::new();
    let proxy = proxy(&script.url());
    let mut client = Peer(proxy.connect());
    let server = thread::spawn(move || {
        let (mut server, _) = script.answer("");
        sip(&mut server.0, bytes);
        server.say(format!("HTTP/1.1 200 OK\r\ncontent-length: {bytes}\r\n\r\n"));
        pour(&mut server.0, bytes);
    });
    client.say(format!("PUT / HTTP/1.1\r\nhost: a\r\ncontent-length: {bytes}\r\n\r\n"));
    pour(&mut client.0, bytes);
    assert!(client.head().starts_with("HTTP/1.1 200"));
    sip(&mut client.0, bytes);
    server.join().unwrap();
    let Some(peak) = proxy.process.peak_resident_kib() else {
        return support::skip("the system does not tell a process's memory");
    };
    println!("{bytes} bytes each way in {peak} KiB");
    assert!(peak < 32 << 10, "{peak} KiB");
}
