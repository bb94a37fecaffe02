//! How a connection ends, against the worst honest timing. `tests/endings` has the whole table.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::handler::{Backpressure, ChunkedInput, ChunkedWriter};
use netcore::testing::EmbeddedChannel;
use netcore::{
    Bootstrap, Bytes, Channel, ChannelOptions, CloseCause, Context, Error, EventLoopGroup,
    FileRegion, InboundHandler, Pipeline, Result,
};
use socket2::SockRef;
use support::authority::Authority;
use support::{PATIENCE, eventually};

use crate::probe::{Echo, Reports, Seen, Server, pattern, reporter};

const MIB: usize = 1 << 20;
const MOMENT: Duration = Duration::from_millis(20);

fn reporting(options: ChannelOptions) -> (Server, Reports) {
    let (reporter, reports) = reporter();
    let server = Server::start(options, move |pipeline| {
        pipeline.add_last("report", reporter());
    });
    (server, reports)
}

fn reset(stream: TcpStream) {
    SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
}

/// Reads to the end a little at a time, and with a `heartbeat` sends a byte before each read.
fn read_slowly(mut stream: TcpStream, heartbeat: bool) -> (usize, Option<ErrorKind>) {
    let (mut total, mut buffer) = (0, [0; 32 << 10]);
    loop {
        thread::sleep(Duration::from_millis(2));
        if heartbeat {
            let _ = stream.write(b".");
        }
        match stream.read(&mut buffer) {
            Ok(0) => return (total, None),
            Ok(length) => total += length,
            Err(error) => return (total, Some(error.kind())),
        }
    }
}

/// Writes until the channel has found out that its peer is gone.
fn write_until_it_fails(channel: &Channel) {
    eventually("a write fails", || channel.send(&b"anyone?"[..]).wait().is_err());
}

#[test]
fn a_close_delivers_everything_to_a_slow_peer_that_sends_a_heartbeat() {
    for options in
        [ChannelOptions::new(), ChannelOptions::new().linger(Duration::from_millis(59_900))]
    {
        let (server, _) = reporting(options);
        let (client, channel) = server.connect();
        let (sent, closed) = (channel.send(pattern(MIB)), channel.close());
        assert_eq!(read_slowly(client, true), (MIB, None));
        assert!(sent.wait().and(closed.wait()).is_ok());
        assert!(matches!(channel.close_cause(), Some(CloseCause::Asked)));
    }
}

#[test]
fn a_linger_time_below_a_second_is_no_reset() {
    let (server, _) = reporting(ChannelOptions::new().linger(Duration::from_millis(1)));
    let (client, channel) = server.connect();
    channel.send(pattern(MIB)).wait().unwrap();
    assert!(matches!(channel.close().wait(), Err(Error::CloseTimeout { unsent: 1..MIB, .. })));
    assert_eq!(read_slowly(client, false), (MIB, None));
}

#[test]
fn closes_that_linger_occupy_no_thread() {
    let (server, _) = reporting(ChannelOptions::new().linger(PATIENCE * 2).send_buffer_size(MIB));
    let block = Bytes::from(pattern(200_000));
    let stalled: Vec<_> = (0..260).map(|_| server.connect()).collect();
    for (client, channel) in &stalled {
        SockRef::from(client).set_recv_buffer_size(4096).unwrap();
        channel.send(block.clone()).then_close();
    }
    eventually("all have closed", || stalled.iter().all(|(_, channel)| !channel.is_open()));
    let job = netcore::task::blocking(|| ());
    eventually("the pool runs a job", || job.is_done());
    assert!(stalled.iter().all(|(_, channel)| !channel.close_future().is_done()));
}

#[test]
fn our_tls_client_loses_nothing_to_the_tickets_of_our_server() {
    let authority = Authority::new();
    let (tls, (reporter, reports)) = (authority.server(), reporter());
    let server =
        Server::start(ChannelOptions::new().receive_buffer_size(32 << 10), move |pipeline| {
            pipeline.add_last("tls", tls.handler()).add_last("report", reporter());
        });
    let group = EventLoopGroup::new(1).unwrap();
    for _ in 0..10 {
        let tls = authority.client();
        let connect = Bootstrap::new(&group).connect_with(server.address, move |pipeline| {
            pipeline.add_last("tls", tls.handler("localhost"));
        });
        connect.channel().write_and_flush(pattern(MIB));
        connect.channel().close().wait().unwrap();
        let (bytes, end) = reports.bytes_until_event();
        assert!(bytes.len() == MIB && matches!(end, Seen::InputClosed), "{} {end:?}", bytes.len());
        assert!(matches!(reports.next(), Seen::Inactive));
    }
}

#[test]
fn a_tls_goodbye_that_finds_the_peer_gone_is_no_loss() {
    let authority = Authority::new();
    let (tls, (sender, accepted)) = (authority.server(), mpsc::channel());
    let server = Server::start(ChannelOptions::new(), move |pipeline| {
        sender.send(pipeline.add_last("tls", tls.handler()).channel().clone()).unwrap();
    });
    for says_more in [false, true] {
        let tls = authority.client();
        let bootstrap =
            Bootstrap::new(&server.group).options(ChannelOptions::new().auto_read(false));
        let connect = bootstrap.connect_with(server.address, move |pipeline| {
            pipeline.add_last("tls", tls.handler("localhost"));
        });
        let (client, peer) = (connect.wait().unwrap(), accepted.recv().unwrap());
        netcore::tls::TlsHandler::handshake(&peer).wait().unwrap();
        peer.close().wait().unwrap();
        if says_more {
            client.write_and_flush(&b"more"[..]);
        }
        assert_eq!(client.close().wait().is_err(), says_more);
    }
}

#[test]
fn a_stalled_file_fails_the_close_with_the_true_count_and_no_reset() {
    const SIZE: usize = 100 * MIB;
    let file = tempfile::tempfile().unwrap();
    file.set_len(SIZE as u64).unwrap();
    let (server, reports) =
        reporting(ChannelOptions::new().close_timeout(Duration::from_millis(300)));
    let (mut client, channel) = server.connect();
    client.write_all(b"unread input would turn the close into a reset").unwrap();
    reports.bytes(1);
    channel.write_and_flush(FileRegion::whole(file).unwrap());
    let Err(Error::CloseTimeout { unsent, .. }) = channel.close().wait() else {
        panic!("no timeout")
    };
    assert!(
        matches!(reports.next(), Seen::Error(Error::CloseTimeout { unsent: same, .. }) if same == unsent)
    );
    assert!(matches!(channel.close_cause(), Some(CloseCause::Failed(Error::CloseTimeout { .. }))));
    // What the system held arrives too, beyond what had been acknowledged.
    let received = client.read_to_end(&mut Vec::new()).unwrap();
    assert!(
        SIZE - unsent < received && SIZE - unsent > 0,
        "{unsent} in doubt, {received} received"
    );
}

#[test]
fn a_close_fails_if_a_write_before_it_came_too_late() {
    let (server, _) = reporting(ChannelOptions::new());
    let (client, channel) = server.connect();
    drop(client);
    channel.close_future().wait().unwrap();
    assert!(matches!(channel.close_cause(), Some(CloseCause::PeerClosed)));
    channel.close().wait().unwrap();
    channel.write_and_flush(&b"too late"[..]);
    assert!(matches!(channel.close().wait(), Err(Error::Closed)));
}

#[test]
fn the_last_words_come_before_the_error_of_a_write_even_after_a_pause() {
    let (reporter, reports) = reporter();
    let server =
        Server::start(ChannelOptions::new().auto_read(false).half_closure(true), move |pipeline| {
            pipeline.add_last("report", reporter());
        });
    let (mut client, channel) = server.connect();
    client.write_all(b"last words").unwrap();
    drop(client);
    write_until_it_fails(&channel);
    assert!(reports.is_quiet() && channel.is_active());
    channel.resume_reads();
    assert!(
        matches!(reports.bytes_until_event(), (words, Seen::InputClosed) if words == b"last words")
    );
    assert!(matches!(reports.next(), Seen::Error(error) if error.is_disconnect()));
    assert!(channel.close().wait().unwrap_err().is_disconnect());
}

#[test]
fn input_that_a_reset_cut_short_is_not_called_whole() {
    let (server, reports) = reporting(ChannelOptions::new().auto_read(false));
    let (mut client, channel) = server.connect();
    client.write_all(b"half of").unwrap();
    reset(client);
    write_until_it_fails(&channel);
    channel.resume_reads();
    let (words, end) = reports.bytes_until_event();
    assert_eq!(words, b"half of");
    assert!(
        matches!(end, Seen::Error(error) if error.io_kind() == Some(ErrorKind::ConnectionReset))
    );
}

#[test]
fn a_failed_channel_that_stays_paused_ends_at_its_close_timeout() {
    let (server, reports) = reporting(ChannelOptions::new().auto_read(false).close_timeout(MOMENT));
    let (mut client, _channel) = server.connect();
    client.write_all(b"never read").unwrap();
    reset(client);
    assert!(matches!(reports.next(), Seen::Error(error) if error.is_disconnect()));
}

#[test]
fn a_handler_that_stops_reading_while_it_cannot_write_still_gets_its_input_after_a_failure() {
    let (sender, lines) = mpsc::channel();
    let options = ChannelOptions::new().auto_read(false).close_timeout(PATIENCE * 2);
    let server = Server::start(options, move |pipeline| {
        let sender = sender.clone();
        pipeline.add_last("lines", LineDecoder::new(8)).add_last(
            "answer",
            move |ctx: &mut Context, line: Bytes| {
                ctx.write_and_flush(vec![0u8; 100_000]);
                sender.send(line).map_err(Error::other)
            },
        );
        pipeline.add_last("backpressure", Backpressure::new());
    });
    let (mut client, channel) = server.connect();
    client.write_all(&b"line\n".repeat(50)).unwrap();
    reset(client);
    channel.resume_reads();
    channel.close_future().wait_timeout(PATIENCE).unwrap();
    assert_eq!(lines.try_iter().count(), 50);
}

#[test]
fn an_answer_that_ends_a_chunked_upload_is_delivered() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (group, (reporter, reports)) = (EventLoopGroup::new(1).unwrap(), reporter());
    let bootstrap = Bootstrap::new(&group).options(ChannelOptions::new().auto_read(false));
    let connect = bootstrap.connect_with(listener.local_addr().unwrap(), move |pipeline| {
        pipeline.add_last("chunks", ChunkedWriter::new()).add_last("report", reporter());
    });
    let upload = connect
        .channel()
        .send(ChunkedInput::from_chunks(std::iter::repeat(Bytes::from(vec![0; 8192]))));
    let (mut server, _) = listener.accept().unwrap();
    server.read_exact(&mut [0]).unwrap();
    server.write_all(b"413").unwrap();
    drop(server);
    assert!(upload.wait().unwrap_err().is_disconnect());
    connect.channel().resume_reads();
    assert_eq!(reports.bytes_until_event().0, b"413");
}

#[test]
fn a_reset_is_noticed_while_paused_and_after_a_half_close() {
    let (server, reports) =
        reporting(ChannelOptions::new().auto_read(false).close_timeout(PATIENCE * 2));
    reset(server.connect().0);
    assert!(matches!(reports.next(), Seen::Error(error) if error.is_disconnect()));

    let (server, reports) = reporting(ChannelOptions::new().half_closure(true));
    let (client, channel) = server.connect();
    client.shutdown(Shutdown::Write).unwrap();
    assert!(matches!(reports.next(), Seen::InputClosed));
    reset(client);
    assert!(matches!(reports.next(), Seen::Error(error) if error.is_disconnect()));
    assert!(matches!(reports.next(), Seen::Inactive));
    assert!(matches!(channel.close_cause(), Some(CloseCause::Failed(_))));
}

#[test]
fn a_reset_ends_the_wait_for_an_acknowledgement() {
    let (server, _) = reporting(ChannelOptions::new().close_timeout(PATIENCE * 2));
    let (client, channel) = server.connect();
    channel.send(pattern(MIB)).wait().unwrap();
    let closed = channel.close();
    eventually("the handlers have left", || !channel.is_open());
    reset(client);
    assert!(closed.wait_timeout(PATIENCE).unwrap_err().is_disconnect());
}

#[test]
fn an_abort_ends_the_wait_for_an_acknowledgement() {
    let (server, _) = reporting(ChannelOptions::new().close_timeout(PATIENCE * 2));
    let (client, channel) = server.connect();
    channel.send(pattern(MIB)).wait().unwrap();
    let closed = channel.close();
    eventually("the handlers have left", || !channel.is_open());
    channel.abort().wait_timeout(PATIENCE).unwrap();
    assert!(closed.wait().is_err() && matches!(channel.close_cause(), Some(CloseCause::Aborted)));
    assert_eq!(read_slowly(client, false).1, Some(ErrorKind::ConnectionReset));
}

#[test]
fn what_a_server_said_before_it_reset_a_new_connection_is_delivered() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (group, (reporter, reports)) = (EventLoopGroup::new(1).unwrap(), reporter());
    let address = listener.local_addr().unwrap();
    // All of it happens before the loop looks at its socket again.
    let script = move || {
        let bootstrap = Bootstrap::new(&netcore::EventLoop::current().unwrap());
        bootstrap.connect_with(address, move |pipeline| {
            pipeline.add_last("report", reporter());
        });
        netcore::task::spawn_local(async move {
            let (mut server, _) = listener.accept().unwrap();
            server.write_all(b"busy").unwrap();
            reset(server);
        });
    };
    group.next().execute(script).unwrap();
    assert!(matches!(reports.bytes_until_event(), (words, Seen::Error(_)) if words == b"busy"));
}

#[test]
fn a_close_with_a_reset_delivers_everything_first() {
    let (server, _) = reporting(ChannelOptions::new());
    let (client, channel) = server.connect();
    channel.write_and_flush(pattern(MIB));
    let closed = channel.close_with_reset();
    assert_eq!(read_slowly(client, false), (MIB, Some(ErrorKind::ConnectionReset)));
    closed.wait().unwrap();
}

/// Answers each line after a while, and wants nothing meanwhile.
struct Slow {
    line: String,
    pauses: bool,
}

impl InboundHandler for Slow {
    type Message = String;

    fn read(&mut self, ctx: &mut Context<'_>, line: String) -> Result<()> {
        self.line = line;
        if self.pauses {
            ctx.pause_reads()
        } else {
            ctx.hold_reads()
        }
        ctx.set_timer(MOMENT);
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.write_and_flush(format!("<{}>", self.line));
        if self.pauses {
            ctx.resume_reads()
        } else {
            ctx.release_reads()
        }
        Ok(())
    }
}

fn slow(pipeline: &mut Pipeline<'_>, pauses: bool) {
    pipeline.add_last("lines", LineDecoder::new(8)).add_last("text", StringCodec::new());
    pipeline.add_last("slow", Slow { line: String::new(), pauses });
}

#[test]
fn the_end_of_input_waits_behind_a_hold_or_a_pause_on_the_last_message() {
    for pauses in [false, true] {
        let mut channel = EmbeddedChannel::new(|pipeline| slow(pipeline, pauses));
        channel.write_inbound_bytes("a\nb");
        channel.close_input();
        channel.advance(2 * MOMENT);
        let answers = [(); 2].map(|()| channel.read_outbound::<Bytes>().unwrap_or_default());
        assert_eq!(answers, ["<a>", "<b>"]);
        assert!(!channel.is_open());

        let server = Server::start(ChannelOptions::new(), move |pipeline| slow(pipeline, pauses));
        let ((mut client, _), mut answers) = (server.connect(), String::new());
        client.write_all(b"a\nb").unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        client.read_to_string(&mut answers).unwrap();
        assert_eq!(answers, "<a><b>");
    }
}

#[test]
fn the_cause_of_a_close_names_an_error_or_a_panic() {
    let mut channel = EmbeddedChannel::new(|_| {});
    assert!(channel.channel().close_cause().is_none());
    channel.fire_error(Error::TimedOut(MOMENT));
    assert!(matches!(
        channel.channel().close_cause(),
        Some(CloseCause::Failed(Error::TimedOut(_)))
    ));

    let mut channel =
        EmbeddedChannel::with_handler(|_: &mut Context, _: Bytes| -> Result<()> { panic!("boom") });
    channel.write_inbound_bytes("x");
    assert!(matches!(
        channel.channel().close_cause(),
        Some(CloseCause::Failed(Error::Panicked(_)))
    ));
}

/// A TLS client whose pipeline `build` goes on with, and its server's reports.
fn over_tls(
    options: ChannelOptions,
    echoes: bool,
    build: fn(&mut Pipeline<'_>),
) -> (Server, Channel, Reports) {
    let authority = Authority::new();
    let (own, tls, (reporter, reports)) = (authority.server(), authority.client(), reporter());
    let server = Server::start(ChannelOptions::new(), move |pipeline| {
        pipeline.add_last("tls", own.handler());
        if echoes {
            pipeline.add_last("echo", Echo)
        } else {
            pipeline.add_last("report", reporter())
        };
    });
    let connect = Bootstrap::new(&server.group).options(options).connect_with(
        server.address,
        move |pipeline| {
            build(pipeline.add_last("tls", tls.handler("localhost")));
        },
    );
    (server, connect.channel().clone(), reports)
}

#[test]
fn tls_does_not_refuse_what_the_cap_has_admitted_nor_its_own_goodbye() {
    let (_server, client, reports) =
        over_tls(ChannelOptions::new().max_queued_bytes(16 << 10), false, |_| {});
    client.write_and_flush(pattern(20 * MIB));
    client.close().wait().unwrap();
    assert!(
        matches!(reports.bytes_until_event(), (bytes, Seen::InputClosed) if bytes.len() == 20 * MIB)
    );
}

#[test]
fn a_hold_that_comes_during_the_tls_handshake_does_not_stall_it() {
    let backpressure =
        |pipeline: &mut Pipeline<'_>| _ = pipeline.add_last("backpressure", Backpressure::new());
    let (_server, client, reports) = over_tls(ChannelOptions::new(), false, backpressure);
    client.send(pattern(MIB)).wait().unwrap();
    assert_eq!(reports.bytes(MIB), pattern(MIB));
}

#[test]
fn a_close_that_a_handler_delays_drops_input_so_that_a_peer_which_answers_reads_on() {
    let chunks =
        |pipeline: &mut Pipeline<'_>| _ = pipeline.add_last("chunks", ChunkedWriter::new());
    let (_server, client, _) = over_tls(ChannelOptions::new(), true, chunks);
    client.write_and_flush(ChunkedInput::from_chunks(vec![Bytes::from(pattern(MIB)); 24]));
    client.close().wait().unwrap();
}

#[test]
fn a_close_fails_if_a_write_before_it_was_refused() {
    let (server, _) = reporting(ChannelOptions::new());
    let (_client, channel) = server.connect();
    channel.write_and_flush(7);
    assert!(matches!(channel.close().wait(), Err(Error::Unencoded { .. })));

    let (client, channel) = server.connect();
    drop(client);
    channel.close_future().wait().unwrap();
    channel.send(&b"watched, and too late"[..]);
    assert!(matches!(channel.close().wait(), Err(Error::Closed)));
}

#[test]
fn an_adopted_socket_delivers_what_it_held_and_never_blocks_in_its_close() {
    let (listener, group) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), EventLoopGroup::new(1).unwrap());
    for limit in [PATIENCE, MOMENT] {
        let mut socket = support::connect(listener.local_addr().unwrap());
        SockRef::from(&socket).set_linger(Some(2 * PATIENCE)).unwrap();
        socket.write_all(&pattern(MIB)).unwrap();
        let adopt = Bootstrap::new(&group)
            .options(ChannelOptions::new().close_timeout(limit))
            .adopt(socket);
        let (closed, (peer, _)) = (adopt.channel().close(), listener.accept().unwrap());
        if limit == PATIENCE {
            assert_eq!(read_slowly(peer, true), (MIB, None));
        }
        assert_eq!(
            matches!(closed.wait_timeout(PATIENCE), Err(Error::CloseTimeout { .. })),
            limit == MOMENT
        );
    }
}
