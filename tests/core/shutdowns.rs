//! What a loop that is shutting down takes on, and what it finishes.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use netcore::{
    Address, Bootstrap, Bytes, ChannelOptions, CloseCause, Context, Error, EventLoopGroup,
    InboundHandler, Result, ServerBootstrap,
};
use support::{PATIENCE, eventually};

use crate::probe::{Echo, Server, pattern};

/// Longer than a test waits, so that a shutdown which needs its deadline fails the test.
const GRACE: Duration = Duration::from_secs(600);

fn stop(group: &EventLoopGroup) {
    let stopped = group.shutdown_gracefully(GRACE);
    eventually("the group has stopped", || stopped.is_done());
}

/// Keeps `drain`, as a handler with work in flight does.
struct Busy;

impl InboundHandler for Busy {
    type Message = Bytes;

    fn read(&mut self, _: &mut Context<'_>, _: Bytes) -> Result<()> {
        Ok(())
    }

    fn drain(&mut self, _: &mut Context<'_>) -> Result<()> {
        Ok(())
    }
}

fn connect_for_ever(bootstrap: Bootstrap, address: Address, tries: Arc<AtomicUsize>) {
    tries.fetch_add(1, Ordering::Relaxed);
    let channel = bootstrap.connect(&address).channel().clone();
    channel.close_future().on_complete(move |_, _| connect_for_ever(bootstrap, address, tries));
}

#[test]
fn a_listener_that_always_connects_again_neither_holds_the_shutdown_nor_goes_on_for_ever() {
    let (server, group, tries) = (Server::echo(), EventLoopGroup::new(1).unwrap(), Arc::default());
    connect_for_ever(Bootstrap::new(&group), server.address.into(), Arc::clone(&tries));
    stop(&group);
    eventually("the listener has been dropped", || Arc::strong_count(&tries) == 1);
}

#[test]
fn a_listener_never_runs_inside_the_call_that_adds_it() {
    let server = Server::echo();
    stop(&server.group);
    let (sender, ran_on) = mpsc::channel();
    server
        .listener
        .close_future()
        .on_complete(move |_, _| sender.send(thread::current().id()).unwrap());
    assert_ne!(ran_on.recv_timeout(PATIENCE).unwrap(), thread::current().id());
}

#[test]
fn a_connect_during_a_shutdown_is_drained_if_a_request_may_need_it_and_a_bind_is_refused() {
    let upstream = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = Server::start(ChannelOptions::new(), |pipeline| {
        pipeline.add_last("busy", Busy);
    });
    let (_client, request) = server.connect();
    assert!(!server.group.is_shutting_down());
    let stopped = server.group.shutdown_gracefully(GRACE);
    assert!(server.group.is_shutting_down() && request.event_loop().is_shutting_down());

    let address = upstream.local_addr().unwrap();
    let connect = Bootstrap::new(&server.group).connect_with(address, |pipeline| {
        pipeline.channel().write_and_flush(&b"question"[..]);
    });
    let mut asked = String::new();
    upstream.accept().unwrap().0.read_to_string(&mut asked).unwrap();
    assert_eq!(asked, "question");
    connect.channel().close_future().wait_timeout(PATIENCE).unwrap();
    assert!(matches!(connect.channel().close_cause(), Some(CloseCause::ShutDown)));

    let bind = ServerBootstrap::new(&server.group, &server.group).bind("127.0.0.1:0");
    assert!(matches!(bind, Err(Error::ShutDown)));
    request.close();
    eventually("the group has stopped", || stopped.is_done());
}

#[test]
fn a_connect_during_a_shutdown_is_refused_if_nothing_needs_it() {
    let (server, group) = (Server::echo(), EventLoopGroup::new(1).unwrap());
    let bootstrap = Bootstrap::new(&group);
    let busy = bootstrap.connect_with(server.address, |pipeline| {
        pipeline.add_last("busy", Busy);
    });
    let busy = busy.wait().unwrap();
    group.shutdown_gracefully(GRACE);
    assert!(matches!(bootstrap.connect(server.address).wait(), Err(Error::ShutDown)));
    busy.close();
    stop(&group);
    assert!(matches!(bootstrap.connect(server.address).wait(), Err(Error::ShutDown)));
}

#[test]
fn requests_that_wait_in_the_accept_queue_are_answered_however_the_groups_are_laid_out() {
    for (shares_loops, accepts_on_workers) in [(false, false), (true, false), (true, true)] {
        let workers = EventLoopGroup::new(2).unwrap();
        let boss = if shares_loops { workers.clone() } else { EventLoopGroup::new(1).unwrap() };
        let listener = ServerBootstrap::new(&boss, &workers)
            .accept_on_workers(accepts_on_workers)
            .child_handler(|pipeline| {
                pipeline.add_last("echo", Echo);
            })
            .bind("127.0.0.1:0")
            .unwrap();
        // The loops that accept are busy, and next hear of the shutdown.
        let (is_stuck, stuck) = mpsc::channel();
        let gates: Vec<_> = boss
            .loops()
            .iter()
            .map(|event_loop| {
                let (gate, opened) = mpsc::channel::<()>();
                let is_stuck = is_stuck.clone();
                event_loop.execute(move || _ = (is_stuck.send(()), opened.recv())).unwrap();
                stuck.recv().unwrap();
                gate
            })
            .collect();
        let address = listener.local_address().unwrap().socket_addr().unwrap();
        let mut clients: Vec<_> = (0..200).map(|_| support::connect(address)).collect();
        clients.iter_mut().for_each(|client| client.write_all(b"request").unwrap());
        let stopped = [boss.shutdown_gracefully(GRACE), workers.shutdown_gracefully(GRACE)];
        drop(gates);
        for mut client in clients {
            let mut answer = String::new();
            client.read_to_string(&mut answer).unwrap();
            assert_eq!(answer, "request");
        }
        eventually("the groups have stopped", || stopped.iter().all(|each| each.is_done()));
    }
}

#[test]
fn a_shutdown_waits_for_acknowledgements_and_at_its_deadline_leaves_the_rest_to_the_system() {
    let server = Server::echo();
    let (mut client, channel) = server.connect();
    channel.send(pattern(1 << 20)).wait().unwrap();
    let stopped = server.group.shutdown_gracefully(GRACE);
    eventually("the handlers have left", || !channel.is_open());
    assert!(!stopped.is_done() && !channel.close_future().is_done());
    server.group.shutdown_gracefully(Duration::ZERO).wait().unwrap();
    assert!(matches!(channel.close().wait(), Err(Error::CloseTimeout { .. })));
    assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 1 << 20);
}
