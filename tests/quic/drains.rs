//! A drain lets the streams in flight finish, whenever and however it comes.

use std::sync::mpsc;

use netcore::quic::{QuicBootstrap, QuicOptions, StreamKind};
use netcore::testing::{Link, Simulation};
use netcore::{Bytes, Channel, Context, Error, EventLoopGroup};

use crate::pair::{
    Pair, SECOND, Tap, client, client_tls, connect, echo_server, server_tls, simulate,
};
use crate::probe::pattern;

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
fn a_shutdown_of_either_side_at_any_moment_is_quick_and_leaves_no_socket() {
    for (moment, of_server) in (0..16).flat_map(|moment| [(moment, true), (moment, false)]) {
        simulate(|sim| {
            sim.set_links(Link::new().latency(SECOND / 100..=SECOND / 100));
            let (far, near) =
                (sim.on("server", || EventLoopGroup::new(2))?, EventLoopGroup::new(1)?);
            echo_server(&far, &server_tls()).bind("0.0.0.0:443")?;
            let client = QuicBootstrap::new(&near, &client_tls());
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
fn a_worker_that_shuts_down_can_call_another_server_while_it_has_a_request() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (_, far) = pair.stream(sim, "question");
        echo_server(&sim.on("other", || EventLoopGroup::new(1))?, &server_tls())
            .bind("0.0.0.0:443")?;
        let stopped = pair.workers.shutdown_gracefully(600 * SECOND);
        sim.sleep(SECOND);
        let (streams, opened) = mpsc::channel();
        let caller = QuicBootstrap::new(far.channel.event_loop(), &client_tls());
        caller.server_name("localhost").connect("other:443").on_complete(move |channel, _| {
            let call = Tap::open(channel, StreamKind::Bidirectional);
            call.channel.write_and_flush(&b"call"[..]);
            streams.send(call).unwrap();
        });
        sim.sleep(SECOND);
        let call = opened.try_recv().unwrap();
        assert_eq!((call.bytes(), call.events()), (b"call".into(), vec!["drain".into()]));
        drop([call.channel.close(), far.channel.close()]);
        sim.sleep(5 * SECOND);
        assert!(stopped.is_done());
        Ok(())
    });
}
