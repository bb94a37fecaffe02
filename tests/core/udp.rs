//! UDP channels, against plain sockets.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::mpsc::{self, Receiver};

use netcore::{
    Bootstrap, Channel, ChannelGroup, ChannelOptions, CloseCause, Context, Datagram, Error,
    EventLoopGroup,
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

/// Writes them all before one flush, so that they make one batch.
fn send_batch(channel: &Channel, datagrams: Vec<Datagram>) -> Vec<netcore::Result<()>> {
    let own = channel.clone();
    let send_all =
        async move { datagrams.into_iter().map(|each| own.send(each)).collect::<Vec<_>>() };
    let sends = channel.event_loop().spawn(send_all).wait().unwrap();
    sends.into_iter().map(|send| send.wait().map(drop)).collect()
}

fn numbered(lengths: &[usize]) -> Vec<Vec<u8>> {
    lengths.iter().zip(0..).map(|(&length, number)| vec![number; length]).collect()
}

#[test]
fn a_batch_keeps_its_bounds_and_its_order_for_a_plain_socket_and_for_a_channel() {
    let (bootstrap, datagrams) = collecting();
    let [sender, receiver] = [(); 2].map(|()| bootstrap.bind_udp("127.0.0.1:0").wait().unwrap());
    let (peer, to) = plain();
    let mixed = [64, 64, 64, 10, 10, 0, 0, 64, 65, 1, 1, 0, 1400, 1400, 9000, 9000, 3];
    for lengths in [&mixed[..], &[64; 100], &[65_507, 1], &[30_000; 3]] {
        let payloads = numbered(lengths);
        for to in [to, address(&receiver)] {
            let batch = payloads.iter().map(|data| Datagram::new(data.clone(), to)).collect();
            assert!(send_batch(&sender, batch).iter().all(Result::is_ok));
        }
        for data in payloads {
            assert_eq!(receive(&peer), data);
            let expected = Datagram::new(data, address(&sender));
            assert_eq!(datagrams.recv_timeout(PATIENCE).unwrap(), expected);
        }
    }
}

#[test]
fn each_datagram_of_a_batch_has_its_own_recipient_and_its_own_result() {
    let ((one, to_one), (other, to_other)) = (plain(), plain());
    let nowhere = SocketAddr::from(([127, 0, 0, 1], 0));
    let channel = collecting().0.bind_udp("127.0.0.1:0").wait().unwrap();
    let recipients = [to_one, to_one, nowhere, nowhere, to_other, to_one, nowhere, to_other];
    let batch = recipients.iter().zip(0..).map(|(to, number)| Datagram::new(vec![number], *to));
    let results = send_batch(&channel, batch.collect());
    let failed: Vec<_> = results.iter().map(Result::is_err).collect();
    assert_eq!(failed, recipients.map(|to| to == nowhere));
    assert_eq!([(); 3].map(|()| receive(&one)), [[0], [1], [5]]);
    assert_eq!([(); 2].map(|()| receive(&other)), [[4], [7]]);
}

#[test]
fn a_batch_to_a_closed_port_is_reported() {
    // A socket that is connected elsewhere takes nothing, and keeps the port from other tests.
    let (deaf, to) = plain();
    deaf.connect(to).unwrap();
    for lengths in [[8, 8, 8], [1, 2, 3]] {
        let channel = collecting().0.connect_udp(to).wait().unwrap();
        send_batch(
            &channel,
            numbered(&lengths).into_iter().map(|data| Datagram::new(data, to)).collect(),
        );
        support::eventually("the report closes it", || channel.close_cause().is_some());
        let Some(CloseCause::Failed(error)) = channel.close_cause() else { panic!("no failure") };
        assert_eq!(error.io_kind(), Some(ErrorKind::ConnectionRefused));
    }
}

/// Pauses at each datagram, and begins paused.
fn one_at_a_time() -> (Bootstrap, Receiver<Datagram>) {
    let (sender, datagrams) = mpsc::channel();
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap()).handler(move |pipeline| {
        let sender = sender.clone();
        pipeline.add_last("collect", move |ctx: &mut Context, datagram: Datagram| {
            ctx.pause_reads();
            sender.send(datagram).map_err(Error::other)
        });
    });
    (bootstrap.options(ChannelOptions::new().auto_read(false)), datagrams)
}

#[test]
fn a_pause_stops_what_was_read_ahead_and_loses_none_of_it_nor_what_comes_meanwhile() {
    let (bootstrap, datagrams) = one_at_a_time();
    let (channel, (peer, _)) = (bootstrap.bind_udp("127.0.0.1:0").wait().unwrap(), plain());
    let send = |number: u8| peer.send_to(&[number], address(&channel)).unwrap();
    (0..5).for_each(|number| _ = send(number));
    for number in 0..50 {
        channel.resume_reads();
        assert_eq!(datagrams.recv_timeout(PATIENCE).unwrap().data(), &[number][..]);
        if number < 45 {
            send(number + 5);
        }
        channel.event_loop().spawn(async {}).wait().unwrap();
        assert!(datagrams.try_recv().is_err());
    }
}

#[test]
fn an_adopted_socket_keeps_what_the_channel_has_not_delivered() {
    let ((bootstrap, datagrams), (socket, to), (peer, _)) = (one_at_a_time(), plain(), plain());
    let channel = bootstrap.adopt(socket.try_clone().unwrap()).wait().unwrap();
    (0..3).for_each(|number| _ = peer.send_to(&[number], to).unwrap());
    channel.resume_reads();
    assert_eq!(datagrams.recv_timeout(PATIENCE).unwrap().data(), &[0][..]);
    channel.close().wait().unwrap();
    assert_eq!([(); 2].map(|()| receive(&socket)), [[1], [2]]);
}

#[cfg(target_os = "linux")]
#[test]
fn each_answer_of_a_batch_leaves_from_the_address_that_was_asked() {
    let echo = Bootstrap::new(EventLoopGroup::new(1).unwrap()).handler(|pipeline| {
        pipeline.add_last("echo", |ctx: &mut Context, datagram: Datagram| {
            ctx.write_and_flush(datagram);
            Ok(())
        });
    });
    let echo = echo.options(ChannelOptions::new().auto_read(false));
    let (channel, (peer, _)) = (echo.bind_udp("0.0.0.0:0").wait().unwrap(), plain());
    let asked =
        [1, 1, 2, 2, 2, 1, 3].map(|host| ([127, 0, 0, host], address(&channel).port()).into());
    asked.iter().for_each(|to: &SocketAddr| _ = peer.send_to(b"same", to).unwrap());
    channel.resume_reads();
    assert_eq!(asked.map(|_| peer.recv_from(&mut [0; 16]).unwrap()), asked.map(|from| (4, from)));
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
