//! Input that stays in the system. The example `tcp_proxy` has the tests of how a relay ends.
#![cfg(target_os = "linux")]

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use netcore::splice::Spliced;
use netcore::{
    Bootstrap, Bytes, Channel, ChannelOptions, Context, Error, EventLoopGroup, FileRegion, Message,
    ServerBootstrap,
};
use socket2::SockRef;
use support::PATIENCE;

use crate::probe::{Seen, Server, reporter};

fn pattern(length: usize, seed: u32) -> Vec<u8> {
    (seed..).flat_map(u32::to_le_bytes).take(length).collect()
}

/// A plain socket, the channel that it is connected to, and what that reads.
fn pair(group: &EventLoopGroup) -> (TcpStream, Channel, Receiver<Message>) {
    let (listener, (sender, messages)) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let bootstrap = Bootstrap::new(group).options(ChannelOptions::new().splice(true));
    let connected = bootstrap.connect_with(listener.local_addr().unwrap(), |pipeline| {
        pipeline.add_last("collect", move |_: &mut Context, message: Message| {
            sender.send(message).map_err(|_| Error::Closed)
        });
    });
    let (stream, _) = listener.accept().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    (stream, connected.wait().unwrap(), messages)
}

/// Sends `data`, and takes the messages that carry it.
fn carried(mut stream: &TcpStream, messages: &Receiver<Message>, data: &[u8]) -> Vec<Message> {
    stream.write_all(data).unwrap();
    let mut taken = Vec::new();
    while taken.iter().map(Message::size).sum::<usize>() < data.len() {
        taken.push(messages.recv_timeout(PATIENCE).unwrap());
    }
    taken
}

fn bytes_of(messages: impl IntoIterator<Item = Message>) -> Vec<u8> {
    let bytes = |message: Message| match message.downcast::<Spliced>() {
        Ok(spliced) => spliced.into_bytes().unwrap(),
        Err(other) => other.downcast::<Bytes>().unwrap(),
    };
    messages.into_iter().map(bytes).collect::<Vec<_>>().concat()
}

/// One test, since the pipes of a process are few, and the last part takes them all.
#[test]
fn long_reads_are_spliced_to_any_stream_in_order_and_in_a_bounded_number_of_pipes() {
    let (group, data) = (EventLoopGroup::new(1).unwrap(), pattern(1 << 20, 0));
    let (source, _, messages) = pair(&group);
    let read = |data: &[u8]| carried(&source, &messages, data);
    let spliced = |all: &[Message]| all.iter().filter(|each| each.is::<Spliced>()).count();
    let read_long = || Some(read(&data)).filter(|all| spliced(all) > 0).expect("none is spliced");

    // What is dropped unsent reaches nobody, and short reads are bytes even in a transfer.
    drop(read(&pattern(1 << 20, 99)));
    assert!(bytes_of(read_long()) == data);
    assert_eq!(spliced(&read(b"short")), 0);

    let (mut sink, channel, _) = pair(&group);
    channel.write(&b"before"[..]);
    read_long().into_iter().for_each(|message| channel.write(message));
    let (last, mut received) = (channel.send(&b"after"[..]), Vec::new());
    let closed = channel.close();
    sink.read_to_end(&mut received).unwrap();
    assert!(received == [b"before", &data[..], b"after"].concat());
    assert!(last.wait().is_ok() && closed.wait().is_ok());

    let (sender, arrived) = mpsc::channel();
    let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
        let sender = sender.clone();
        pipeline.add_last("collect", move |_: &mut Context, bytes: Bytes| {
            sender.send(bytes).map_err(Error::other)
        });
    });
    server.bind("local:splicing").unwrap();
    let local = Bootstrap::new(&group).connect("local:splicing").wait().unwrap();
    read_long().into_iter().for_each(|message| local.write_and_flush(message));
    local.close().wait().unwrap();
    let mut received = Vec::new();
    while received.len() < data.len() {
        received.extend(arrived.recv_timeout(PATIENCE).unwrap());
    }
    assert!(received == data);

    let hoard: Vec<_> = (0..40).flat_map(|_| read(&data)).collect();
    assert!((1..=128).contains(&spliced(&hoard)));
    assert!(bytes_of(hoard) == data.repeat(40));
}

#[test]
fn urgent_data_neither_stalls_a_transfer_nor_ends_it() {
    let (group, data) = (EventLoopGroup::new(1).unwrap(), pattern(1 << 18, 0));
    let (mut source, _, messages) = pair(&group);
    let reader = thread::spawn(move || bytes_of(messages));
    source.write_all(&data).unwrap();
    SockRef::from(&source).send_out_of_band(b"!").unwrap();
    source.write_all(&data).unwrap();
    source.shutdown(Shutdown::Write).unwrap();
    assert!(reader.join().unwrap() == data.repeat(2));
}

#[test]
fn what_follows_urgent_data_is_read_though_the_input_does_not_end() {
    let (group, data) = (EventLoopGroup::new(1).unwrap(), pattern(1 << 16, 0));
    let (source, _, messages) = pair(&group);
    for _ in 0..20 {
        assert!(bytes_of(carried(&source, &messages, &data)) == data);
        SockRef::from(&source).send_out_of_band(b"!").unwrap();
    }
}

/// A file and a pipe, each too long for one step of the call that sends it.
fn long_writes() -> [Message; 2] {
    let (group, data) = (EventLoopGroup::new(1).unwrap(), pattern(1 << 20, 0));
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&data).unwrap();
    let (source, _, messages) = pair(&group);
    let is_long = |message: &Message| message.is::<Spliced>() && message.size() >= 100_000;
    let spliced =
        (0..1000).find_map(|_| carried(&source, &messages, &data).into_iter().find(is_long));
    [Message::new(FileRegion::whole(file).unwrap()), spliced.expect("none is spliced")]
}

/// What follows the input of a channel that writes `message` when its peer has gone in the way of
/// `leave`. On loopback, the reset that answers its first bytes comes while the call still runs.
fn ending_after(leave: fn(TcpStream), message: Message) -> Seen {
    let (reporter, reports) = reporter();
    let options = ChannelOptions::new().auto_read(false).send_buffer_size(8192);
    let server = Server::start(options, move |pipeline| {
        pipeline.add_last("report", reporter());
    });
    let (peer, channel) = server.connect();
    leave(peer);
    channel.write_and_flush(message);
    // The flush is sent when the turn ends, and so before the second of these has run.
    (0..2).for_each(|_| {
        channel.event_loop().spawn(netcore::task::sleep(Duration::from_millis(1))).wait().unwrap()
    });
    channel.resume_reads();
    let (bytes, ending) = reports.bytes_until_event();
    assert!(bytes.starts_with(b"input"));
    ending
}

#[test]
fn a_reset_in_the_middle_of_a_file_or_a_pipe_is_not_taken_for_the_end_of_input() {
    // Its system gives up on a window that stays closed, and tells nobody.
    let vanish = |mut peer: TcpStream| {
        SockRef::from(&peer).set_tcp_user_timeout(Some(Duration::from_millis(100))).unwrap();
        peer.set_write_timeout(Some(PATIENCE)).unwrap();
        let input = b"input".repeat(100_000);
        let error = std::iter::repeat_with(|| peer.write_all(&input)).find_map(Result::err);
        assert_eq!(error.unwrap().kind(), ErrorKind::TimedOut);
    };
    let endings = long_writes().map(|message| ending_after(vanish, message));
    let is_reset = |seen: &Seen| matches!(seen, Seen::Error(error) if error.io_kind() == Some(ErrorKind::ConnectionReset));
    assert!(endings.iter().all(is_reset), "{endings:?}");
}

#[test]
fn input_that_had_ended_before_such_a_reset_is_still_whole() {
    let finish = |mut peer: TcpStream| peer.write_all(b"input").unwrap();
    let endings = long_writes().map(|message| ending_after(finish, message));
    assert!(matches!(endings, [Seen::InputClosed, Seen::InputClosed]), "{endings:?}");
}
