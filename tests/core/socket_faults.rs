//! What real sockets do at their edges.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fs, thread};

use netcore::{Bytes, ChannelOptions, Context, Error, FileRegion, Handler, Result};

use crate::probe::{Seen, Server, pattern, reporter};
use support::{Example, PATIENCE, eventually, example_command};

/// Fails if the server's loop goes round while nothing happens.
#[track_caller]
fn assert_rests(server: &Server) {
    let before = server.group.next().metrics().turns;
    thread::sleep(Duration::from_millis(100));
    assert!(server.group.next().metrics().turns - before < 10, "the loop spins");
}

#[test]
fn a_listener_out_of_descriptors_rests_and_then_takes_its_backlog() {
    let echo = example_command("echo").get_program().to_owned();
    let limited = r#"ulimit -n 24 && exec "$0" --port 0 --workers 1"#;
    let server = Example::from_command(Command::new("sh").args(["-c", limited]).arg(echo));
    let mut clients: Vec<_> = (0..40).map(|_| server.connect()).collect();
    clients.iter_mut().for_each(|client| client.write_all(b"x").unwrap());
    clients[0].read_exact(&mut [0]).unwrap();
    let cpu_ticks = || {
        let stat = fs::read_to_string(format!("/proc/{}/stat", server.process.child.id())).ok()?;
        Some(
            stat.split(' ')
                .skip(13)
                .take(2)
                .map(|ticks| ticks.parse::<u64>().unwrap())
                .sum::<u64>(),
        )
    };
    if let Some(before) = cpu_ticks() {
        thread::sleep(Duration::from_millis(500));
        assert!(cpu_ticks().unwrap() - before < 10, "the listener spins");
    }
    // No new connection comes, so only the listener's timer can let the rest in.
    for mut client in clients.into_iter().skip(1) {
        client.read_exact(&mut [0]).unwrap();
    }
}

#[test]
fn a_hang_up_while_reads_are_paused_loses_no_byte() {
    let (reporter, reports) = reporter();
    let options = ChannelOptions::new().auto_read(false).receive_buffer_size(1 << 20);
    let server = Server::start(options, move |pipeline| {
        pipeline.add_last("report", reporter());
    });
    let (mut client, channel) = server.connect();
    client.write_all(&pattern(100_000)).unwrap();
    drop(client);
    assert_rests(&server);
    assert!(reports.is_quiet());
    channel.resume_reads();
    let (bytes, end) = reports.bytes_until_event();
    assert!(bytes == pattern(100_000) && matches!(end, Seen::InputClosed));
}

/// telnet sends urgent data on Ctrl-C, and a read stops short there, whatever follows (tcp(7)).
#[test]
fn what_follows_urgent_data_is_read() {
    let (reporter, reports) = reporter();
    let server = Server::start(ChannelOptions::new().auto_read(false), move |pipeline| {
        pipeline.add_last("report", reporter());
    });
    let (mut client, channel) = server.connect();
    client.set_nodelay(true).unwrap();
    client.write_all(b"before").unwrap();
    socket2::SockRef::from(&client).send_out_of_band(b"!").unwrap();
    client.write_all(b"after").unwrap();
    assert_rests(&server);
    channel.resume_reads();
    assert!(matches!(reports.next(), Seen::Bytes(bytes) if bytes == "before"));
    assert!(matches!(reports.next(), Seen::Bytes(bytes) if bytes == "after"));
}

#[test]
fn a_producer_on_another_thread_always_hears_that_the_channel_is_writable_again() {
    struct Signal(mpsc::Sender<()>);
    impl Handler for Signal {
        fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            if ctx.is_writable() {
                let _ = self.0.send(());
            }
            Ok(())
        }
    }
    let (sender, writable) = mpsc::channel();
    let server = Server::start(ChannelOptions::new().watermarks(100, 1000), move |pipeline| {
        pipeline.add_last("signal", Signal(sender.clone()));
    });
    let (mut client, channel) = server.connect();
    let reader = thread::spawn(move || io::copy(&mut client, &mut io::sink()).unwrap());
    for _ in 0..10_000 {
        while !channel.is_writable() {
            writable.recv_timeout(PATIENCE).unwrap();
        }
        channel.write_and_flush(vec![0u8; 500]);
    }
    channel.close();
    assert_eq!(reader.join().unwrap(), 5_000_000);
}

#[test]
fn an_endless_producer_shares_its_loop_and_stops_when_the_peer_vanishes() {
    struct Endless(Arc<AtomicUsize>);
    impl Handler for Endless {
        fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            self.writability_changed(ctx)
        }

        fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            while ctx.is_writable() {
                self.0.fetch_add(1, Ordering::Relaxed);
                ctx.write_and_flush(Bytes::from_static(&[0; 16 << 10]));
            }
            Ok(())
        }
    }
    let writes = Arc::new(AtomicUsize::new(0));
    let counter = writes.clone();
    let server = Server::start(ChannelOptions::new(), move |pipeline| {
        pipeline.add_last("endless", Endless(counter.clone()));
    });
    let (client, channel) = server.connect();
    let other_work = server.group.next().spawn(async {});
    while !other_work.is_done() || writes.load(Ordering::Relaxed) < 1000 {
        io::copy(&mut (&client).take(1 << 20), &mut io::sink()).unwrap();
    }
    drop(client);
    channel.close_future().wait_timeout(PATIENCE).unwrap();
    let last = writes.load(Ordering::Relaxed);
    assert_rests(&server);
    assert_eq!(writes.load(Ordering::Relaxed), last);
}

#[test]
fn thousands_of_queued_buffers_all_go_out_in_order() {
    let server = Server::echo();
    let (mut client, channel) = server.connect();
    let all = Bytes::from(pattern(3000 * 4096));
    all.chunks(4096).for_each(|chunk| channel.write(all.slice_ref(chunk)));
    channel.close();
    let mut received = Vec::new();
    client.read_to_end(&mut received).unwrap();
    assert!(received == all);
}

#[test]
fn one_large_write_shows_progress_while_the_peer_reads() {
    let server = Server::echo();
    let (client, channel) = server.connect();
    let write = channel.send(vec![0u8; 32 << 20]);
    let (sender, progress) = mpsc::channel();
    let delivered = || {
        let sender = sender.clone();
        channel.with_pipeline(|pipeline| {
            pipeline
                .handle("echo")
                .unwrap()
                .execute(move |ctx| sender.send(ctx.bytes_delivered()).map_err(Error::other));
            Ok(())
        });
        progress.recv_timeout(PATIENCE).unwrap()
    };
    for _ in 0..3 {
        let before = delivered();
        io::copy(&mut (&client).take(4 << 20), &mut io::sink()).unwrap();
        eventually("more counts as delivered", || delivered() > before);
    }
    assert!(!write.is_done());
}

#[test]
fn a_peer_that_is_still_sending_gets_the_last_words_and_no_reset() {
    let server = Server::start(ChannelOptions::new().auto_read(false), |_| {});
    let (mut client, channel) = server.connect();
    client.write_all(&[0; 10_000]).unwrap();
    channel.write(&b"go away"[..]);
    channel.close();
    assert_eq!(io::read_to_string(&mut client).unwrap(), "go away");
    client.write_all(&[0; 10_000]).unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    channel.close_future().wait_timeout(PATIENCE).unwrap();
    assert!(client.take_error().unwrap().is_none());
}

#[test]
fn a_refusal_written_while_the_channel_is_registered_reaches_the_peer() {
    struct Doorman;
    impl Handler for Doorman {
        fn registered(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.write(&b"full"[..]);
            ctx.close();
            Ok(())
        }
    }
    let server = Server::start(ChannelOptions::new(), |pipeline| {
        pipeline.add_last("doorman", Doorman);
    });
    assert_eq!(io::read_to_string(server.connect().0).unwrap(), "full");
}

#[test]
fn a_file_that_is_truncated_while_it_is_sent_fails_the_write_and_closes() {
    let file = Arc::new(tempfile::tempfile().unwrap());
    file.set_len(256 << 20).unwrap();
    let server = Server::echo();
    let (mut client, channel) = server.connect();
    let write = channel.send(FileRegion::new(file.clone(), 0, 256 << 20));
    client.read_exact(&mut [0]).unwrap();
    file.set_len(0).unwrap();
    let _ = io::copy(&mut client, &mut io::sink());
    assert_eq!(
        write.wait_timeout(PATIENCE).unwrap_err().io_kind(),
        Some(io::ErrorKind::UnexpectedEof)
    );
    assert!(!channel.is_open());
}

#[test]
fn a_stale_handle_never_reaches_the_connection_that_took_its_place() {
    let server = Server::echo();
    let (_, stale) = server.connect();
    stale.close_future().wait_timeout(PATIENCE).unwrap();
    let (client, fresh) = server.connect();
    assert!(matches!(stale.send(&b"stale"[..]).wait(), Err(Error::Closed)));
    stale.abort();
    fresh.send(&b"fresh"[..]).then_close();
    assert_eq!(io::read_to_string(client).unwrap(), "fresh");
}

#[test]
fn a_close_that_lingers_does_not_block_the_loop() {
    let options = ChannelOptions::new().linger(PATIENCE).send_buffer_size(1 << 20);
    let server = Server::start(options, |_| {});
    let (mut client, channel) = server.connect();
    socket2::SockRef::from(&client).set_recv_buffer_size(16 << 10).unwrap();
    channel.send(vec![0u8; 200_000]).wait_timeout(PATIENCE).unwrap();
    let closed = channel.close();
    server.group.next().spawn(async {}).wait().unwrap();
    assert!(!closed.is_done());
    assert_eq!(io::copy(&mut client, &mut io::sink()).unwrap(), 200_000);
    closed.wait_timeout(PATIENCE).unwrap();
}
