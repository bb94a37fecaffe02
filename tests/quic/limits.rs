//! Floods cost bounded memory. A simulation runs on the test's own thread, whose memory is counted.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use netcore::quic::{QuicOptions, StreamKind};
use netcore::testing::{Link, Simulation};
use netcore::{
    Bootstrap, Bytes, Channel, ChannelOptions, Context, Datagram, EventLoopGroup, Result,
};
use parking_lot::Mutex;

use crate::counting::{counts, with_peak};
use crate::pair::{
    Pair, SECOND, Tap, client, client_tls, connect, echo_server, server_tls, simulate,
};

/// A UDP channel that counts the answers it gets.
fn raw_socket() -> Result<(Channel, Arc<Mutex<Vec<Bytes>>>)> {
    let heard = Arc::<Mutex<Vec<_>>>::default();
    let kept = heard.clone();
    let roomy = ChannelOptions::new().receive_buffer_size(16 << 20);
    let socket = Bootstrap::new(&EventLoopGroup::new(1)?).options(roomy).handler(move |pipeline| {
        let kept = kept.clone();
        pipeline.add_last("keep", move |_: &mut Context, datagram: Datagram| {
            kept.lock().push(datagram.into_data());
            Ok(())
        });
    });
    Ok((socket.bind_udp("0.0.0.0:0").wait()?, heard))
}

/// The first packets of `count` clients, which go no further.
fn first_packets(sim: &Simulation, count: usize) -> Result<Vec<Bytes>> {
    let ((socket, heard), client) = (raw_socket()?, client(&client_tls()));
    let port = socket.local_address().unwrap().socket_addr().unwrap().port();
    let connects: Vec<_> = (0..count).map(|_| client.connect(("127.0.0.1", port))).collect();
    sim.sleep(SECOND / 2);
    let packets = std::mem::take(&mut *heard.lock());
    for connect in connects {
        connect.channel().abort();
        connect.wait().unwrap_err();
    }
    Ok(packets)
}

#[test]
fn abandoned_handshakes_are_few_and_short_and_an_honest_client_gets_in_among_them() {
    simulate(|sim| {
        let _pair = Pair::with(sim, QuicOptions::new().retry_from(8), |server| server);
        let (packets, (socket, heard)) = (first_packets(sim, 300)?, raw_socket()?);
        let server = SocketAddr::new(sim.ip("server"), 443);
        sim.sleep(SECOND);
        let before = counts().live_bytes;
        packets
            .iter()
            .for_each(|packet| socket.write_and_flush(Datagram::new(packet.clone(), server)));
        sim.sleep(SECOND / 2);
        let is_retry = |packet: &Bytes| packet[0] & 0xb0 == 0xb0;
        assert_eq!(heard.lock().drain(..).filter(is_retry).count(), packets.len() - 8);
        assert!(counts().live_bytes - before < 1 << 20, "{}", counts().live_bytes - before);
        connect(&client(&client_tls()), server)?;

        sim.sleep(20 * SECOND);
        heard.lock().clear();
        socket.write_and_flush(Datagram::new(packets[0].clone(), server));
        sim.sleep(SECOND / 2);
        assert_eq!(heard.lock().first().map(is_retry), Some(false), "the old ones have gone");
        Ok(())
    });
}

#[test]
fn a_handshake_that_has_had_its_chance_gives_way_to_a_client_that_has_proved_its_address() {
    simulate(|sim| {
        let workers = sim.on("server", || EventLoopGroup::new(1))?;
        let server = echo_server(&workers, &server_tls());
        server.quic_options(QuicOptions::new().max_handshakes(2)).bind("0.0.0.0:443")?;
        let (address, (socket, _)) = (SocketAddr::new(sim.ip("server"), 443), raw_socket()?);
        for packet in first_packets(sim, 2)? {
            socket.write_and_flush(Datagram::new(packet, address));
        }
        sim.sleep(SECOND / 10);
        let began = sim.elapsed();
        connect(&client(&client_tls()), address)?;
        assert!((SECOND..5 * SECOND).contains(&(sim.elapsed() - began)));
        Ok(())
    });
}

#[test]
fn junk_of_every_length_gets_no_larger_answer_and_harms_no_connection() {
    simulate(|sim| {
        let (pair, (socket, heard)) = (Pair::new(sim), raw_socket()?);
        let (server, real) =
            (SocketAddr::new(sim.ip("server"), 443), first_packets(sim, 1)?.remove(0));
        for length in 0..1300 {
            let noise: Vec<u8> = (0..length).map(|_| sim.random(0..256) as u8).collect();
            let mut damaged = real.to_vec();
            damaged[length % real.len()] ^= 1 << sim.random(0..8);
            for junk in [noise, damaged, real[..length.min(real.len() - 1)].to_vec()] {
                let size = junk.len();
                socket.write_and_flush(Datagram::new(junk, server));
                sim.sleep(SECOND / 200);
                assert!(heard.lock().drain(..).all(|answer| answer.len() < size), "at {length}");
            }
        }
        assert_eq!(pair.stream(sim, "unharmed").1.bytes(), b"unharmed");
        assert_eq!(pair.connections.lock().len(), 1);
        Ok(())
    });
}

#[test]
fn streams_that_have_ended_get_no_more_channels_than_the_limit_while_those_stay_open() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().max_unidirectional_streams(4), |server| {
            server.child_options(ChannelOptions::new().half_closure(true))
        });
        for _ in 0..50 {
            Tap::open(&pair.client.channel, StreamKind::Unidirectional).channel.close();
        }
        sim.sleep(SECOND);
        assert_eq!(pair.streams.lock().len(), 4);
        for _ in 0..20 {
            pair.streams.lock().iter().for_each(|far| drop(far.channel.close()));
            sim.sleep(SECOND);
        }
        assert_eq!(pair.streams.lock().len(), 50);
        Ok(())
    });
}

#[test]
fn streams_that_come_and_go_in_every_way_leave_nothing_behind() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let flood = || {
            for number in 0..600 {
                let near = Tap::open(&pair.client.channel, StreamKind::Bidirectional).channel;
                near.write_and_flush(&b"x"[..]);
                drop([Channel::abort, Channel::close, Channel::shutdown_output][number % 3](&near));
            }
            sim.sleep(5 * SECOND);
            assert!(pair.streams.lock().drain(..).all(|far| !far.channel.is_open()));
            // The trace is the one thing that grows.
            counts().live_bytes - 2 * sim.trace().len() as isize
        };
        let [_, warm, _, _, later] = [(); 5].map(|()| flood());
        assert!(later - warm < 64 << 10, "{} bytes more", later - warm);
        Ok(())
    });
}

#[test]
fn a_paused_connection_keeps_only_the_newest_datagrams() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().datagram_buffer(6600), |server| server);
        sim.set_links(Link::new().latency(SECOND / 100..=SECOND / 100));
        pair.server().channel.pause_reads();
        (0..5000u16)
            .for_each(|number| pair.client.channel.write_and_flush(number.to_be_bytes().to_vec()));
        sim.sleep(5 * SECOND);
        pair.server().channel.resume_reads();
        sim.sleep(SECOND);
        assert_eq!(
            pair.server().bytes(),
            (4900..5000u16).flat_map(u16::to_be_bytes).collect::<Vec<_>>()
        );
        Ok(())
    });
}

#[test]
fn tiny_writes_to_a_peer_that_acknowledges_nothing_wait_in_their_channel() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, far) = pair.stream(sim, "x");
        sim.partition("test", "server");
        for _ in 0..2000 {
            near.channel.write_and_flush(&b"x"[..]);
            sim.sleep(SECOND / 1000);
        }
        assert_eq!(near.channel.queued_bytes(), 2000 - 1024);
        sim.heal("test", "server");
        near.channel.close().wait()?;
        assert_eq!(far.bytes().len(), 2001);
        Ok(())
    });
}

#[test]
fn a_long_stream_takes_flat_memory() {
    simulate(|sim| {
        let received = Arc::new(AtomicUsize::new(0));
        let counted = received.clone();
        let options = QuicOptions::new().stream_window(256 << 10).send_buffer(256 << 10);
        let pair = Pair::with(sim, options, |server| {
            server.stream_handler(move |pipeline, _| {
                let counted = counted.clone();
                pipeline.add_last("count", move |_: &mut Context, bytes: Bytes| {
                    Ok(_ = counted.fetch_add(bytes.len(), Ordering::Relaxed))
                });
            })
        });
        sim.set_links(Link::new().latency(SECOND / 1000..=SECOND / 1000));
        let near = Tap::open(&pair.client.channel, StreamKind::Unidirectional).channel;
        let (result, peak) = with_peak(|| {
            for _ in 0..200 {
                near.write(vec![7u8; 64 << 10]);
                near.writable().wait()?;
            }
            near.close().wait()
        });
        assert_eq!(result.map(|_| received.load(Ordering::Relaxed))?, 200 << 16);
        assert!(peak < 3 << 20, "{peak} bytes at the peak");
        Ok(())
    });
}
