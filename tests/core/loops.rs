//! Tasks, timers, shutdown and the tools of operation.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use netcore::{
    Bootstrap, Bytes, ChannelOptions, Context, Error, EventLoop, EventLoopGroup, Handler, Result,
    task,
};

use crate::probe::{Echo, Server};
use support::{PATIENCE, eventually};

const MILLISECOND: Duration = Duration::from_millis(1);

#[test]
fn loops_run_on_named_threads_and_keep_each_submitters_order() {
    let group = EventLoopGroup::builder().name("io").threads(2).build().unwrap();
    let name = group.loops()[1].spawn(async { thread::current().name().map(String::from) });
    assert_eq!(name.wait().unwrap().unwrap(), "io-1");
    let (sender, numbers) = mpsc::channel();
    for number in 0..5000 {
        let sender = sender.clone();
        group.loops()[0].execute(move || sender.send(number).unwrap()).unwrap();
    }
    drop(sender);
    assert!(numbers.iter().eq(0..5000));
}

#[test]
fn a_timer_is_never_early_and_a_cancelled_one_never_runs() {
    let group = EventLoopGroup::new(1).unwrap();
    let (sender, fired) = mpsc::channel();
    let (start, never) = (Instant::now(), sender.clone());
    let cancelled = group.next().schedule(PATIENCE, move || never.send(Duration::ZERO).unwrap());
    group.next().schedule(20 * MILLISECOND, move || sender.send(start.elapsed()).unwrap());
    cancelled.cancel();
    let times: Vec<_> = fired.iter().collect();
    assert!(times.len() == 1 && times[0] >= 20 * MILLISECOND, "{times:?}");
}

#[test]
fn a_repeating_timer_survives_a_panic_and_stops_when_cancelled() {
    let group = EventLoopGroup::new(1).unwrap();
    let runs = Arc::new(AtomicUsize::new(0));
    let counter = runs.clone();
    let timer = group.next().schedule_repeating(MILLISECOND, move || {
        assert_ne!(counter.fetch_add(1, Ordering::SeqCst), 1, "the second run fails");
    });
    eventually("it has run five times", || runs.load(Ordering::SeqCst) >= 5);
    timer.cancel();
    eventually("its closure is dropped", || Arc::strong_count(&runs) == 1);
}

#[test]
fn timers_under_a_millisecond_do_not_spin_the_loop() {
    let group = EventLoopGroup::new(1).unwrap();
    let naps = group.next().spawn(async {
        for _ in 0..50 {
            task::sleep(Duration::from_micros(300)).await;
        }
    });
    naps.wait().unwrap();
    assert!(group.next().metrics().turns <= 4 * 50, "{:?}", group.next().metrics());
}

#[test]
fn sockets_and_timers_are_served_while_tasks_come_as_fast_as_they_finish() {
    fn again(stop: Arc<AtomicBool>) {
        if !stop.load(Ordering::Relaxed) {
            let _ = EventLoop::current().unwrap().execute(|| again(stop));
        }
    }
    let server = Server::echo();
    let stop = Arc::new(AtomicBool::new(false));
    let flag = stop.clone();
    server.group.next().execute(|| again(flag)).unwrap();
    let (mut client, _) = server.connect();
    client.write_all(b"x").unwrap();
    client.read_exact(&mut [0]).unwrap();
    let timer =
        server.group.next().schedule(MILLISECOND, move || stop.store(true, Ordering::Relaxed));
    eventually("the timer has run", || timer.is_done());
}

#[test]
fn a_write_from_another_thread_goes_out_whenever_the_loop_was_falling_asleep() {
    let server = Server::echo();
    let (mut client, channel) = server.connect();
    for round in 0..3000u32 {
        (0..round % 200).for_each(|_| std::hint::spin_loop());
        channel.write_and_flush(round.to_be_bytes().to_vec());
        let mut bytes = [0; 4];
        client.read_exact(&mut bytes).unwrap();
        assert_eq!(u32::from_be_bytes(bytes), round);
    }
}

#[test]
fn blocking_on_a_loops_thread_is_an_error_not_a_deadlock() {
    let group = EventLoopGroup::new(1).unwrap();
    let own = group.clone();
    let results = group.next().spawn(async move {
        let connect = Bootstrap::new(&own).connect("local:nobody").wait().map(drop);
        let bind = netcore::ServerBootstrap::new(&own, &own).bind("127.0.0.1:0").map(drop);
        [connect, bind, own.termination().wait(), task::spawn_local(async {}).wait()]
    });
    assert!(
        results.wait().unwrap().iter().all(|result| matches!(result, Err(Error::WouldDeadlock)))
    );
}

#[test]
fn a_graceful_shutdown_sends_what_was_written_and_then_refuses_work() {
    let server = Server::echo();
    let (mut client, channel) = server.connect();
    channel.write(vec![7u8; 8 << 20]);
    let termination = server.group.shutdown_gracefully(PATIENCE);
    let mut all = Vec::new();
    assert_eq!(client.read_to_end(&mut all).unwrap(), 8 << 20);
    termination.wait().unwrap();
    assert!(!server.listener.is_open());
    assert!(matches!(server.group.next().execute(|| {}), Err(Error::ShutDown)));
    assert!(matches!(
        Bootstrap::new(&server.group).connect(server.address).wait(),
        Err(Error::ShutDown)
    ));
    assert!(matches!(channel.send(Bytes::new()).wait(), Err(Error::Closed)));
}

#[test]
fn a_channel_that_will_not_drain_is_aborted_at_the_deadline_and_every_future_completes() {
    struct Stubborn;
    impl Handler for Stubborn {
        fn drain(&mut self, _: &mut Context<'_>) -> Result<()> {
            Ok(())
        }
    }
    let server = Server::start(ChannelOptions::new(), |pipeline| {
        pipeline.add_last("stubborn", Stubborn);
    });
    let (_client, channel) = server.connect();
    let write = channel.send(vec![0u8; 32 << 20]);
    let (sender, heard) = mpsc::channel();
    channel.close_future().on_complete(move |_, result| sender.send(result.is_ok()).unwrap());
    let task = server.group.next().spawn(std::future::pending::<()>());
    server.group.shutdown_gracefully(20 * MILLISECOND).wait().unwrap();
    assert!(matches!(
        (write.result(), task.wait()),
        (Some(Err(Error::Closed)), Err(Error::Cancelled))
    ));
    assert_eq!(heard.try_recv(), Ok(true));
}

#[test]
fn a_dropped_group_serves_its_channels_to_their_end_and_then_stops() {
    let server = Server::echo();
    let group = EventLoopGroup::new(1).unwrap();
    let (termination, channel) =
        (group.termination(), Bootstrap::new(&group).connect(server.address));
    drop(group);
    let channel = channel.wait().unwrap();
    channel.send(Bytes::new()).wait().unwrap();
    assert!(!termination.is_done());
    channel.close();
    eventually("the loop stops", || termination.is_done());
}

#[test]
fn tokio_awaits_a_channel_future_and_a_loop_awaits_a_tokio_task() {
    let server = Server::echo();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_time()
        .build()
        .unwrap();
    let channel = runtime.block_on(Bootstrap::new(&server.group).connect(server.address)).unwrap();
    assert_eq!(channel.peer_address(), Some(server.address.into()));
    let theirs = runtime.spawn(async {
        tokio::time::sleep(10 * MILLISECOND).await;
        42
    });
    assert_eq!(server.group.next().spawn(theirs).wait().unwrap().unwrap(), 42);
}

#[test]
fn the_counters_follow_channels_bytes_and_tasks() {
    let server = Server::echo();
    let metrics = || server.group.next().metrics();
    let (mut client, channel) = server.connect();
    client.write_all(b"12345").unwrap();
    client.read_exact(&mut [0; 5]).unwrap();
    channel.write(vec![0u8; 1000]);
    eventually("the unflushed write is counted", || metrics().queued_bytes == 1000);
    let now = metrics();
    assert_eq!((now.channels, now.channels_total, now.bytes_read, now.bytes_written), (2, 2, 5, 5));
    assert!(now.tasks_run > 0 && now.busy > Duration::ZERO);
    channel.abort();
    eventually("the channel is gone", || (metrics().channels, metrics().queued_bytes) == (1, 0));
}

#[test]
fn the_watchdog_names_the_handler_that_blocks_its_loop() {
    let (sender, stalls) = mpsc::channel();
    let watched = EventLoopGroup::builder().name("watched").threads(1).watchdog(20 * MILLISECOND);
    let group = watched.on_stall(move |stall| drop(sender.send(stall.clone()))).build().unwrap();
    let server = Server::echo();
    let (release, gate) = mpsc::channel::<()>();
    let client = Bootstrap::new(&group).connect_with(server.address, |pipeline| {
        pipeline.add_last("sleeper", move |_: &mut Context, _: Bytes| {
            gate.recv().map_err(Error::other)
        });
    });
    client.channel().write_and_flush(&b"x"[..]);
    // A loaded machine can stall the loop elsewhere too.
    let mut stalls = std::iter::repeat_with(|| stalls.recv_timeout(PATIENCE).unwrap());
    let stall = stalls.find(|stall| stall.handler() == Some("sleeper")).unwrap();
    assert!(stall.to_string().starts_with("watched-0 has been blocked for "), "{stall}");
    release.send(()).unwrap();
}

#[test]
fn every_write_of_busy_producers_is_sent_or_fails_when_the_loops_shut_down() {
    let server =
        Server::start(ChannelOptions::new(), |pipeline| _ = pipeline.add_last("echo", Echo));
    let (group, sent) = (EventLoopGroup::new(2).unwrap(), AtomicUsize::new(0));
    let produce = |channel: netcore::Channel| {
        let mut outcomes = Vec::new();
        while outcomes.last().is_none_or(Result::is_ok) {
            let writes: Vec<_> = (0..50).map(|_| channel.send(&b"data"[..])).collect();
            outcomes.extend(writes.iter().map(|write| write.wait_timeout(PATIENCE).map(drop)));
            sent.fetch_add(50, Ordering::Relaxed);
        }
        let failures = outcomes.iter().skip_while(|outcome| outcome.is_ok());
        failures.for_each(|outcome| {
            assert!(matches!(outcome, Err(Error::Closed | Error::ShutDown)), "{outcome:?}")
        });
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            let client = Bootstrap::new(&group).connect_with(server.address, |pipeline| {
                pipeline.add_last("sink", |_: &mut Context, _: Bytes| Ok(()));
            });
            let channel = client.wait().unwrap();
            scope.spawn(|| produce(channel));
        }
        eventually("the load is on", || sent.load(Ordering::Relaxed) > 5000);
        group.shutdown_gracefully(PATIENCE).wait().unwrap();
    });
}

#[test]
fn racing_threads_each_keep_their_order_on_a_channel_whose_peer_reads_late() {
    const WRITES: u32 = 5000;
    const LENGTH: usize = 500;
    let server = Server::start(ChannelOptions::new().send_buffer_size(32 << 10), |_| {});
    let (mut client, channel) = server.connect();
    thread::scope(|scope| {
        for writer in 0..4 {
            let channel = &channel;
            scope.spawn(move || {
                for number in 0..WRITES {
                    channel.write_and_flush(
                        [&number.to_be_bytes()[..], &[writer; LENGTH - 4]].concat(),
                    );
                }
            });
        }
    });
    let (closed, mut received, mut next) = (channel.close(), Vec::new(), [0u32; 4]);
    client.read_to_end(&mut received).unwrap();
    for record in received.chunks(LENGTH) {
        let due = &mut next[usize::from(record[4])];
        assert!(record[..4] == due.to_be_bytes() && record[4..] == [record[4]; LENGTH - 4]);
        *due += 1;
    }
    assert_eq!(next, [WRITES; 4]);
    closed.wait_timeout(PATIENCE).unwrap();
}
