//! What only the system's sockets can show: ports, addresses, workers and offloads.

use std::collections::HashSet;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;

use netcore::quic::StreamKind;
use netcore::{Channel, ChannelOptions, Error, EventLoopGroup, ServerBootstrap};
use support::{PATIENCE, eventually};

use crate::pair::{Tap, client, client_tls, connect, echo_server, server_tls, tapped};
use crate::probe::{Echo, pattern};

pub fn address(channel: &Channel) -> SocketAddr {
    channel.local_address().unwrap().socket_addr().unwrap()
}

#[track_caller]
pub fn assert_echo(connection: &Channel, length: usize) {
    let stream = Tap::open(connection, StreamKind::Bidirectional);
    stream.channel.write(pattern(length));
    stream.channel.shutdown_output();
    stream.channel.close_future().wait_timeout(PATIENCE).unwrap();
    assert!(stream.bytes() == pattern(length), "{:?}", stream.events());
}

#[test]
fn a_port_that_another_server_holds_is_busy_until_that_has_closed() {
    let server = echo_server(&EventLoopGroup::new(2).unwrap(), &server_tls());
    let first = server.bind("127.0.0.1:0").unwrap();
    let error = server.bind(address(&first)).unwrap_err();
    assert!(matches!(error, Error::Bind { .. }) && error.io_kind() == Some(ErrorKind::AddrInUse));
    first.close().wait().unwrap();
    server.bind(address(&first)).unwrap().close();
    assert!(server.bind("local:quic").unwrap_err().to_string().contains("needs an IP address"));
}

#[test]
fn a_connect_to_a_closed_port_is_refused_without_waiting_for_its_timeout() {
    // A connected socket keeps the port, and hears nobody else.
    let holder = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = holder.local_addr().unwrap();
    holder.connect(port).unwrap();
    let error = client(&client_tls()).connect(port).wait().unwrap_err();
    assert_eq!(error.io_kind(), Some(ErrorKind::ConnectionRefused), "{error}");
}

#[test]
fn connections_spread_over_the_workers_and_each_keeps_its_loop_wherever_its_client_moves() {
    let (server, connections, _) = tapped(&EventLoopGroup::new(2).unwrap(), &server_tls());
    let server = server.stream_handler(|pipeline, _| _ = pipeline.add_last("echo", Echo));
    let (listener, client) = (server.bind("127.0.0.1:0").unwrap(), client(&client_tls()));
    let near = connect(&client, address(&listener)).unwrap();
    // Each new port has an even chance of reaching the other worker's socket.
    for _ in 0..24 {
        let before = near.channel.local_address();
        near.connection().rebind("127.0.0.1:0").wait_timeout(PATIENCE).unwrap();
        assert_echo(&near.channel, 20_000);
        assert_ne!(near.channel.local_address(), before);
        let far = connections.lock()[0].channel.clone();
        eventually("the address follows", || far.peer_address() == near.channel.local_address());
    }
    let far = connections.lock()[0].connection();
    assert!(matches!(far.rebind("127.0.0.1:0").wait(), Err(Error::Unsupported { .. })));
    assert!(matches!(near.connection().rebind(address(&listener)).wait(), Err(Error::Bind { .. })));
    assert_echo(&near.channel, 1);

    eventually("both workers have connections", || {
        connect(&client, address(&listener)).unwrap().channel.close();
        let name = |far: &Tap| far.channel.event_loop().name().to_owned();
        connections.lock().iter().map(name).collect::<HashSet<_>>().len() == 2
    });
}

#[test]
#[cfg(target_os = "linux")]
fn on_a_wildcard_address_answers_leave_from_the_address_that_was_asked() {
    // Only the loopback interface can reach it.
    let on_loopback = ChannelOptions::new().configure_socket(|socket| {
        set_option(&socket, libc::SOL_SOCKET, libc::SO_BINDTODEVICE, b"lo\0")
    });
    for wildcard in ["0.0.0.0:0", "[::]:0"] {
        let (server, connections, _) = tapped(&EventLoopGroup::new(2).unwrap(), &server_tls());
        let listener = match server.options(on_loopback.clone()).bind(wildcard) {
            Err(error) if wildcard.contains('[') => return support::skip(&error.to_string()),
            listener => listener.unwrap(),
        };
        // The client's socket hears no other address.
        let asked = SocketAddr::from(([127, 0, 0, 9], address(&listener).port()));
        let near = connect(&client(&client_tls()), asked).unwrap();
        eventually("the server has it", || !connections.lock().is_empty());
        let far = connections.lock()[0].channel.clone();
        assert_eq!((address(&far), far.peer_address()), (asked, near.channel.local_address()));
        listener.close();
    }
}

#[cfg(target_os = "linux")]
fn set_option(socket: &impl AsRawFd, level: i32, name: i32, value: &[u8]) -> io::Result<()> {
    let (socket, size) = (socket.as_raw_fd(), value.len() as u32);
    // SAFETY: setsockopt(2) reads `size` bytes through the pointer, and keeps nothing.
    match unsafe { libc::setsockopt(socket, level, name, value.as_ptr().cast(), size) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_socket_that_refuses_segmentation_sends_each_packet_by_itself() {
    // Linux does not segment for a socket without checksums.
    let unchecked = ChannelOptions::new().configure_socket(|socket| {
        set_option(&socket, libc::SOL_SOCKET, libc::SO_NO_CHECK, &1i32.to_ne_bytes())
    });
    let server = echo_server(&EventLoopGroup::new(1).unwrap(), &server_tls());
    let listener = server.options(unchecked.clone()).bind("127.0.0.1:0").unwrap();
    let near = connect(&client(&client_tls()).options(unchecked), address(&listener)).unwrap();
    assert_echo(&near.channel, 1 << 20);
}

#[test]
#[cfg(target_os = "linux")]
fn the_smallest_packets_of_ipv6_carry_streams_and_bound_datagrams() {
    let narrow = ChannelOptions::new().configure_socket(|socket| {
        set_option(&socket, libc::IPPROTO_IPV6, libc::IPV6_MTU, &1280i32.to_ne_bytes())
    });
    let server = echo_server(&EventLoopGroup::new(2).unwrap(), &server_tls());
    let listener = match server.options(narrow.clone()).bind("[::1]:0") {
        Err(error) => return support::skip(&error.to_string()),
        Ok(listener) => listener,
    };
    let near = connect(&client(&client_tls()).options(narrow), address(&listener)).unwrap();
    assert_echo(&near.channel, 1 << 20);
    assert!((1100..1232).contains(&near.connection().max_datagram_size().unwrap()));
}

#[test]
fn requests_that_wait_in_the_socket_when_a_shutdown_begins_are_all_answered() {
    let workers = EventLoopGroup::new(1).unwrap();
    let listener = echo_server(&workers, &server_tls()).bind("127.0.0.1:0").unwrap();
    let client = client(&client_tls());
    let connections = [(); 40].map(|()| connect(&client, address(&listener)).unwrap().channel);
    connections.iter().for_each(|connection| assert_echo(connection, 1));
    let gate = Arc::new(Barrier::new(2));
    let same = gate.clone();
    workers.loops()[0].execute(move || _ = [same.wait(), same.wait()]).unwrap();
    gate.wait();
    let requests = connections.map(|connection| {
        let stream = Tap::open(&connection, StreamKind::Bidirectional);
        stream.channel.send(&b"question"[..]).wait().unwrap();
        // The packet leaves by the end of the loop's next turn.
        (0..2).for_each(|_| drop(connection.with_pipeline(|_| Ok(())).wait()));
        stream
    });
    let stopped = workers.shutdown_gracefully(PATIENCE);
    gate.wait();
    stopped.wait().unwrap();
    for request in requests {
        request.channel.close_future().wait_timeout(PATIENCE).unwrap();
        assert_eq!(request.bytes(), b"question");
    }
}

#[test]
fn a_flood_of_junk_does_not_starve_tcp_on_the_same_loop() {
    let group = EventLoopGroup::new(1).unwrap();
    let quic = address(&echo_server(&group, &server_tls()).bind("127.0.0.1:0").unwrap());
    let tcp = ServerBootstrap::new(&group, &group)
        .child_handler(|pipeline| _ = pipeline.add_last("echo", Echo));
    let mut tcp = support::connect(address(&tcp.bind("127.0.0.1:0").unwrap()));
    // Each looks like a client's first packet, and costs the server far more than its sender.
    let mut junk = [0u8; 1200];
    junk[..18].copy_from_slice(b"\xc0\0\0\0\x01\x08whatever\0\0\x44\x9e");
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let flood = scope.spawn(|| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            (0..20_000_000u64).any(|number| {
                junk[6..14].copy_from_slice(&number.to_be_bytes());
                let _ = socket.send_to(&junk, quic);
                is_over.load(Ordering::Relaxed)
            })
        });
        let answered =
            (0..100).try_for_each(|_| tcp.write_all(b"x").and_then(|()| tcp.read_exact(&mut [0])));
        is_over.store(true, Ordering::Relaxed);
        assert!(answered.is_ok() && flood.join().unwrap(), "TCP was served only after the flood");
    });
    assert_echo(&connect(&client(&client_tls()), quic).unwrap().channel, 1000);
}
