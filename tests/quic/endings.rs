//! The rules of how a connection ends, for streams and for their connections.

use std::io::{ErrorKind, Write};
use std::time::Duration;

use netcore::quic::{QuicError, QuicOptions, StreamKind};
use netcore::testing::{Link, Simulation};
use netcore::{ChannelOptions, CloseCause, Error, FileRegion};

use crate::pair::{Pair, SECOND, Tap, cause, client, client_tls, connect, simulate};
use crate::probe::pattern;

/// Its server's streams start paused, with a window of 100,000 bytes.
fn deaf(sim: &Simulation) -> Pair {
    Pair::with(sim, QuicOptions::new().stream_window(100_000), |server| {
        server.child_options(ChannelOptions::new().auto_read(false))
    })
}

fn half_closing(sim: &Simulation) -> Pair {
    Pair::with(sim, QuicOptions::new(), |server| {
        server.child_options(ChannelOptions::new().half_closure(true))
    })
}

#[test]
fn a_connections_close_does_not_overtake_its_streams_on_a_bad_link() {
    Simulation::explore(0..10, |sim| {
        let pair = Pair::new(sim);
        let latency = Duration::from_millis(5)..=Duration::from_millis(9);
        sim.set_links(Link::new().latency(latency).loss(0.1).duplication(0.05));
        for kind in [StreamKind::Bidirectional, StreamKind::Unidirectional] {
            Tap::open(&pair.client.channel, kind).channel.write(pattern(200_000));
        }
        pair.client.channel.close().wait()?;
        sim.sleep(60 * SECOND);
        let streams = pair.streams.lock();
        assert_eq!(streams.len(), 2);
        assert!(streams.iter().all(|far| far.bytes() == pattern(200_000)));
        assert!(streams.iter().all(|far| far.events().contains(&"end".into())));
        assert_eq!(sim.open_sockets(), 2);
        Ok(())
    });
}

#[test]
fn at_its_time_limit_a_close_fails_with_the_bytes_that_the_peer_lacks() {
    for closes_connection in [false, true] {
        simulate(|sim| {
            let pair = deaf(sim);
            let (near, far) = pair.stream(sim, pattern(250_000));
            near.channel.write(pattern(1234));
            let began = sim.elapsed();
            let closing = if closes_connection { &pair.client.channel } else { &near.channel };
            let error = closing.close().wait().unwrap_err();
            assert!(matches!(error, Error::CloseTimeout { unsent: 151_234, .. }), "{error}");
            assert_eq!((sim.elapsed() - began).as_secs(), 30);
            sim.sleep(SECOND);
            far.channel.resume_reads();
            sim.sleep(SECOND);
            assert!(!far.channel.is_open() && !far.events().contains(&"end".into()));
            Ok(())
        });
    }
}

#[test]
fn bytes_that_are_sent_and_not_acknowledged_fail_the_close() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().idle_timeout(60 * SECOND), |server| server);
        let (near, _) = pair.stream(sim, "acknowledged");
        sim.partition("test", "server");
        near.channel.write(&b"lost"[..]);
        let error = near.channel.close().wait().unwrap_err();
        assert!(matches!(error, Error::CloseTimeout { unsent: 4, .. }), "{error}");
        assert_eq!(cause(pair.client.channel.close().wait()), QuicError::IdleTimeout);
        Ok(())
    });
}

#[test]
fn what_has_arrived_is_delivered_before_the_code_and_the_reason_of_the_peers_abort() {
    simulate(|sim| {
        let pair = deaf(sim);
        let (_, cut) = pair.stream(sim, "last words");
        let (finished, whole) = pair.stream(sim, "all");
        finished.channel.shutdown_output();
        sim.sleep(SECOND);
        pair.client.connection().set_close_code(77, "bye\n");
        pair.client.channel.abort();
        sim.sleep(5 * SECOND);
        [&cut, &whole].into_iter().for_each(|far| far.channel.resume_reads());
        sim.sleep(SECOND);
        let closed = r#"Closed { code: 77, reason: "bye\n" }"#;
        assert_eq!((cut.bytes(), cut.events()), (b"last words".into(), vec![closed.into()]));
        assert_eq!((whole.bytes(), whole.events()), (b"all".into(), vec!["end".into()]));
        assert_eq!(pair.server().events(), [closed]);
        let text = pair.server().connection().close_reason().unwrap().to_string();
        assert_eq!(text, r#"the peer closed the connection with code 77: "bye\n""#);
        Ok(())
    });
}

#[test]
fn an_orderly_close_is_no_error_on_either_side() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().close_code(0x100), |server| server);
        let (_, far) = pair.stream(sim, "hello");
        pair.client.channel.close().wait()?;
        sim.sleep(SECOND);
        for end in [far, pair.server()] {
            assert!(matches!(end.channel.close_cause(), Some(CloseCause::PeerClosed)));
            assert_eq!(end.events().last().unwrap(), "end");
        }
        let closed = QuicError::Closed { code: 0x100, reason: String::new() };
        assert_eq!(pair.server().connection().close_reason(), Some(closed));
        let late = pair.client.connection().open_stream(StreamKind::Bidirectional, |_, _| {});
        assert_eq!(cause(late.wait()), QuicError::ClosedLocally);
        assert!(!late.channel().is_open());
        Ok(())
    });
}

#[test]
fn an_abort_in_the_middle_of_a_transfer_reaches_the_peer_at_once() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, _) = pair.stream(sim, "begun");
        // Nothing is acknowledged for a moment, so the congestion window is full.
        sim.partition("test", "server");
        near.channel.write_and_flush(pattern(3 << 20));
        sim.sleep(SECOND / 50);
        sim.heal("test", "server");
        pair.client.channel.abort();
        sim.sleep(SECOND / 100);
        assert_eq!(pair.server().events(), [r#"Closed { code: 1, reason: "" }"#]);
        assert_eq!(near.events(), ["ClosedLocally"]);
        assert!(pair.client.channel.close().wait().is_err());
        Ok(())
    });
}

#[test]
fn a_client_that_has_missed_the_end_learns_of_it_when_it_next_sends() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        sim.partition("test", "server");
        pair.server().channel.abort();
        sim.sleep(5 * SECOND);
        sim.heal("test", "server");
        pair.client.channel.write_and_flush(pattern(100));
        sim.sleep(SECOND);
        assert_eq!(pair.client.events(), ["Forgotten"]);
        Ok(())
    });
}

#[test]
fn the_last_words_before_a_reset_reach_a_paused_stream_before_the_error() {
    simulate(|sim| {
        let pair = deaf(sim);
        let (near, far) = pair.stream(sim, "last ");
        near.channel.write(&b"words"[..]);
        near.channel.close_with_reset().wait()?;
        sim.sleep(SECOND);
        far.channel.resume_reads();
        far.channel.close_future().wait()?;
        assert_eq!(far.bytes(), b"last words");
        assert_eq!(far.events().pop().unwrap(), "Reset { code: 1 }");
        Ok(())
    });
}

#[test]
fn a_reset_is_noticed_while_paused_half_closed_and_closing() {
    simulate(|sim| {
        let pair = half_closing(sim);
        let [paused, half_closed, closing] = [(); 3].map(|()| pair.stream(sim, "hello"));
        paused.1.channel.pause_reads();
        half_closed.0.channel.shutdown_output();
        closing.0.channel.pause_reads();
        closing.1.channel.write(pattern(3 << 20));
        let close = closing.1.channel.close();
        sim.sleep(SECOND);
        for (near, _) in [&paused, &half_closed, &closing] {
            near.stream().set_abort_code(9);
            near.channel.abort();
        }
        sim.sleep(SECOND);
        assert_eq!(paused.1.events(), ["stop 9", "Reset { code: 9 }"]);
        assert_eq!(half_closed.1.events(), ["end", "stop 9", "Stopped { code: 9 }"]);
        assert_eq!(cause(close.result().unwrap()), QuicError::Stopped { code: 9 });
        assert!(!paused.1.channel.is_open() && !half_closed.1.channel.is_open());
        Ok(())
    });
}

#[test]
fn a_peer_that_stops_an_upload_can_go_on_answering_beyond_the_close_timeout() {
    simulate(|sim| {
        let pair = deaf(sim);
        let (near, far) = pair.stream(sim, "upload");
        let rest = near.channel.send(pattern(1 << 20));
        sim.sleep(SECOND);
        far.stream().stop_sending(5);
        let error = rest.wait().unwrap_err();
        assert!(
            error.is_disconnect() && error.downcast_ref() == Some(&QuicError::Stopped { code: 5 })
        );
        for _ in 0..10 {
            far.channel.send(&b"."[..]).wait()?;
            sim.sleep(10 * SECOND);
        }
        far.channel.close().wait()?;
        sim.sleep(SECOND);
        assert_eq!(near.bytes(), b"..........");
        assert_eq!(near.events()[..2], ["stop 5", "end"]);
        assert_eq!(cause(near.channel.close().wait()), QuicError::Stopped { code: 5 });
        Ok(())
    });
}

#[test]
fn a_reset_of_our_own_fails_later_writes_and_gives_the_peer_its_code() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "begun");
        near.stream().reset(3);
        assert_eq!(cause(near.channel.send(&b"more"[..]).wait()), QuicError::ResetLocally);
        sim.sleep(SECOND);
        assert_eq!(far.events(), ["Reset { code: 3 }"]);
        assert!(!near.channel.is_open() && pair.client.channel.is_active());
        Ok(())
    });
}

#[test]
fn a_close_with_a_reset_delivers_all_and_does_not_pass_for_the_whole() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "a");
        near.channel.write(pattern(100_000));
        near.channel.close_with_reset().wait()?;
        sim.sleep(SECOND);
        assert_eq!(
            (far.bytes().len(), far.events().pop().unwrap()),
            (100_001, "Reset { code: 1 }".into())
        );
        Ok(())
    });
}

#[test]
fn a_file_that_ends_early_fails_its_stream_at_both_ends() {
    simulate(|sim| {
        let (pair, mut file) = (Pair::new(sim), tempfile::tempfile()?);
        file.write_all(&pattern(50_000))?;
        let (near, far) = pair.stream(sim, "a");
        let error = near.channel.send(FileRegion::new(file, 0, 90_000)).wait().unwrap_err();
        assert_eq!(error.io_kind(), Some(ErrorKind::UnexpectedEof));
        sim.sleep(SECOND);
        assert_eq!(far.events().pop().unwrap(), "Reset { code: 1 }");
        assert!(!near.channel.is_open());
        Ok(())
    });
}

#[test]
fn a_critical_stream_gets_its_bytes_through_a_close_and_no_end_of_its_own() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "control ");
        near.stream().set_critical();
        sim.set_links(Link::new().loss(0.3));
        near.channel.write(pattern(20_000));
        pair.client.channel.drain().wait()?;
        sim.sleep(60 * SECOND);
        assert_eq!((far.bytes().len(), near.events()), (20_008, vec![]));
        assert!(!far.events().contains(&"end".into()) && far.events().len() == 1);
        Ok(())
    });
}

#[test]
fn a_graceful_shutdown_lets_streams_finish_and_refuses_new_connections_and_streams() {
    simulate(|sim| {
        let pair = half_closing(sim);
        let (near, far) = pair.stream(sim, "question");
        let stopped = pair.workers.shutdown_gracefully(600 * SECOND);
        sim.sleep(SECOND);
        assert_eq!([far.events(), pair.server().events()], [["drain"]; 2]);
        let refused = connect(&client(&client_tls()), "server:443").map(drop);
        assert_eq!(cause(refused), QuicError::Refused);
        let late = Tap::open(&pair.client.channel, StreamKind::Bidirectional);
        late.channel.write_and_flush(&b"late"[..]);
        sim.sleep(100 * SECOND);
        assert!(!late.channel.is_open() && !stopped.is_done());
        far.channel.write(pattern(500_000));
        far.channel.close();
        let began = sim.elapsed();
        stopped.wait()?;
        assert!(sim.elapsed() - began < 5 * SECOND && near.bytes() == pattern(500_000));
        sim.sleep(SECOND);
        assert_eq!((pair.client.events(), sim.open_sockets()), (vec!["end".into()], 0));
        Ok(())
    });
}

#[test]
fn at_the_deadline_of_a_shutdown_the_peers_are_told() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, _) = pair.stream(sim, "never answered");
        pair.workers.shutdown_gracefully(SECOND).wait()?;
        sim.sleep(SECOND);
        assert_eq!(pair.client.events(), [r#"Closed { code: 1, reason: "" }"#]);
        assert!(!near.channel.is_open());
        Ok(())
    });
}

#[test]
fn closing_the_listener_leaves_connections_open_and_frees_the_port_after_the_last() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        pair.listener.close().wait()?;
        let refused = connect(&client(&client_tls()), "server:443").map(drop);
        assert_eq!(cause(refused), QuicError::Refused);
        assert_eq!(pair.stream(sim, "still here").1.bytes(), b"still here");
        pair.client.channel.close().wait()?;
        sim.sleep(SECOND);
        assert_eq!(sim.open_sockets(), 0);
        Ok(())
    });
}

#[test]
fn a_paused_listener_keeps_its_connections_waiting_with_what_they_have_sent() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        pair.listener.pause_reads();
        sim.sleep(SECOND);
        let second = connect(&client(&client_tls()), "server:443")?;
        Tap::open(&second.channel, StreamKind::Unidirectional).channel.write(&b"early"[..]);
        second.channel.close().wait()?;
        sim.sleep(SECOND);
        assert_eq!(pair.connections.lock().len(), 1);
        pair.listener.resume_reads();
        sim.sleep(SECOND);
        let far = pair.streams.lock()[0].clone();
        assert_eq!((far.bytes(), far.events()), (b"early".into(), vec!["end".into()]));
        assert!(!pair.connections.lock()[1].channel.is_open());
        Ok(())
    });
}
