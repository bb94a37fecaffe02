//! Peers that are honest but awkward, odd settings, and bad timing.

use std::io::ErrorKind;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use netcore::quic::{KeepAlive, QuicConnection, QuicError, QuicOptions, StreamKind};
use netcore::testing::Link;
use netcore::{Bytes, ChannelOptions, Context, Error, EventLoopGroup, Result};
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

#[test]
fn a_connection_outlives_its_groups_and_handles_and_then_leaves_nothing() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "a");
        pair.listener.close();
        drop(pair);
        sim.sleep(100 * SECOND);
        near.channel.write(pattern(50_000));
        near.channel.close().wait()?;
        assert_eq!(far.received(), 50_001);
        sim.sleep(40 * SECOND);
        assert_eq!(sim.open_sockets(), 0);
        Ok(())
    });
}
