//! The proxy handlers, against a proxy whose every byte a test chooses.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use netcore::proxy::{Proxy, TunnelError};
use netcore::{Bootstrap, Bytes, ChannelFuture, ChannelOptions, Context, Error, EventLoopGroup};
use support::PATIENCE;

use crate::connecting::refusing;
use crate::script::Script;

fn through(
    proxies: &[Proxy],
    options: ChannelOptions,
    target: &str,
) -> (ChannelFuture, Receiver<Bytes>) {
    let ((sender, received), proxies) = (mpsc::channel(), proxies.to_vec());
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap()).options(options);
    let connecting = bootstrap.connect_with(target, move |pipeline| {
        for (number, proxy) in proxies.iter().enumerate() {
            pipeline.add_last(format!("proxy {number}"), proxy.handler());
        }
        pipeline.add_last("take", move |_: &mut Context, bytes: Bytes| Ok(_ = sender.send(bytes)));
    });
    (connecting, received)
}

#[test]
fn socks5_logs_in_and_takes_replies_in_any_pieces_while_early_writes_and_a_close_wait() {
    let script = Script::new();
    let proxy = Proxy::socks5(script.address).unwrap().credentials("ada", "pw");
    let (connecting, _received) = through(&[proxy], ChannelOptions::new(), "a.test:25");
    connecting.channel().write_and_flush("early".as_bytes());
    let closed = connecting.channel().close();
    let mut peer = script.accept();
    for (request, reply) in [
        (&b"\x05\x02\x00\x02"[..], &b"\x05\x02"[..]),
        (b"\x01\x03ada\x02pw", b"\x01\x00"),
        (b"\x05\x01\x00\x03\x06a.test\x00\x19", b"\x05\x00\x00\x03\x01p\x00\x01"),
    ] {
        assert_eq!(peer.take(request.len()), request);
        for byte in reply {
            peer.say([*byte]);
            std::thread::sleep(Duration::from_millis(2));
        }
    }
    assert_eq!(peer.rest(), "early");
    drop(peer);
    closed.wait_timeout(PATIENCE).unwrap();
}

#[test]
fn proxies_chain_and_a_greeting_that_comes_with_the_answer_waits_for_a_paused_channel() {
    let script = Script::new();
    let first = Proxy::http(script.address).unwrap().credentials("ada", "pw");
    let chain = [first, Proxy::socks5("second.test:1080").unwrap()];
    let (connecting, received) =
        through(&chain, ChannelOptions::new().auto_read(false), "[::1]:25");
    let (mut peer, head) = script.answer("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\n\r\n");
    assert_eq!(
        head,
        "CONNECT second.test:1080 HTTP/1.1\r\nHost: second.test:1080\r\n\
         Proxy-Authorization: Basic YWRhOnB3\r\n\r\n"
    );
    assert_eq!(peer.take(3), [5, 1, 0]);
    peer.say([5, 0]);
    assert_eq!(peer.take(22)[3..], [4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 25]);
    assert!(!connecting.is_done());
    peer.say(b"\x05\x00\x00\x01\0\0\0\0\0\0hello");
    let channel = connecting.wait_timeout(PATIENCE).unwrap();
    channel.with_pipeline(|_| Ok(())).wait().unwrap();
    assert!(received.try_recv().is_err());
    channel.resume_reads();
    assert_eq!(received.recv_timeout(PATIENCE).unwrap(), "hello");
    let names = channel.with_pipeline(|pipeline| {
        assert!(pipeline.names().eq(["take"]));
        Ok(())
    });
    names.wait().unwrap();
}

#[test]
fn a_refusal_fails_the_connect_and_the_writes_that_waited() {
    let script = Script::new();
    let (socks, http) =
        (Proxy::socks5(script.address).unwrap(), Proxy::http(script.address).unwrap());
    let endless = format!("HTTP/1.1 200 OK\r\na: {}", "b".repeat(20_000));
    let no_head = TunnelError::Malformed("an HTTP head of at most 16 KiB");
    for (proxy, answer, expected) in [
        (&socks, &b"\x05\xff"[..], TunnelError::Unauthorized),
        (&socks, b"\x05\x00\x05\x05", TunnelError::Reply(5)),
        (&socks, b"HTTP/1.1 400", TunnelError::Malformed("SOCKS5")),
        (&socks, b"\x05", TunnelError::Closed),
        (&http, b"HTTP/1.1 407 No\r\n\r\n", TunnelError::Unauthorized),
        (&http, b"HTTP/1.1 502 No\r\n\r\n", TunnelError::Status(502)),
        (&http, b"\x05\x00", no_head.clone()),
        (&http, endless.as_bytes(), no_head),
    ] {
        let (connecting, _) =
            through(std::slice::from_ref(proxy), ChannelOptions::new(), "a.test:1");
        let write = connecting.channel().send("secret".as_bytes());
        connecting.channel().with_pipeline(|_| Ok(())).wait().unwrap();
        let mut peer = script.accept();
        peer.say(answer);
        let _ = peer.0.shutdown(std::net::Shutdown::Write);
        for future in [connecting, write] {
            let error = future.wait_timeout(PATIENCE).unwrap_err();
            assert_eq!(error.downcast_ref(), Some(&expected), "{error}");
        }
        assert!(!peer.rest().contains("secret"));
    }
}

#[test]
fn a_proxy_that_is_down_or_mute_or_cannot_be_told_the_target_fails_the_connect() {
    let (closed, mute, short) = (refusing(), Script::new(), Duration::from_millis(500));
    let fail = |address: std::net::SocketAddr, target| {
        let (proxy, options) = (Proxy::socks5(address).unwrap(), ChannelOptions::new());
        through(&[proxy], options.connect_timeout(short), target).0.wait().unwrap_err()
    };
    let down = fail(closed.1, "a.test:1");
    assert!(
        matches!(&down, Error::Connect { address, .. } if address.socket_addr() == Some(closed.1))
    );
    assert_eq!(fail(mute.address, "a.test:1").downcast_ref(), Some(&TunnelError::TimedOut(short)));
    assert!(matches!(
        fail(mute.address, "local:a").downcast_ref(),
        Some(TunnelError::Unsendable(_))
    ));
}

#[test]
fn a_tunnel_opens_while_a_later_handler_holds_reads() {
    struct Holder;
    impl netcore::Handler for Holder {
        fn added(&mut self, ctx: &mut Context<'_>) -> netcore::Result<()> {
            ctx.hold_reads();
            Ok(())
        }
    }
    let script = Script::new();
    let proxy = Proxy::http(script.address).unwrap();
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap());
    let connecting = bootstrap.connect_with("a.test:25", move |pipeline| {
        pipeline.add_last("proxy", proxy.handler()).add_last("holder", Holder);
    });
    let _peer = script.answer("HTTP/1.1 200 OK\r\n\r\n");
    connecting.wait_timeout(PATIENCE).unwrap();
}

#[test]
fn an_answer_to_connect_is_read_as_leniently_as_any_response_and_has_no_body() {
    let script = Script::new();
    for answer in [
        "HTTP/1.1 200 OK\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n",
        "HTTP/1.0 204\n\n",
        "HTTP/1.1 200 OK\r\nVia: a,\r\n b\r\n\r\n",
        "HTTP/1.1 200 OK\r\nProxy-Agent : old\r\n\r\n",
        "HTTP/1.1  200  OK\r\n\r\n",
        "HTTP/1.1 200 OK\r\n\t\r\nVia: a\r\n\r\n",
        "HTTP/1.1 200 OK\r\n Via: a\r\nno colon\r\n\r\n",
    ] {
        let proxy = Proxy::http(script.address).unwrap();
        let (connecting, received) = through(&[proxy], ChannelOptions::new(), "a.test:25");
        let _peer = script.answer(format!("{answer}hello"));
        connecting.wait_timeout(PATIENCE).expect(answer);
        assert_eq!(received.recv_timeout(PATIENCE).unwrap(), "hello");
    }
}

#[test]
fn what_the_target_said_is_not_lost_when_its_end_comes_with_the_answer() {
    let script = Script::new();
    for reads in [true, false] {
        let (proxy, options) = (Proxy::http(script.address).unwrap(), ChannelOptions::new());
        let (connecting, received) = through(&[proxy], options.auto_read(reads), "a.test:25");
        let (mut peer, _) = script.answer("");
        let all_at_once = connecting.channel().event_loop().spawn(async move {
            peer.say("HTTP/1.1 200 OK\r\n\r\nbusy");
        });
        all_at_once.wait().unwrap();
        let channel = connecting.wait_timeout(PATIENCE).unwrap();
        channel.event_loop().spawn(netcore::task::sleep(Duration::from_millis(5))).wait().unwrap();
        channel.resume_reads();
        assert_eq!(received.recv_timeout(PATIENCE).unwrap(), "busy");
    }
}
