//! A client that connects again.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use netcore::calls::{CallPromise, ReconnectError, ReconnectOptions, Reconnecting};
use netcore::testing::EmbeddedChannel;
use netcore::{
    Bootstrap, Bytes, Context, Error, EventLoopGroup, Handler, Message, Promise, Result,
    ServerBootstrap,
};
use parking_lot::Mutex;
use support::{PATIENCE, eventually};

const MILLI: Duration = Duration::from_millis(1);

struct Say(u32, CallPromise<()>);

/// Writes each call's number as a line, and takes that for its answer.
struct Sayer;

impl Handler for Sayer {
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, written: Promise) -> Result<()> {
        let Say(number, promise) = message.downcast().unwrap();
        ctx.write_with(Bytes::from(format!("{number}\n")), written);
        promise.succeed(());
        Ok(())
    }
}

fn quick() -> ReconnectOptions {
    ReconnectOptions::new().first_delay(MILLI).max_delay(4 * MILLI)
}

fn client(loops: &EventLoopGroup, options: ReconnectOptions, peer: &str) -> Reconnecting {
    let bootstrap = Bootstrap::new(loops).handler(|p| _ = p.add_last("say", Sayer));
    let peer = peer.to_owned();
    Reconnecting::new(loops, options, move || bootstrap.connect(peer.as_str()))
}

fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

#[test]
fn a_lost_connection_comes_back_and_dropping_the_client_closes_it() {
    let (loops, (listener, address)) = (EventLoopGroup::new(2).unwrap(), listener());
    let client = client(&loops, quick(), &address);
    for round in 0..3 {
        let channel = client.connected().wait().unwrap();
        client.call(|promise| Say(round, promise)).wait().unwrap();
        let line = BufReader::new(listener.accept().unwrap().0).lines().next();
        assert_eq!(line.unwrap().unwrap(), round.to_string());
        channel.close_future().wait().unwrap();
    }
    client.connected().wait().unwrap();
    drop(client);
    assert_eq!(listener.accept().unwrap().0.read(&mut [0]).unwrap(), 0);
    let stopped = loops.termination();
    drop(loops);
    eventually("no task is left", || stopped.is_done());
}

#[test]
fn calls_wait_for_the_peer_in_order_within_a_bound_and_one_that_was_given_up_is_not_sent() {
    let loops = EventLoopGroup::new(1).unwrap();
    let client = client(&loops, quick().max_waiters(3), "local:comes-late");
    let say = |number| client.call(|promise| Say(number, promise));
    let (first, second, third) = (say(1), say(2), say(3));
    let refused = say(4).wait().unwrap_err();
    assert!(matches!(refused.downcast_ref(), Some(ReconnectError::Full { limit: 3, .. })));
    drop(second);
    let fifth = say(5);
    assert!(matches!(third.timeout(MILLI).wait(), Err(Error::TimedOut(_))));
    eventually("an attempt fails", || matches!(client.last_error(), Some(Error::Connect { .. })));

    let heard = Arc::new(Mutex::new(Vec::new()));
    let log = heard.clone();
    ServerBootstrap::new(&loops, &loops)
        .child_handler(move |pipeline| {
            let log = log.clone();
            pipeline.add_last("log", move |_: &mut Context, bytes: Bytes| {
                log.lock().extend(bytes);
                Ok(())
            });
        })
        .bind("local:comes-late")
        .unwrap();
    [first, fifth].into_iter().for_each(|answer| answer.wait().unwrap());
    eventually("the last call arrives", || heard.lock().ends_with(b"5\n"));
    assert_eq!(*heard.lock(), b"1\n5\n");
}

#[test]
fn attempts_back_off_with_jitter_on_the_loops_clock_until_their_limit() {
    let mut embedded = EmbeddedChannel::new(|_| {});
    let (channel, (sender, attempts)) = (embedded.channel().clone(), mpsc::channel());
    let options = ReconnectOptions::new().max_delay(800 * MILLI).max_attempts(20);
    let client = Reconnecting::new(embedded.channel().event_loop(), options, move || {
        sender.send(()).unwrap();
        Bootstrap::new(channel.event_loop()).connect("local:nobody-listens")
    });
    let (outcome, mut times) = (client.connected(), Vec::<Instant>::new());
    for _ in 0..20_000 {
        embedded.run_pending();
        times.extend(attempts.try_iter().map(|()| embedded.now()));
        embedded.advance(MILLI);
    }
    let waits: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]).as_millis()).collect();
    assert_eq!(waits.len(), 19);
    for (wait, full) in waits.iter().zip([100, 200, 400].into_iter().chain([800; 16])) {
        assert!((full / 2..=full + 1).contains(wait), "{waits:?}");
    }
    assert!(waits[3..].iter().any(|wait| wait.abs_diff(waits[3]) > 1), "{waits:?}");
    let error = outcome.wait().unwrap_err();
    assert!(error.to_string().starts_with("gave up after 20 attempts: cannot connect"), "{error}");
}

#[test]
fn a_connection_that_ends_at_once_is_a_failure_and_one_that_lasted_is_not() {
    let loops = EventLoopGroup::new(1).unwrap();
    let (sender, accepted) = mpsc::channel();
    ServerBootstrap::new(&loops, &loops)
        .child_handler(move |pipeline| {
            pipeline.channel().close();
            _ = sender.send(());
        })
        .bind("local:hangs-up")
        .unwrap();
    let options = quick().max_attempts(3);
    let wary = client(&loops, options.clone().stable_after(Duration::MAX), "local:hangs-up");
    eventually("it gives up", || wary.connected().wait().is_err());
    assert_eq!(accepted.try_iter().count(), 3);
    let _content = client(&loops, options.stable_after(Duration::ZERO), "local:hangs-up");
    (0..10).for_each(|_| accepted.recv_timeout(PATIENCE).unwrap());
}

#[test]
fn a_shutdown_ends_the_attempts_although_another_channel_keeps_the_loop_running() {
    struct Lingers;
    impl Handler for Lingers {
        fn drain(&mut self, _: &mut Context<'_>) -> Result<()> {
            Ok(())
        }
    }
    let (loops, (_listener, address)) = (EventLoopGroup::new(1).unwrap(), listener());
    let bootstrap = Bootstrap::new(&loops).handler(|p| _ = p.add_last("lingers", Lingers));
    let other = bootstrap.connect(address.as_str()).wait().unwrap();
    let slow = ReconnectOptions::new().first_delay(Duration::MAX).max_delay(Duration::MAX);
    let (away, up) = (client(&loops, slow, "local:away"), client(&loops, quick(), &address));
    let (waiting, channel) = (away.connected(), up.connected().wait().unwrap());
    eventually("an attempt fails", || away.last_error().is_some());
    let stopped = loops.shutdown_gracefully(Duration::MAX);
    assert!(matches!(waiting.wait(), Err(Error::ShutDown)));
    channel.close_future().wait().unwrap();
    assert!(matches!(up.connected().wait(), Err(Error::ShutDown)) && other.is_open());
    other.abort();
    stopped.wait().unwrap();
}

#[test]
fn closing_and_a_bad_address_fail_those_who_wait() {
    let loops = EventLoopGroup::new(1).unwrap();
    let bad = client(&loops, quick(), "no port");
    assert!(matches!(bad.connected().wait(), Err(Error::InvalidAddress(_))));
    let away = client(&loops, quick(), "local:never");
    let waiting = away.call(|promise| Say(1, promise));
    away.close();
    assert!(matches!(waiting.wait(), Err(Error::Closed)));
    assert!(matches!(away.connected().wait(), Err(Error::Closed)));
}
