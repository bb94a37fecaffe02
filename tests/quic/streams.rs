//! Streams of both kinds from both sides, their credit, and datagrams.

use std::cell::Cell;
use std::rc::Rc;

use netcore::conversation::{Conversation, Peer};
use netcore::quic::{KeepAlive, QuicConnection, QuicError, QuicOptions, QuicStream, StreamKind};
use netcore::{Bytes, ChannelGroup, ChannelOptions, Context, Error, Pipeline};

use crate::pair::{Pair, SECOND, Tap, Taps, cause, client, client_tls, connect, simulate};
use crate::probe::pattern;

#[test]
fn a_stream_of_one_direction_closes_at_both_ends_and_takes_no_write_from_its_reader() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let near = Tap::open(&pair.client.channel, StreamKind::Unidirectional);
        near.channel.send(&b"one way"[..]).wait()?;
        sim.sleep(SECOND);
        let far = pair.streams.lock()[0].clone();
        let facts = |own: QuicStream| (own.id(), own.kind(), own.is_local());
        assert_eq!(facts(near.stream()), (2, StreamKind::Unidirectional, true));
        assert_eq!(facts(far.stream()), (2, StreamKind::Unidirectional, false));
        assert_eq!(far.channel.parent(), Some(&pair.server().channel));
        assert!(far.channel.has_tls());
        assert!(matches!(far.channel.send(&b"back"[..]).wait(), Err(Error::Unsupported { .. })));
        near.channel.shutdown_output().wait()?;
        near.channel.close_future().wait()?;
        far.channel.close_future().wait()?;
        assert_eq!((far.bytes(), far.events()), (b"one way".into(), vec!["end".into()]));
        Ok(())
    });
}

#[test]
fn a_servers_handler_opens_a_stream_that_shares_its_state_and_the_client_sees_its_end_at_once() {
    simulate(|sim| {
        let _pair = Pair::with(sim, QuicOptions::new(), |server| {
            server.child_handler(|pipeline| {
                pipeline.add_last("open", |ctx: &mut Context, _: Bytes| {
                    let shared = Rc::new(Cell::new(7u8));
                    let build = move |pipeline: &mut Pipeline<'_>, stream: QuicStream| {
                        pipeline.channel().write(vec![shared.get(), stream.id() as u8]);
                        pipeline.channel().close();
                    };
                    QuicConnection::open_local_stream(ctx, StreamKind::Bidirectional, build)
                        .map(drop)
                });
            })
        });
        let (seen, reads) = std::sync::mpsc::channel();
        let client = client(&client_tls()).handler(move |pipeline| {
            let seen = seen.clone();
            let build = move |pipeline: &mut Pipeline<'_>, stream: QuicStream| {
                let seen = seen.clone();
                pipeline.add_last("read", move |_: &mut Context, bytes: Bytes| {
                    seen.send((bytes, stream.has_read_all())).map_err(Error::other)
                });
            };
            QuicConnection::set_stream_handler(pipeline, build).unwrap();
        });
        client.connect("server:443").channel().write_and_flush(&b"go"[..]);
        sim.sleep(SECOND);
        assert_eq!(reads.try_iter().collect::<Vec<_>>(), [(Bytes::from_static(&[7, 1]), true)]);
        Ok(())
    });
}

#[test]
fn conversations_and_groups_work_on_streams() {
    simulate(|sim| {
        let group = ChannelGroup::new("streams");
        let members = group.clone();
        let pair = Pair::with(sim, QuicOptions::new(), |server| {
            server.stream_handler(move |pipeline, _| {
                members.add(pipeline.channel());
                pipeline.add_last(
                    "talk",
                    Conversation::new(async |peer: &mut Peer<Bytes>| {
                        while let Some(bytes) = peer.next().await? {
                            peer.send(bytes.to_ascii_uppercase()).await?;
                        }
                        Ok(())
                    }),
                );
            })
        });
        let streams = [(); 3].map(|()| Tap::open(&pair.client.channel, StreamKind::Bidirectional));
        streams.iter().for_each(|stream| stream.channel.write_and_flush(&b"hi "[..]));
        sim.sleep(SECOND);
        group.write_and_flush(Bytes::from("all"));
        sim.sleep(SECOND);
        assert!(streams.iter().all(|stream| stream.bytes() == b"HI all"));
        Ok(())
    });
}

#[test]
fn streams_beyond_the_peers_limit_wait_in_order_and_one_that_gives_up_keeps_the_others_their_ids() {
    simulate(|sim| {
        let options = QuicOptions::new().max_bidirectional_streams(1).max_waiting_streams(2);
        let pair = Pair::with(sim, options, |server| server);
        let (first, _) = pair.stream(sim, "first");
        let open = || pair.client.connection().open_stream(StreamKind::Bidirectional, |_, _| {});
        let (second, third) = (open(), open());
        assert_eq!(cause(open().wait()), QuicError::TooManyWaitingStreams { limit: 2 });
        third.channel().write_and_flush(&b"third"[..]);
        second.channel().abort();
        sim.sleep(SECOND);
        assert!(!third.is_done() && pair.streams.lock().len() == 1);
        first.channel.close();
        assert_eq!(QuicStream::of(&third.wait()?).unwrap().id(), 8);
        sim.sleep(SECOND);
        let last = pair.streams.lock().last().unwrap().clone();
        assert_eq!((last.stream().id(), last.bytes()), (8, b"third".into()));
        assert_eq!(cause(open().wait()), QuicError::NoStreamCredit(30 * SECOND));
        Ok(())
    });
}

#[test]
fn a_peer_that_keeps_all_but_one_of_its_streams_open_can_use_that_one_again_and_again() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let open = || pair.client.connection().open_stream(StreamKind::Bidirectional, |_, _| {});
        (0..99).try_for_each(|_| open().wait().map(drop))?;
        (0..20).try_for_each(|_| open().wait()?.close().wait().map(drop))
    });
}

#[test]
fn a_paused_stream_holds_back_its_own_writer_at_its_window_and_no_other() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().stream_window(10_000), |server| {
            server.child_options(ChannelOptions::new().auto_read(false))
        });
        let (held, paused) = pair.stream(sim, pattern(100_000));
        let (_, other) = pair.stream(sim, pattern(100_000));
        other.channel.resume_reads();
        sim.sleep(SECOND);
        assert_eq!((held.channel.queued_bytes(), other.bytes().len()), (90_000, 100_000));
        paused.channel.resume_reads();
        sim.sleep(SECOND);
        assert!(paused.bytes() == pattern(100_000));
        Ok(())
    });
}

#[test]
fn streams_take_turns_at_a_full_send_buffer() {
    simulate(|sim| {
        let pair = Pair::with(sim, QuicOptions::new().send_buffer(40_000), |server| server);
        for _ in 0..4 {
            let stream = Tap::open(&pair.client.channel, StreamKind::Unidirectional);
            stream.channel.write_and_flush(pattern(600_000));
        }
        let lengths = |taps: &Taps| taps.lock().iter().map(Tap::received).collect::<Vec<_>>();
        assert!(sim.run_until(60 * SECOND, || lengths(&pair.streams).contains(&600_000)));
        let lengths = lengths(&pair.streams);
        assert!(
            lengths.len() == 4 && lengths.iter().all(|length| *length > 200_000),
            "{lengths:?}"
        );
        Ok(())
    });
}

#[test]
fn datagrams_go_both_ways_and_one_that_does_not_fit_names_the_limit() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let limit = pair.client.connection().max_datagram_size().unwrap();
        let refused = cause(pair.client.channel.send(pattern(limit + 1)).wait());
        assert_eq!(refused, QuicError::DatagramTooLarge { size: limit + 1, limit });
        pair.client.channel.write_and_flush(pattern(limit));
        pair.server().channel.write(&b"last"[..]);
        pair.server().channel.flush();
        sim.sleep(SECOND);
        assert_eq!((pair.server().bytes(), pair.client.bytes()), (pattern(limit), b"last".into()));

        let deaf = client(&client_tls()).quic_options(QuicOptions::new().datagram_buffer(0));
        let deaf = connect(&deaf, "server:443")?;
        sim.sleep(SECOND);
        for end in [deaf, pair.connections.lock()[1].clone()] {
            assert_eq!(cause(end.channel.send(&b"?"[..]).wait()), QuicError::DatagramsUnsupported);
        }
        Ok(())
    });
}

#[test]
fn a_quiet_connection_lives_while_it_has_a_stream_or_is_told_to_and_its_peer_answers() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let (near, _) = pair.stream(sim, "quiet");
        let [idle, kept] = [(); 2].map(|()| connect(&client(&client_tls()), "server:443").unwrap());
        kept.connection().set_keep_alive(KeepAlive::Always);
        sim.sleep(3600 * SECOND);
        assert!(near.channel.is_active() && kept.channel.is_active());
        assert_eq!(idle.events(), ["IdleTimeout"]);
        sim.partition("test", "server");
        sim.sleep(45 * SECOND);
        assert_eq!([near.events(), kept.events()], [["IdleTimeout"]; 2]);
        assert!(!near.channel.is_open());
        Ok(())
    });
}

#[test]
fn a_client_that_moves_keeps_its_streams_unless_its_server_forbids_that() {
    for allowed in [true, false] {
        simulate(|sim| {
            let pair = Pair::with(sim, QuicOptions::new().migration(allowed), |server| server);
            let (near, far) = pair.stream(sim, "here");
            for _ in 0..2 {
                pair.client.connection().rebind("0.0.0.0:0").wait()?;
                near.channel.write_and_flush(&b", there"[..]);
                sim.sleep(SECOND);
                assert_eq!(far.channel.peer_address() == near.channel.local_address(), allowed);
            }
            assert_eq!(far.bytes(), if allowed { &b"here, there, there"[..] } else { b"here" });
            Ok(())
        });
    }
}

#[test]
fn a_side_with_no_stream_handler_refuses_streams_and_keeps_its_connection() {
    simulate(|sim| {
        let pair = Pair::new(sim);
        let unwanted = Tap::open(&pair.server().channel, StreamKind::Bidirectional);
        unwanted.channel.write_and_flush(&b"news"[..]);
        sim.sleep(SECOND);
        assert_eq!(unwanted.events().pop().unwrap(), "Reset { code: 1 }");
        assert!(pair.client.channel.is_active());
        Ok(())
    });
}
