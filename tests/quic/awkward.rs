//! Peers that are honest but awkward, odd settings, and bad timing.

use std::io::ErrorKind;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use netcore::quic::{KeepAlive, QuicConnection, QuicError, QuicOptions, StreamKind};
use netcore::testing::{Link, Simulation};
use netcore::{Bytes, Channel, ChannelOptions, Context, Error, EventLoopGroup, Result};
use support::{PATIENCE, eventually};

use crate::counting::counts;
use crate::pair::{
    Pair, SECOND, Tap, cause, client, client_tls, connect, echo_server, server_tls, simulate,
};
use crate::probe::{Echo, pattern};
use crate::sockets::{address, assert_echo};

#[test]
fn a_quiet_stream_outlives_the_short_idle_timeout_of_a_peer_that_never_pings() {
    let hasty = || QuicOptions::new().idle_timeout(3 * SECOND).keep_alive(KeepAlive::Never);
    for (near, far) in [(hasty(), QuicOptions::new()), (QuicOptions::new(), hasty())] {
        simulate(|sim| {
            let pair = Pair::with(sim, near.clone(), |server| server.quic_options(far.clone()));
            let (near, far) = pair.stream(sim, "quiet");
            sim.sleep(100 * SECOND);
            assert_eq!([near.events(), far.events()], [[""; 0]; 2]);
            Ok(())
        });
    }
}

#[test]
fn a_request_in_flight_during_a_drain_can_be_answered_on_a_new_stream() {
    for shuts_down in [false, true] {
        simulate(|sim| {
            let pair = Pair::new(sim);
            let (answers, heard) = mpsc::channel();
            let client = client(&client_tls())
                .stream_handler(move |pipeline, _| answers.send(Tap::on(pipeline)).unwrap());
            let near = connect(&client, "server:443")?;
            Tap::open(&near.channel, StreamKind::Unidirectional)
                .channel
                .write_and_flush(&b"ask"[..]);
            sim.sleep(SECOND);
            let request = pair.streams.lock()[0].clone();
            let far = request.channel.parent().unwrap();
            let stopped = shuts_down.then(|| pair.workers.shutdown_gracefully(600 * SECOND));
            let drained = far.drain();
            sim.sleep(SECOND);

            let answer = Tap::open(far, StreamKind::Unidirectional);
            answer.channel.send(&b"answer"[..]).wait()?;
            request.channel.close().wait()?;
            assert_eq!(answer.events(), ["drain"]);
            // With no request left, nothing may prolong the drain.
            let late = request.connection().open_stream(StreamKind::Unidirectional, |_, _| {});
            assert!(matches!(late.wait(), Err(Error::Closed)));
            answer.channel.close();
            drained.wait()?;
            assert_eq!(heard.try_recv().unwrap().bytes(), b"answer");
            stopped.map_or(Ok(()), |stopped| stopped.wait())
        });
    }
}

#[test]
fn a_long_reason_is_cut_between_characters_and_fits_beside_the_longest_code() {
    for padding in ["", "a", "aa"] {
        simulate(|sim| {
            let (pair, whole) = (Pair::new(sim), padding.to_owned() + &"€".repeat(30_000));
            pair.client.connection().set_close_code((1 << 62) - 1, &whole);
            pair.client.channel.close().wait()?;
            sim.sleep(SECOND);
            let Some(QuicError::Closed { reason, .. }) = pair.server().connection().close_reason()
            else {
                panic!("{:?}", pair.server().events())
            };
            assert!(reason.len() > 900 && whole.starts_with(&reason), "{}", reason.len());
            Ok(())
        });
    }
}

#[test]
fn empty_datagrams_arrive_and_fill_no_more_memory_than_others_while_none_is_acknowledged() {
    simulate(|sim| {
        let (counted, heard) = mpsc::channel();
        let pair = Pair::with(sim, QuicOptions::new().datagram_buffer(2048), |server| {
            server.child_handler(move |pipeline| {
                let counted = counted.clone();
                pipeline.add_last("count", move |_: &mut Context, datagram: Bytes| {
                    counted.send(datagram.len()).map_err(Error::other)
                });
            })
        });
        let near = pair.client.channel;
        (0..3).for_each(|_| near.write_and_flush(Bytes::new()));
        sim.sleep(SECOND);
        assert_eq!(heard.try_iter().collect::<Vec<_>>(), [0; 3]);

        sim.partition("test", "server");
        let before = counts().live_bytes - 2 * sim.trace().len() as isize;
        while near.is_writable() {
            (0..500).for_each(|_| near.write_and_flush(Bytes::new()));
            sim.sleep(SECOND / 1000);
        }
        let grown = counts().live_bytes - 2 * sim.trace().len() as isize - before;
        assert!(grown < 1 << 20, "{grown} bytes at a watermark of 64 KiB");
        Ok(())
    });
}

#[test]
fn the_least_and_the_greatest_settings_still_carry_a_stream() {
    let least = QuicOptions::new()
        .max_bidirectional_streams(1)
        .max_unidirectional_streams(0)
        .max_waiting_streams(0)
        .stream_window(0)
        .connection_window(0)
        .send_buffer(0)
        .datagram_buffer(1)
        .idle_timeout(Duration::ZERO)
        .keep_alive_interval(Duration::ZERO)
        .max_handshakes(0)
        .retry_from(0);
    let greatest = QuicOptions::new()
        .max_bidirectional_streams(u32::MAX)
        .max_waiting_streams(usize::MAX)
        .stream_window(u32::MAX)
        .connection_window(u32::MAX)
        .send_buffer(u32::MAX)
        .datagram_buffer(usize::MAX)
        .idle_timeout(Duration::MAX)
        .keep_alive_interval(Duration::MAX)
        .max_connections(usize::MAX)
        .max_handshakes(usize::MAX)
        .retry_from(usize::MAX);
    for options in [least, greatest] {
        simulate(|sim| {
            let endless =
                ChannelOptions::new().close_timeout(Duration::MAX).connect_timeout(Duration::MAX);
            let tls = server_tls().handshake_timeout(Duration::MAX);
            echo_server(&sim.on("server", || EventLoopGroup::new(1))?, &tls)
                .quic_options(options.clone())
                .child_options(endless.clone())
                .bind("0.0.0.0:443")?;
            let client = client(&client_tls()).quic_options(options.clone()).options(endless);
            let near = connect(&client, "server:443")?;
            assert_echo(&near.channel, 50);
            near.channel.close().wait().map(drop)
        });
    }
}

#[test]
fn a_panic_costs_its_stream_or_its_connection_and_the_peer_is_told() {
    let panics = |_: &mut Context, _: Bytes| -> Result<()> { panic!("on purpose") };
    let server = echo_server(&EventLoopGroup::new(1).unwrap(), &server_tls())
        .child_handler(move |pipeline| _ = pipeline.add_last("panic", panics))
        .stream_handler(move |pipeline, stream| match stream.id() {
            0 => panic!("on purpose"),
            4 => _ = pipeline.add_last("panic", panics),
            _ => _ = pipeline.add_last("echo", Echo),
        });
    let listener = server.bind("127.0.0.1:0").unwrap();
    let near = connect(&client(&client_tls()), address(&listener)).unwrap();
    for _ in 0..2 {
        let stream = Tap::open(&near.channel, StreamKind::Bidirectional);
        stream.channel.write_and_flush(&b"boom"[..]);
        stream.channel.close_future().wait_timeout(PATIENCE).unwrap();
        assert_eq!(stream.events().pop().unwrap(), "Reset { code: 1 }");
    }
    assert_echo(&near.channel, 10);
    near.channel.write_and_flush(&b"boom"[..]);
    near.channel.close_future().wait_timeout(PATIENCE).unwrap();
    assert_eq!(near.events(), [r#"Closed { code: 1, reason: "" }"#]);
}

#[test]
fn a_thousand_streams_that_are_used_last_to_first_are_all_served() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().max_bidirectional_streams(1000), |server| {
            server.stream_handler(|pipeline, _| _ = pipeline.add_last("echo", Echo))
        });
        let open = |_| Tap::open(&pair.client.channel, StreamKind::Bidirectional);
        for (number, near) in (0..1000).map(open).collect::<Vec<_>>().iter().enumerate().rev() {
            near.channel.write(number.to_string().into_bytes());
            near.channel.shutdown_output();
            near.channel.close_future().wait()?;
            assert_eq!(near.bytes(), number.to_string().as_bytes());
        }
        Ok(())
    });
}

#[test]
fn a_shutdown_of_either_side_at_any_moment_is_quick_and_leaves_no_socket() {
    for (moment, of_server) in (0..16).flat_map(|moment| [(moment, true), (moment, false)]) {
        simulate(|sim| {
            sim.set_links(Link::new().latency(SECOND / 100..=SECOND / 100));
            let (far, near) =
                (sim.on("server", || EventLoopGroup::new(2))?, EventLoopGroup::new(1)?);
            echo_server(&far, &server_tls()).bind("0.0.0.0:443")?;
            let client = netcore::quic::QuicBootstrap::new(&near, &client_tls());
            let connected = client.server_name("localhost").connect("server:443");
            connected.on_complete(|channel, result| {
                if result.is_ok() {
                    let stream = Tap::open(channel, StreamKind::Bidirectional).channel;
                    stream.write(pattern(30_000));
                    stream.shutdown_output();
                }
            });
            sim.sleep(moment * SECOND / 200);
            let (first, second) = if of_server { (far, near) } else { (near, far) };
            first.shutdown_gracefully(600 * SECOND).wait()?;
            sim.sleep(2 * SECOND);
            assert!(!connected.channel().is_open(), "at {moment}, {of_server}");
            second.shutdown_gracefully(600 * SECOND).wait()?;
            assert!(sim.elapsed() < 8 * SECOND, "{:?} at {moment}, {of_server}", sim.elapsed());
            assert_eq!(sim.open_sockets(), 0);
            Ok(())
        });
    }
}

#[test]
fn a_close_delivers_all_to_a_peer_that_reads_late_and_never_stops_sending() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "x");
        sim.set_links(Link::new().latency(SECOND / 500..=SECOND / 400).loss(0.01));
        near.channel.pause_reads();
        far.channel.write(pattern(2_500_000));
        let closed = pair.server().channel.close();
        for tick in 0..2000 {
            near.channel.send(&b"."[..]);
            pair.client.channel.send(&b"."[..]);
            sim.sleep(SECOND / 100);
            if tick == 1000 {
                near.channel.resume_reads();
            }
        }
        closed.wait()?;
        assert!(near.bytes() == pattern(2_500_000) && near.events().contains(&"end".into()));
        Ok(())
    });
}

#[test]
fn a_greeting_that_arrives_before_its_streams_channel_has_started_is_read() {
    let server = echo_server(&EventLoopGroup::new(1).unwrap(), &server_tls());
    let server = server.stream_handler(|pipeline, _| {
        Tap::on(pipeline).channel.write_and_flush(&b"hello"[..]);
    });
    let (listener, (opened, streams)) = (server.bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let client = client(&client_tls()).connect_with(address(&listener), move |pipeline| {
        pipeline.add_last("open", move |ctx: &mut Context, _: Bytes| {
            // The first stream's channel waits behind a long queue. The second tells the server of both.
            for _ in 0..5000 {
                ctx.channel().event_loop().execute(|| thread::sleep(SECOND / 100_000))?;
            }
            opened.send(Tap::open(ctx.channel(), StreamKind::Bidirectional)).unwrap();
            QuicConnection::open_local_stream(ctx, StreamKind::Bidirectional, |_, own| own.reset(0))
                .map(drop)
        });
    });
    client.wait().unwrap().write_and_flush(&b"go"[..]);
    let first = streams.recv_timeout(PATIENCE).unwrap();
    eventually("the greeting is read", || first.bytes() == b"hello");
}

#[test]
fn a_connect_to_port_zero_names_the_port() {
    let error = client(&client_tls()).connect("127.0.0.1:0").wait().unwrap_err();
    assert_eq!(error.io_kind(), Some(ErrorKind::InvalidInput), "{error}");
    assert!(error.to_string().contains("port 0"), "{error}");
}

#[test]
fn streams_of_a_kind_that_the_peer_never_allows_fail_by_name() {
    simulate(|sim| {
        let options = QuicOptions::new().max_unidirectional_streams(0).max_waiting_streams(1);
        let pair = Pair::with(sim, options.keep_alive(KeepAlive::Always), |server| server);
        let open = || pair.client.connection().open_stream(StreamKind::Unidirectional, |_, _| {});
        let (first, second) = (open(), open());
        assert_eq!(cause(second.wait()), QuicError::TooManyWaitingStreams { limit: 1 });
        assert_eq!(cause(first.wait()), QuicError::NoStreamCredit(30 * SECOND));
        pair.client.channel.close().wait().map(drop)
    });
}

#[test]
fn a_connection_that_closes_with_a_reset_delivers_all_and_then_gives_the_abort_code() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "a");
        near.channel.write(pattern(100_000));
        pair.client.channel.close_with_reset().wait()?;
        sim.sleep(SECOND);
        assert_eq!(far.received(), 100_001);
        assert_eq!(pair.server().events(), [r#"Closed { code: 1, reason: "" }"#]);
        Ok(())
    });
}

/// Its server's connections take ten seconds over each datagram, and a drain waits for that.
fn pondering(sim: &Simulation) -> Pair {
    Pair::with(sim, QuicOptions::new(), |server| {
        server.child_handler(|pipeline| {
            pipeline.add_last("ponder", |ctx: &mut Context, _: Bytes| {
                ctx.spawn(netcore::task::sleep(10 * SECOND), |_: &mut (), _, ()| Ok(()));
                Ok(())
            });
        })
    })
}

/// Drains a connection by `drain`, and expects each stream to hear of it once and be left to finish.
fn assert_drain_spares_streams(drain: impl FnOnce(&Simulation, &Pair, &Channel)) {
    simulate(|sim| {
        let pair = pondering(sim);
        let connection = pair.stream(sim, "question").1.channel.parent().unwrap().clone();
        drain(sim, &pair, &connection);
        sim.sleep(20 * SECOND);
        for far in pair.streams.lock().iter() {
            assert!(far.channel.is_active() && far.events() == ["drain"], "{:?}", far.events());
            far.channel.close();
        }
        sim.sleep(SECOND);
        assert_eq!(pair.client.events(), ["end"]);
        Ok(())
    });
}

#[test]
fn a_second_drain_spares_the_streams() {
    assert_drain_spares_streams(|_, _, connection| drop([connection.drain(), connection.drain()]));
}

#[test]
fn a_drain_that_waits_for_a_task_of_the_connection_spares_the_streams_and_reaches_new_ones() {
    assert_drain_spares_streams(|sim, pair, connection| {
        pair.client.channel.write_and_flush(&b"ponder"[..]);
        sim.sleep(SECOND);
        connection.drain();
        pair.stream(sim, "meanwhile");
        assert_eq!(pair.streams.lock().len(), 2);
    });
}

#[test]
fn a_drain_with_a_datagram_queued_behind_it_spares_the_streams() {
    assert_drain_spares_streams(|_, _, connection| {
        connection.drain();
        connection.write_and_flush(&b"news"[..]);
    });
}
