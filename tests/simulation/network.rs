//! The simulated network does what its manual says.

use std::io::ErrorKind;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use netcore::testing::{Link, Simulation};
use netcore::{
    Bootstrap, Bytes, Channel, ChannelOptions, CloseCause, Context, Datagram, Error,
    EventLoopGroup, Result, ServerBootstrap, task,
};
use parking_lot::Mutex;

use crate::scenario::{SECOND, content};

pub const MILLI: Duration = Duration::from_millis(1);

type Pieces = Arc<Mutex<Vec<Bytes>>>;

pub fn echo() -> Result<Channel> {
    let group = EventLoopGroup::new(0)?;
    let server = ServerBootstrap::new(&group, &group).child_handler(|pipeline| {
        pipeline.add_last("echo", |ctx: &mut Context, bytes: Bytes| {
            ctx.write_and_flush(bytes);
            Ok(())
        });
    });
    server.bind("0.0.0.0:7")
}

pub fn connect(address: &str, options: ChannelOptions) -> Result<(Channel, Pieces)> {
    let pieces = Pieces::default();
    let kept = pieces.clone();
    let connect = Bootstrap::new(&EventLoopGroup::new(1)?).options(options).connect_with(
        address,
        |pipeline| {
            pipeline.add_last("keep", move |_: &mut Context, bytes: Bytes| {
                kept.lock().push(bytes);
                Ok(())
            });
        },
    );
    Ok((connect.wait()?, pieces))
}

fn total(pieces: &Pieces) -> usize {
    pieces.lock().iter().map(Bytes::len).sum()
}

pub fn failure(channel: &Channel) -> Option<ErrorKind> {
    match channel.close_future().wait().ok()?.close_cause()? {
        CloseCause::Failed(error) => error.io_kind(),
        _ => None,
    }
}

#[test]
fn a_stream_is_cut_at_random_keeps_its_order_and_takes_the_time_of_its_link() {
    Simulation::run(1, |sim| {
        sim.start("server", echo)?;
        sim.set_links(Link::new().latency(50 * MILLI..=50 * MILLI).bandwidth(100_000));
        let (client, pieces) = connect("server:7", ChannelOptions::new())?;
        assert_eq!(sim.elapsed(), 100 * MILLI);
        client.write_and_flush(content(0, 500_000));
        assert!(sim.run_until(60 * SECOND, || total(&pieces) == 500_000));
        assert!((5 * SECOND..6 * SECOND).contains(&sim.elapsed()), "{:?}", sim.elapsed());
        assert_eq!(pieces.lock().concat(), content(0, 500_000));
        assert!(pieces.lock().iter().any(|piece| piece.len() <= 4));
        Ok(())
    });
}

#[test]
fn buffers_are_bounded_so_a_peer_that_does_not_read_holds_the_writer_back() {
    Simulation::run(1, |sim| {
        let group = EventLoopGroup::new(1)?;
        let paused = ChannelOptions::new().auto_read(false).receive_buffer_size(1000);
        ServerBootstrap::new(&group, &group)
            .child_options(paused)
            .child_handler(|_| {})
            .bind("127.0.0.1:7")?;
        let (client, _) = connect("localhost:7", ChannelOptions::new().send_buffer_size(2000))?;
        client.write_and_flush(content(0, 10_000));
        sim.sleep(SECOND);
        assert!((7000..8000).contains(&client.queued_bytes()), "{}", client.queued_bytes());
        assert!(matches!(client.close().wait(), Err(Error::CloseTimeout { unsent: 9000, .. })));
        Ok(())
    });
}

#[test]
fn a_partition_delays_a_stream_until_it_heals_or_the_sender_gives_up() {
    Simulation::run(1, |sim| {
        sim.start("server", echo)?;
        let (client, pieces) = connect("server:7", ChannelOptions::new())?;
        let (hasty, _) = connect("server:7", ChannelOptions::new().user_timeout(10 * SECOND))?;
        let probes = ChannelOptions::new()
            .keep_alive(20 * SECOND)
            .keep_alive_interval(SECOND)
            .keep_alive_count(3);
        let (probing, _) = connect("server:7", probes)?;
        sim.partition("test", "server");
        [&client, &hasty].into_iter().for_each(|channel| channel.write_and_flush(&b"hello"[..]));
        assert_eq!((failure(&hasty), sim.elapsed().as_secs()), (Some(ErrorKind::TimedOut), 10));
        assert_eq!((failure(&probing), sim.elapsed().as_secs()), (Some(ErrorKind::TimedOut), 23));
        assert_eq!(total(&pieces), 0);
        sim.heal("test", "server");
        assert!(sim.run_until(SECOND, || total(&pieces) == 5));

        sim.partition("test", "server");
        client.write_and_flush(&b"again"[..]);
        assert_eq!(
            (failure(&client), sim.elapsed().as_secs() / 60),
            (Some(ErrorKind::TimedOut), 15)
        );
        Ok(())
    });
}

#[test]
fn a_crashed_host_is_silent_and_after_its_restart_resets_what_it_has_forgotten() {
    Simulation::run(1, |sim| {
        sim.start("server", echo)?;
        let (client, _) = connect("server:7", ChannelOptions::new())?;
        sim.crash("server");
        client.write_and_flush(&b"hello"[..]);
        sim.sleep(60 * SECOND);
        assert!(client.is_active() && sim.open_sockets() == 1);
        sim.restart("server")?;
        assert_eq!(failure(&client), Some(ErrorKind::ConnectionReset));

        let (client, _) = connect("server:7", ChannelOptions::new())?;
        sim.reset("test", "server");
        assert_eq!(failure(&client), Some(ErrorKind::ConnectionReset));
        Ok(())
    });
}

#[test]
fn names_resolve_and_what_is_not_there_is_named_in_the_error() {
    Simulation::run(1, |sim| {
        sim.start("a", echo)?;
        sim.start("b", echo)?;
        sim.set_name("echo.example", &["a", "b"]);
        sim.crash("a");
        let peer = connect("Echo.Example:7", ChannelOptions::new())?.0.peer_address();
        assert_eq!(peer, Some(std::net::SocketAddr::new(sim.ip("b"), 7).into()));
        for (address, cause) in [
            ("b:8", "connection refused"),
            ("localhost:7", "connection refused"),
            ("c:7", "no host of the simulation is called \"c\""),
            ("192.0.2.1:7", "192.0.2.1 is outside the simulation"),
            ("unix:/tmp/socket", "a Unix socket is real, and cannot be used in a simulation"),
        ] {
            let error = connect(address, ChannelOptions::new()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
        Ok(())
    });
}

#[test]
fn a_real_socket_is_a_clear_error() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let stream = support::connect(listener.local_addr().unwrap());
    Simulation::run(1, |_| {
        let group = EventLoopGroup::new(1)?;
        let inherited = ServerBootstrap::new(&group, &group).child_handler(|_| {}).listen(listener);
        for result in [inherited, Bootstrap::new(&group).adopt(stream).wait()] {
            assert!(
                result
                    .unwrap_err()
                    .to_string()
                    .contains("is real, and cannot be used in a simulation")
            );
        }
        Ok(())
    });
}

#[test]
fn datagrams_are_lost_doubled_and_reordered_as_the_link_says() {
    let arrivals = |link: Link| {
        Simulation::run(1, |sim| {
            let numbers = Arc::<Mutex<Vec<u8>>>::default();
            let kept = numbers.clone();
            let server = sim.on("server", || EventLoopGroup::new(1))?;
            let keep = move |pipeline: &mut netcore::Pipeline<'_>| {
                let kept = kept.clone();
                pipeline.add_last("keep", move |_: &mut Context, datagram: Datagram| {
                    kept.lock().push(datagram.data()[0]);
                    Ok(())
                });
            };
            Bootstrap::new(&server).handler(keep).bind_udp("0.0.0.0:53").wait()?;
            sim.set_links(link);
            let client =
                Bootstrap::new(&EventLoopGroup::new(1)?).connect_udp("server:53").wait()?;
            (0..200u8).for_each(|number| client.write_and_flush(vec![number]));
            sim.sleep(SECOND);
            Ok(numbers.lock().clone())
        })
    };
    assert_eq!(arrivals(Link::new().latency(MILLI..=MILLI)), (0..200).collect::<Vec<_>>());
    let shuffled = arrivals(Link::new());
    assert!(shuffled.len() == 200 && !shuffled.is_sorted());
    assert!((70..130).contains(&arrivals(Link::new().loss(0.5)).len()));
    assert!((270..330).contains(&arrivals(Link::new().duplication(0.5)).len()));
}

#[test]
fn timers_tasks_blocking_jobs_and_a_shutdown_follow_the_simulated_clock_on_one_thread() {
    Simulation::run(1, |sim| {
        let (group, start) = (EventLoopGroup::new(2)?, task::now());
        let thread = group.next().spawn(async {
            task::sleep(3600 * SECOND).await;
            task::blocking(|| std::thread::current().id()).await
        });
        assert_eq!(thread.wait()??, std::thread::current().id());
        assert_eq!([task::now() - start, sim.elapsed()], [3600 * SECOND; 2]);
        group.shutdown_gracefully(SECOND).wait()
    });
}

#[test]
fn a_future_that_yields_neither_hangs_nor_makes_the_clock_jump_nor_stops_it() {
    Simulation::run(1, |sim| {
        let yield_until = |is_done: &mut dyn FnMut() -> bool| {
            sim.block_on(std::future::poll_fn(|cx| {
                cx.waker().wake_by_ref();
                if is_done() { Poll::Ready(()) } else { Poll::Pending }
            }));
        };
        let mut polls = 0..100;
        yield_until(&mut || polls.next().is_none());
        let timer = EventLoopGroup::new(1)?.next().spawn(task::sleep(SECOND));
        yield_until(&mut || sim.elapsed() >= SECOND / 1000);
        assert!(sim.elapsed() < SECOND / 100);
        timer.wait()
    });
}

#[test]
#[should_panic(expected = "the simulation hangs")]
fn a_wait_that_can_never_end_fails_the_test() {
    Simulation::run(1, |_| echo()?.close_future().wait());
}
