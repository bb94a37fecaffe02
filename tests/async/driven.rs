//! Loops that drive a tokio runtime on their own threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use netcore::{Bytes, Context, Error, EventLoop, EventLoopGroup, ServerBootstrap, task};
use support::PATIENCE;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::runtime::Handle;

fn driving(threads: usize) -> EventLoopGroup {
    EventLoopGroup::builder().name("driver").threads(threads).drive_tokio().build().unwrap()
}

fn echo_on(group: &EventLoopGroup) -> std::net::SocketAddr {
    let server = ServerBootstrap::new(group, group).child_handler(|pipeline| {
        pipeline.add_last("echo", |ctx: &mut Context<'_>, bytes: Bytes| {
            ctx.write_and_flush(bytes);
            Ok(())
        });
    });
    server.bind("127.0.0.1:0").unwrap().local_address().unwrap().socket_addr().unwrap()
}

async fn round_trip(mut stream: TcpStream) -> TcpStream {
    stream.write_u32(7).await.unwrap();
    assert_eq!(stream.read_u32().await.unwrap(), 7);
    stream
}

#[test]
fn a_task_of_tokio_runs_on_the_loops_thread_but_is_no_part_of_the_loop_and_cannot_wait() {
    for (number, event_loop) in driving(2).loops().iter().enumerate() {
        let own = event_loop.clone();
        let look = async move {
            let waited = own.spawn(async {}).wait();
            assert!(matches!(waited, Err(Error::WouldDeadlock)) && EventLoop::current().is_none());
            thread::current().name().unwrap().to_owned()
        };
        let name = event_loop.spawn(async { tokio::spawn(look).await.unwrap() });
        assert_eq!(name.wait().unwrap(), format!("driver-{number}"));
    }
}

#[test]
fn a_timer_rings_on_time_though_a_later_one_was_set_first() {
    let event_loop = driving(1).next().clone();
    let late = event_loop.schedule(PATIENCE * 100, || ());
    event_loop.spawn(async {}).wait().unwrap();
    let naps = event_loop.spawn(async {
        let start = Instant::now();
        for _ in 0..3 {
            task::sleep(Duration::from_millis(5)).await;
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        start.elapsed()
    });
    assert!(naps.wait().unwrap() >= Duration::from_millis(30));
    late.cancel();
}

#[test]
fn neither_a_busy_task_of_ours_nor_one_of_tokios_starves_the_sockets_of_either() {
    let (group, stop) = (driving(1), Arc::new(AtomicBool::new(false)));
    let spin = |stop: Arc<AtomicBool>| {
        std::future::poll_fn(move |cx| {
            cx.waker().wake_by_ref();
            if stop.load(Ordering::Relaxed) { ().into() } else { std::task::Poll::Pending }
        })
    };
    let (address, theirs) = (echo_on(&group), spin(stop.clone()));
    group.next().spawn(spin(stop.clone()));
    let exchange = group.next().spawn(async move {
        tokio::spawn(theirs);
        round_trip(TcpStream::connect(address).await.unwrap()).await;
    });
    exchange.wait().unwrap();
    stop.store(true, Ordering::Relaxed);
}

#[test]
fn a_socket_outlives_the_loop_that_opened_it() {
    let plain = EventLoopGroup::new(1).unwrap();
    let (address, first) = (echo_on(&plain), driving(1));
    let mut stream = first.next().spawn(TcpStream::connect(address)).wait().unwrap().unwrap();
    first.shutdown_gracefully(PATIENCE).wait().unwrap();
    for _ in 0..3 {
        stream = plain.next().spawn(round_trip(stream)).wait().unwrap();
        let later = driving(1);
        stream = later.next().spawn(round_trip(stream)).wait().unwrap();
        later.shutdown_gracefully(PATIENCE).wait().unwrap();
    }
}

#[test]
fn the_hook_of_a_thread_and_its_guard_can_wait_for_tokio() {
    struct Napping;
    impl Drop for Napping {
        fn drop(&mut self) {
            Handle::current().block_on(tokio::time::sleep(Duration::from_millis(1)));
        }
    }
    let builder = EventLoopGroup::builder().threads(2).drive_tokio().on_thread_start(|_| {
        drop(Napping);
        Napping
    });
    let life = thread::spawn(|| builder.build()?.shutdown_gracefully(PATIENCE).wait());
    support::eventually("the group starts and stops", || life.is_finished());
    life.join().unwrap().unwrap();
}
