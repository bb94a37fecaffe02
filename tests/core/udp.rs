//! UDP channels, against plain sockets.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::mpsc::{self, Receiver};

use netcore::{
    Bootstrap, Channel, ChannelGroup, ChannelOptions, Context, Datagram, Error, EventLoopGroup,
};

use support::PATIENCE;

fn plain() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 1 << 16];
    let length = socket.recv(&mut buffer).unwrap();
    buffer[..length].to_vec()
}

fn address(channel: &Channel) -> SocketAddr {
    channel.local_address().unwrap().socket_addr().unwrap()
}

fn collecting() -> (Bootstrap, Receiver<Datagram>) {
    let (sender, datagrams) = mpsc::channel();
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap()).handler(move |pipeline| {
        let sender = sender.clone();
        pipeline.add_last("collect", move |_: &mut Context, datagram: Datagram| {
            sender.send(datagram).map_err(Error::other)
        });
    });
    (bootstrap, datagrams)
}

#[test]
fn datagrams_keep_their_bounds_and_one_bad_peer_does_not_close_the_channel() {
    let echo = Bootstrap::new(EventLoopGroup::new(1).unwrap()).handler(|pipeline| {
        pipeline.add_last("echo", |ctx: &mut Context, datagram: Datagram| {
            str::from_utf8(datagram.data())?;
            ctx.write_and_flush(datagram);
            Ok(())
        });
    });
    let server = address(&echo.bind_udp("127.0.0.1:0").wait().unwrap());
    let (client, _) = plain();
    client.send_to(b"\xff", server).unwrap();
    for data in [&b"a"[..], b"", &[b'x'; 9000]] {
        client.send_to(data, server).unwrap();
        assert_eq!(receive(&client), data);
    }
}

#[test]
fn a_datagram_that_cannot_be_sent_fails_alone() {
    let (peer, to) = plain();
    let channel = collecting().0.bind_udp("127.0.0.1:0").wait().unwrap();
    let (huge, unaddressed) =
        (channel.send(Datagram::new(vec![0; 70_000], to)), channel.send(&b"x"[..]));
    channel.write_and_flush(Datagram::new("fine", to));
    assert_eq!(receive(&peer), b"fine");
    assert!(matches!(huge.wait(), Err(Error::Io(_))));
    assert!(unaddressed.wait().unwrap_err().to_string().contains("needs a Datagram"));
}

#[test]
fn a_connected_channel_hears_only_its_peer_until_it_disconnects() {
    let ((peer, peer_address), (stranger, stranger_address)) = (plain(), plain());
    let (bootstrap, datagrams) = collecting();
    let channel = bootstrap.local_address("127.0.0.1:0").connect_udp(peer_address).wait().unwrap();
    let own = address(&channel);
    channel.write_and_flush(&b"plain bytes"[..]);
    assert_eq!(receive(&peer), b"plain bytes");
    stranger.send_to(b"ignored", own).unwrap();
    peer.send_to(b"heard", own).unwrap();
    assert_eq!(datagrams.recv_timeout(PATIENCE).unwrap(), Datagram::new("heard", peer_address));

    channel.disconnect().wait().unwrap();
    stranger.send_to(b"now heard", own).unwrap();
    assert_eq!(
        datagrams.recv_timeout(PATIENCE).unwrap(),
        Datagram::new("now heard", stranger_address)
    );
    channel.connect(stranger_address.into()).wait().unwrap().write_and_flush(&b"hello"[..]);
    assert_eq!(receive(&stranger), b"hello");
}

#[test]
fn a_group_writes_to_an_address_from_each_of_its_channels() {
    let (peer, to) = plain();
    let (bootstrap, group) = (collecting().0, ChannelGroup::new("senders"));
    for _ in 0..3 {
        group.add(&bootstrap.bind_udp("127.0.0.1:0").wait().unwrap());
    }
    group.send(Datagram::new("hi", to)).wait().unwrap();
    assert_eq!([(); 3].map(|()| receive(&peer)), [b"hi"; 3]);
}

#[cfg(target_os = "linux")]
#[test]
fn multicast_on_the_loopback_interface_reaches_a_member() {
    let (group, loopback) = (Ipv4Addr::new(239, 255, 77, 1), Ipv4Addr::LOCALHOST);
    let (bootstrap, datagrams) = collecting();
    let member = bootstrap.bind_udp((group, 0)).wait().unwrap();
    member.join_multicast_v4(group, loopback).wait().unwrap();
    // With no hops and this interface, the datagram cannot leave the machine.
    let options = ChannelOptions::new()
        .multicast_interface_v4(loopback)
        .multicast_loop(true)
        .multicast_hops(0);
    let sender = bootstrap.options(options).bind_udp("127.0.0.1:0").wait().unwrap();
    sender.send(Datagram::new("to all", address(&member))).wait().unwrap();
    assert_eq!(
        datagrams.recv_timeout(PATIENCE).unwrap(),
        Datagram::new("to all", address(&sender))
    );
    member.leave_multicast_v4(group, loopback).wait().unwrap();
    let again = member.leave_multicast_v4(group, loopback).wait();
    assert_eq!(again.unwrap_err().io_kind(), Some(ErrorKind::AddrNotAvailable));
}
