//! QUIC, in a simulation. Both ends count toward each cap on memory.

use std::time::Duration;

use netcore::quic::{QuicOptions, StreamKind};
use netcore::testing::{Link, Simulation};
use netcore::{ChannelOptions, EventLoopGroup};

use crate::pair::{Pair, SECOND, Tap, client, client_tls, connect, echo_server, server_tls};
use crate::{KIB, MIB, check, letters};

/// The server reads nothing.
fn with_pair<T>(options: QuicOptions, test: impl FnOnce(&Simulation, &Pair) -> T) -> T {
    Simulation::run(1, |sim| {
        sim.set_links(Link::new().latency(SECOND / 1000..=SECOND / 1000));
        let deaf = ChannelOptions::new().auto_read(false);
        Ok(test(sim, &Pair::with(sim, options, |server| server.child_options(deaf))))
    })
}

/// Writes `size` bytes, spread over some streams. Whether QUIC takes them all from their channels.
fn takes(sim: &Simulation, pair: &Pair, streams: usize, size: usize) -> bool {
    let opened = (0..streams).map(|nth| {
        let stream = Tap::open(&pair.client.channel, StreamKind::Unidirectional).channel;
        letters((size + nth) / streams).for_each(|piece| stream.write_and_flush(piece));
        stream
    });
    let opened: Vec<_> = opened.collect();
    sim.sleep(10 * SECOND);
    assert!(opened.iter().all(|stream| stream.is_open()));
    opened.iter().all(|stream| stream.queued_bytes() == 0)
}

#[test]
fn a_peer_may_open_100_streams_of_each_kind_and_4096_more_may_wait() {
    for kind in [StreamKind::Bidirectional, StreamKind::Unidirectional] {
        check(100, 8 * MIB, |count| {
            with_pair(QuicOptions::new(), |sim, pair| {
                for _ in 0..count.min(1600) {
                    Tap::open(&pair.client.channel, kind).channel.write_and_flush(&b"x"[..]);
                }
                sim.sleep(SECOND);
                assert_eq!(pair.streams.lock().len(), count.min(100));
                pair.streams.lock().len() == count
            })
        });
    }
    check(100 + 4096, 16 * MIB, |count| {
        with_pair(QuicOptions::new(), |sim, pair| {
            let refused = (0..count.min(10_000)).filter(|_| {
                let stream = Tap::open(&pair.client.channel, StreamKind::Bidirectional);
                sim.sleep(Duration::from_micros(1));
                !stream.channel.is_open()
            });
            refused.count() == 0
        })
    });
}

#[test]
fn a_paused_stream_holds_2_mib_and_all_of_a_connections_streams_16_mib() {
    let holds =
        |streams, size| with_pair(QuicOptions::new(), |sim, pair| takes(sim, pair, streams, size));
    check(2 * MIB, 8 * MIB, |size| holds(1, size));
    check(16 * MIB, 32 * MIB, |size| holds(16, size));
}

#[test]
fn a_connection_keeps_4_mib_that_are_not_acknowledged() {
    check(4 * MIB, 6 * MIB, |size| {
        with_pair(QuicOptions::new(), |sim, pair| {
            sim.partition("test", "server");
            takes(sim, pair, 4, size)
        })
    });
}

#[test]
fn a_paused_connection_keeps_1_mib_of_datagrams() {
    // Each counts 64 bytes beside its own.
    const DATAGRAM: &[u8] = &[0; KIB - 64];
    check(MIB / KIB, 6 * MIB, |count| {
        with_pair(QuicOptions::new(), |sim, pair| {
            for _ in 0..count.min(8000) {
                pair.client.channel.write_and_flush(DATAGRAM);
                sim.sleep(SECOND / 5000);
            }
            sim.sleep(SECOND);
            pair.server().channel.resume_reads();
            sim.sleep(SECOND);
            pair.server().received() == count * DATAGRAM.len()
        })
    });
}

#[test]
fn a_worker_takes_as_many_connections_as_it_is_told() {
    check(8, 4 * MIB, |count| {
        Simulation::run(1, |sim| {
            let workers = sim.on("server", || EventLoopGroup::new(1))?;
            let server = echo_server(&workers, &server_tls());
            server.quic_options(QuicOptions::new().max_connections(8)).bind("0.0.0.0:443")?;
            let client = client(&client_tls());
            let open = (0..count.min(128)).filter_map(|_| connect(&client, "server:443").ok());
            Ok(open.collect::<Vec<_>>().len() == count)
        })
    });
}

#[test]
fn a_connection_fails_when_nothing_has_arrived_for_30_seconds() {
    const MOMENT: Duration = Duration::from_millis(10);
    with_pair(QuicOptions::new(), |sim, pair| {
        pair.client.channel.write_and_flush(&b"the last datagram"[..]);
        sim.sleep(MOMENT / 2);
        sim.partition("test", "server");
        pair.server().channel.resume_reads();
        sim.sleep(30 * SECOND - MOMENT);
        assert!(pair.server().channel.is_open());
        sim.sleep(2 * MOMENT);
        assert!(!pair.server().channel.is_open());
    });
}
