//! What operators set on sockets, sockets that come from elsewhere, addresses, and late timers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use netcore::codec::{ProxyDecoder, ProxyHeader};
use netcore::handler::ProtocolDetector;
use netcore::testing::EmbeddedChannel;
use netcore::{
    Address, Bootstrap, Bytes, Channel, ChannelOptions, Context, Datagram, Error, EventLoopGroup,
    InboundHandler, Pipeline, Result, ServerBootstrap,
};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use socket2::{Domain, SockAddr, SockRef, Socket, Type};
use support::PATIENCE;

use crate::probe::{Echo, Server, reporter};

const SECOND: Duration = Duration::from_secs(1);

/// Also hands the test another descriptor of each socket that the options are applied to.
fn observed(options: ChannelOptions) -> (ChannelOptions, Receiver<Socket>) {
    let (sender, sockets) = mpsc::channel();
    let observe = move |socket: std::os::fd::BorrowedFd<'_>| {
        sender.send(socket.try_clone_to_owned()?.into()).map_err(io::Error::other)
    };
    (options.configure_socket(observe), sockets)
}

fn echo(pipeline: &mut Pipeline<'_>) {
    pipeline.add_last("echo", Echo);
}

fn assert_echoes(mut stream: impl Read + Write) {
    let mut answer = [0; 5];
    stream.write_all(b"hello").unwrap();
    stream.read_exact(&mut answer).unwrap();
    assert_eq!(&answer, b"hello");
}

fn tuned() -> ChannelOptions {
    let options =
        ChannelOptions::new().keep_alive(12 * 3600 * SECOND).keep_alive_interval(7 * SECOND);
    options
        .keep_alive_count(1000)
        .user_timeout(9 * SECOND)
        .not_sent_low_watermark(4096)
        .type_of_service(0x28)
}

#[track_caller]
fn assert_tuned(socket: &Socket) {
    assert!(socket.keepalive().unwrap() && socket.tcp_nodelay().unwrap());
    assert_eq!(socket.tcp_keepalive_time().unwrap(), 32_767 * SECOND);
    assert_eq!(socket.tcp_keepalive_interval().unwrap(), 7 * SECOND);
    assert_eq!(socket.tcp_keepalive_retries().unwrap(), 127);
    assert_eq!(socket.tcp_user_timeout().unwrap(), Some(9 * SECOND));
    assert_eq!(socket.tcp_notsent_lowat().unwrap(), 4096);
    assert_eq!(socket.tos_v4().unwrap(), 0x28);
}

#[test]
fn the_options_reach_accepted_connected_and_adopted_sockets() {
    let (options, sockets) = observed(tuned());
    let server = Server::start(options.clone(), echo);
    let client = Bootstrap::new(&server.group).options(options);
    client.connect(server.address).wait().unwrap();
    client.adopt(support::connect(server.address)).wait().unwrap();
    for _ in 0..4 {
        assert_tuned(&sockets.recv_timeout(PATIENCE).unwrap());
    }
}

#[test]
fn a_connection_that_waited_on_an_inherited_listener_has_the_child_options() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    SockRef::from(&listener).set_cloexec(false).unwrap();
    let (descriptor, early) =
        (listener.as_raw_fd(), support::connect(listener.local_addr().unwrap()));
    let (group, (options, sockets)) = (EventLoopGroup::new(1).unwrap(), observed(tuned()));
    let _server = ServerBootstrap::new(&group, &group)
        .child_options(options)
        .child_handler(echo)
        .listen(listener)
        .unwrap();
    assert_echoes(early);
    assert_tuned(&sockets.recv_timeout(PATIENCE).unwrap());
    let about = fs::read_to_string(format!("/proc/self/fdinfo/{descriptor}")).unwrap();
    let flags = about.lines().find_map(|line| line.strip_prefix("flags:")).unwrap();
    assert_ne!(u32::from_str_radix(flags.trim(), 8).unwrap() & 0o2000000, 0, "no O_CLOEXEC");
}

#[test]
fn a_setup_runs_before_the_bind_and_its_failure_is_that_of_the_bind() {
    let options = ChannelOptions::new().configure_socket(|socket| {
        let port = SockRef::from(&socket).local_addr()?.as_socket().unwrap().port();
        Err(io::Error::other(format!("port {port}")))
    });
    let group = EventLoopGroup::new(1).unwrap();
    let error =
        ServerBootstrap::new(&group, &group).options(options).bind("127.0.0.1:0").unwrap_err();
    assert_eq!(error.to_string(), "cannot bind 127.0.0.1:0: port 0");
}

#[test]
fn one_end_of_a_socket_pair_becomes_a_channel_that_knows_its_peer() {
    let (group, (ours, theirs)) = (EventLoopGroup::new(1).unwrap(), UnixStream::pair().unwrap());
    let channel = Bootstrap::new(&group).handler(echo).adopt(ours).wait().unwrap();
    assert_echoes(theirs);
    let peer = channel.peer_credentials().unwrap();
    assert_eq!(
        (peer.uid, peer.pid),
        (rustix::process::geteuid().as_raw(), Some(std::process::id()))
    );
    assert_eq!(Server::echo().connect().1.peer_credentials(), None);
}

#[test]
fn a_socket_that_is_not_connected_is_refused_by_name() {
    let group = EventLoopGroup::new(1).unwrap();
    let adopt = Bootstrap::new(&group).adopt(TcpListener::bind("127.0.0.1:0").unwrap());
    assert_eq!(adopt.wait().unwrap_err().to_string(), "the socket is not connected");
}

#[test]
fn bytes_behind_a_passed_descriptor_are_read() {
    let ((ours, mut theirs), (reporter, reports)) = (UnixStream::pair().unwrap(), reporter());
    let (passed, mut space) = (io::stderr(), [std::mem::MaybeUninit::uninit(); 64]);
    let (passed, mut control) = ([passed.as_fd()], SendAncillaryBuffer::new(&mut space));
    let group = EventLoopGroup::new(1).unwrap();
    let bootstrap = Bootstrap::new(&group).options(ChannelOptions::new().auto_read(false));
    let channel =
        bootstrap.handler(move |pipeline| _ = pipeline.add_last("report", reporter())).adopt(ours);
    control.push(SendAncillaryMessage::ScmRights(&passed));
    rustix::net::sendmsg(&theirs, &[io::IoSlice::new(b"one ")], &mut control, SendFlags::empty())
        .unwrap();
    theirs.write_all(b"two").unwrap();
    channel.wait().unwrap().resume_reads();
    assert_eq!(reports.bytes(7), b"one two");
}

#[test]
fn a_connect_waits_for_room_in_a_unix_backlog_within_its_timeout() {
    let (folder, group) = (tempfile::tempdir().unwrap(), EventLoopGroup::new(1).unwrap());
    let (path, listener) =
        (folder.path().join("socket"), Socket::new(Domain::UNIX, Type::STREAM, None).unwrap());
    listener.bind(&SockAddr::unix(&path).unwrap()).unwrap();
    listener.listen(0).unwrap();
    let (_first, address) = (UnixStream::connect(&path).unwrap(), Address::unix(&path));
    let waiting = Bootstrap::new(&group).connect(&address);
    let error =
        Bootstrap::new(&group).connect_timeout(SECOND / 20).connect(&address).wait().unwrap_err();
    assert!(error.to_string().ends_with("the listener's backlog stayed full for 50ms"), "{error}");
    assert!(!waiting.is_done());
    UnixListener::from(listener.try_clone().unwrap()).accept().unwrap();
    waiting.wait().unwrap();
}

#[test]
fn an_abstract_unix_address_has_one_spelling_on_both_ends() {
    let (group, text) =
        (EventLoopGroup::new(1).unwrap(), format!("unix:@netcore-{}", std::process::id()));
    let listener = ServerBootstrap::new(&group, &group).bind(&text).unwrap();
    let client = Bootstrap::new(&group).connect(&text).wait().unwrap();
    assert_eq!(listener.local_address().unwrap().to_string(), text);
    assert_eq!(client.peer_address(), listener.local_address());
}

fn udp_server(address: &str, answer: fn(Datagram) -> Datagram) -> (Channel, u16) {
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap()).handler(move |pipeline| {
        pipeline.add_last("answer", move |ctx: &mut Context, question: Datagram| {
            ctx.write_and_flush(answer(question));
            Ok(())
        });
    });
    let server = bootstrap.bind_udp(address).wait().unwrap();
    let port = server.local_address().unwrap().socket_addr().unwrap().port();
    (server, port)
}

#[test]
fn a_wildcard_udp_socket_answers_from_the_address_that_was_asked() {
    let answers: [fn(Datagram) -> Datagram; 3] =
        [|same| same, |asked| asked.reply("answer"), |asked| Datagram::new("answer", asked.peer())];
    let has_ipv6 = UdpSocket::bind("[::1]:0").is_ok();
    for wildcard in ["0.0.0.0:0", "[::]:0"].into_iter().take(1 + usize::from(has_ipv6)) {
        for answer in answers {
            let (server, port) = udp_server(wildcard, answer);
            let client = UdpSocket::bind("127.0.0.1:0").unwrap();
            client.set_read_timeout(Some(PATIENCE)).unwrap();
            for host in [2, 3, 1] {
                let asked = SocketAddr::from(([127, 0, 0, host], port));
                client.send_to(b"question", asked).unwrap();
                assert_eq!(client.recv_from(&mut [0; 16]).unwrap().1, asked);
            }
            server.close().wait().unwrap();
        }
    }
}

#[test]
fn a_preamble_is_read_on_a_paused_channel_and_what_follows_waits() {
    let header = ProxyHeader::new("192.0.2.1:1".parse().unwrap(), "192.0.2.2:2".parse().unwrap());
    let input = [&header.to_v1()[..], b"hello"].concat();
    type Build = fn(&mut Pipeline<'_>);
    let builds: [(Build, &[u8]); 2] = [
        (|pipeline| _ = pipeline.add_last("proxy", ProxyDecoder::new()), b"hello"),
        (
            |pipeline| {
                _ = pipeline.add_last("detect", ProtocolDetector::new().prefix("PROXY", |_| {}))
            },
            &input,
        ),
    ];
    for (build, rest) in builds {
        let mut channel =
            EmbeddedChannel::with_options(ChannelOptions::new().auto_read(false), build);
        channel.write_inbound_bytes(&input[..3]);
        channel.write_inbound_bytes(&input[3..]);
        channel.write_inbound_bytes("more");
        channel.advance(60 * SECOND);
        assert!(channel.is_open() && channel.read_inbound::<Bytes>().is_none());
        for expected in [rest, b"more"] {
            channel.channel().read();
            assert_eq!(channel.read_inbound::<Bytes>().unwrap(), expected);
            assert_eq!(channel.read_inbound::<Bytes>(), None);
        }
    }
}

/// Is slow, then sets a timer in one of two ways, and answers with how long that took to fire.
struct Late(Instant);

impl InboundHandler for Late {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, way: Bytes) -> Result<()> {
        thread::sleep(SECOND / 10);
        self.0 = Instant::now();
        match &way[..] {
            b"d" => ctx.set_timer(SECOND / 20),
            _ => ctx.set_timer_at(ctx.now() + SECOND / 20 + SECOND / 1000),
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.write_and_flush(vec![u8::from(self.0.elapsed() >= SECOND / 20)]);
        Ok::<_, Error>(())
    }
}

#[test]
fn a_timer_that_is_set_late_in_a_turn_is_not_early() {
    let server = Server::start(ChannelOptions::new(), |pipeline| {
        _ = pipeline.add_last("late", Late(Instant::now()))
    });
    let (mut client, mut waited): (TcpStream, _) = (server.connect().0, [0]);
    for way in [b"d", b"t"] {
        client.write_all(way).unwrap();
        client.read_exact(&mut waited).unwrap();
        assert_eq!(waited, [1]);
    }
}
