//! Binding, accepting and connecting.

use std::collections::HashSet;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use netcore::{
    Address, Bootstrap, Channel, ChannelOptions, Context, Error, EventLoopGroup, Handler, Incoming,
    Promise, Result, ServerBootstrap,
};
use socket2::{Domain, Socket, Type};

use crate::probe::{Echo, Server};
use support::{PATIENCE, connect, eventually, skip};

fn echo(group: &EventLoopGroup) -> ServerBootstrap {
    ServerBootstrap::new(group, group).child_handler(|pipeline| {
        pipeline.add_last("echo", Echo);
    })
}

fn address(channel: &Channel) -> SocketAddr {
    channel.local_address().unwrap().socket_addr().unwrap()
}

#[track_caller]
fn assert_echoes(address: SocketAddr) {
    let mut client = connect(address);
    client.write_all(b"x").unwrap();
    client.read_exact(&mut [0]).unwrap();
}

/// A port that is bound, so that no other test can take it, and is not listening.
fn bound_socket() -> (Socket, SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

#[test]
fn several_servers_share_one_group_over_ipv4_and_ipv6() {
    let bootstrap = echo(&EventLoopGroup::new(2).unwrap());
    assert_echoes(address(&bootstrap.bind("127.0.0.1:0").unwrap()));
    assert_echoes(address(&bootstrap.bind_later(("localhost", 0)).wait().unwrap()));
    if TcpListener::bind("[::1]:0").is_err() {
        return skip("this machine has no IPv6 loopback");
    }
    assert_echoes(address(&bootstrap.bind("[::1]:0").unwrap()));
}

#[test]
fn a_busy_port_or_a_bad_address_is_named_in_the_error() {
    let server = Server::echo();
    let error = echo(&server.group).bind(server.address).unwrap_err();
    assert!(error.to_string().starts_with(&format!("cannot bind {}: ", server.address)), "{error}");
    assert_eq!(error.io_kind(), Some(ErrorKind::AddrInUse));
    assert!(matches!(echo(&server.group).bind("8080"), Err(Error::InvalidAddress(_))));
    eventually("the failed listeners are gone", || server.group.next().metrics().channels == 1);
}

#[test]
fn an_accepted_channel_knows_its_addresses_and_its_parent() {
    let server = Server::echo();
    let (client, channel) = server.connect();
    assert_eq!(channel.peer_address(), Some(client.local_addr().unwrap().into()));
    assert_eq!(channel.local_address(), Some(server.address.into()));
    assert_eq!(channel.parent(), Some(&server.listener));
    assert!(server.listener.is_server() && !channel.is_server());
}

#[test]
fn a_parent_handler_refuses_connections_and_hears_when_accepted_ones_end() {
    let token = Arc::new(());
    let held = Arc::downgrade(&token);
    let listener = echo(&EventLoopGroup::new(1).unwrap())
        .handler(move |pipeline| {
            let held = held.clone();
            pipeline.add_last("one at a time", move |ctx: &mut Context, mut incoming: Incoming| {
                if held.strong_count() == 1 {
                    incoming.hold(held.upgrade());
                    ctx.fire_read(incoming);
                }
                Ok(())
            });
        })
        .bind("127.0.0.1:0")
        .unwrap();
    let first = connect(address(&listener));
    assert_eq!(connect(address(&listener)).read(&mut [0]).unwrap(), 0);
    drop(first);
    eventually("the first has closed", || Arc::strong_count(&token) == 1);
    assert_echoes(address(&listener));
}

#[test]
fn a_refused_connect_fails_its_future_and_the_writes_behind_it() {
    let (_socket, nobody) = bound_socket();
    let connect = Bootstrap::new(EventLoopGroup::new(1).unwrap()).connect(nobody);
    let write = connect.channel().send(&b"early"[..]);
    let error = connect.wait_timeout(PATIENCE).unwrap_err();
    assert_eq!(error.io_kind(), Some(ErrorKind::ConnectionRefused));
    assert!(error.to_string().starts_with(&format!("cannot connect to {nobody}: ")), "{error}");
    assert!(matches!(write.wait_timeout(PATIENCE), Err(Error::Connect { .. } | Error::Closed)));
    assert!(!connect.channel().is_open());
}

#[cfg(target_os = "linux")]
#[test]
fn a_connect_that_gets_no_answer_times_out() {
    // Linux drops the handshakes of a listener whose backlog is full.
    let (socket, full) = bound_socket();
    socket.listen(0).unwrap();
    let _filler = TcpStream::connect(full).unwrap();
    let client =
        Bootstrap::new(EventLoopGroup::new(1).unwrap()).connect_timeout(Duration::from_millis(50));
    let error = client.connect(full).wait_timeout(PATIENCE).unwrap_err();
    assert_eq!(error.to_string(), format!("cannot connect to {full}: no answer within 50ms"));
}

#[test]
fn each_address_of_a_host_name_is_tried() {
    use std::net::ToSocketAddrs;
    let group = EventLoopGroup::new(1).unwrap();
    for only in ("localhost", 0).to_socket_addrs().unwrap() {
        let Ok(listener) = TcpListener::bind(only) else { continue };
        let only = listener.local_addr().unwrap();
        let channel = Bootstrap::new(&group)
            .connect(("localhost", only.port()))
            .wait_timeout(PATIENCE)
            .unwrap();
        assert_eq!(channel.peer_address(), Some(only.into()));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_client_comes_from_its_local_address_and_sends_what_was_written_before_it_connected() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Bootstrap::new(EventLoopGroup::new(1).unwrap()).local_address("127.0.0.9:0");
    let connect = client.connect(listener.local_addr().unwrap());
    connect.channel().write(&b"early"[..]);
    connect.channel().close();
    let (stream, peer) = listener.accept().unwrap();
    assert_eq!(peer.ip().to_string(), "127.0.0.9");
    assert_eq!(io::read_to_string(stream).unwrap(), "early");
}

#[test]
fn a_handler_intercepts_connect_and_sees_the_unresolved_name() {
    struct Redirect(SocketAddr);
    impl Handler for Redirect {
        fn connect(
            &mut self,
            ctx: &mut Context<'_>,
            peer: Address,
            promise: Promise,
        ) -> Result<()> {
            assert_eq!(peer.to_string(), "backend.invalid:1");
            ctx.connect(self.0.into(), promise);
            Ok(())
        }
    }
    let server = Server::echo();
    let to = server.address;
    let connect =
        Bootstrap::new(&server.group).connect_with("backend.invalid:1", move |pipeline| {
            pipeline.add_last("redirect", Redirect(to));
        });
    assert_eq!(connect.wait_timeout(PATIENCE).unwrap().peer_address(), Some(to.into()));
}

#[test]
fn an_inherited_socket_is_served_with_the_childs_options() {
    let inherited = TcpListener::bind("127.0.0.1:0").unwrap();
    let (bound, twin) = (inherited.local_addr().unwrap(), inherited.try_clone().unwrap());
    let options =
        ChannelOptions::new().keep_alive(Duration::from_secs(77)).receive_buffer_size(50_000);
    let bootstrap = echo(&EventLoopGroup::new(1).unwrap()).child_options(options);
    let listener = bootstrap.listen(inherited).unwrap();
    assert_eq!(address(&listener), bound);
    assert_echoes(bound);
    assert!(matches!(bootstrap.listen(connect(bound)), Err(Error::Bind { .. })));
    listener.close().wait().unwrap();

    // The options are set once, on the listener, for Linux to pass on.
    if cfg!(target_os = "linux") {
        let _client = connect(bound);
        twin.set_nonblocking(false).unwrap();
        let accepted = Socket::from(twin.accept().unwrap().0);
        assert!(accepted.tcp_nodelay().unwrap() && accepted.keepalive().unwrap());
        assert_eq!(accepted.tcp_keepalive_time().unwrap(), Duration::from_secs(77));
        assert_eq!(accepted.recv_buffer_size().unwrap(), 100_000);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn in_reuse_port_mode_each_worker_accepts_for_itself_and_all_close_together() {
    let workers = EventLoopGroup::new(3).unwrap();
    let (sender, loops) = mpsc::channel();
    let listener = ServerBootstrap::new(&workers, &workers)
        .accept_on_workers(true)
        .child_handler(move |pipeline| {
            let channel = pipeline.channel();
            let own = channel.event_loop() == channel.parent().unwrap().event_loop();
            sender.send((channel.event_loop().name().to_owned(), own)).unwrap();
        })
        .bind("127.0.0.1:0")
        .unwrap();
    let mut seen = HashSet::new();
    eventually("every worker has accepted", || {
        connect(address(&listener));
        let (name, own) = loops.recv_timeout(PATIENCE).unwrap();
        assert!(own);
        seen.insert(name);
        seen.len() == 3
    });
    listener.close().wait_timeout(PATIENCE).unwrap();
    eventually("no listener is left", || {
        workers.loops().iter().all(|worker| worker.metrics().channels == 0)
    });
}

#[test]
fn a_unix_listener_replaces_a_dead_socket_file_but_no_live_one_and_cleans_up() {
    let folder = tempfile::tempdir().unwrap();
    let (path, plain) = (folder.path().join("socket"), folder.path().join("notes"));
    // Bound and never listening, it refuses connections as a dead server's file does.
    let dead = Socket::new(Domain::UNIX, Type::STREAM, None).unwrap();
    dead.bind(&socket2::SockAddr::unix(&path).unwrap()).unwrap();
    std::fs::write(&plain, "keep me").unwrap();
    let bootstrap = echo(&EventLoopGroup::new(1).unwrap());
    let listener = bootstrap.bind(Address::unix(&path)).unwrap();
    for taken in [&path, &plain] {
        assert_eq!(
            bootstrap.bind(Address::unix(taken)).unwrap_err().io_kind(),
            Some(ErrorKind::AddrInUse)
        );
    }
    listener.close().wait().unwrap();
    assert!(!path.exists() && plain.exists());
}
