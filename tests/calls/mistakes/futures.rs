//! Failures that nobody looks at.

use std::io;
use std::sync::mpsc;
use std::time::Duration;

use netcore::conversation::{self, Peer};
use netcore::task::{blocking, spawn_local};
use netcore::{Bootstrap, Error, Result, ServerBootstrap};

use super::{names, with_loops};

#[test]
fn a_connect_or_a_bind_that_fails_with_its_future_dropped_is_named() {
    let connect = ["cannot connect to local:nobody", "was dropped", "`on_complete`"];
    names(&[&connect, &["cannot bind local:taken"], &["\"no port\" is not an address"]], || {
        with_loops(|loops| {
            let server = ServerBootstrap::new(loops, loops).child_handler(|_| {});
            server.bind("local:taken").unwrap();
            for _ in 0..2 {
                let client = Bootstrap::new(loops);
                let channels = [
                    client.connect("local:nobody").channel().clone(),
                    client.connect("no port").channel().clone(),
                    server.bind_later("local:taken").channel().clone(),
                ];
                channels.iter().for_each(|channel| _ = channel.close_future().wait());
            }
        });
    });
}

#[test]
fn an_edit_that_fails_with_its_future_dropped_is_named() {
    names(&[&["was dropped: the pipeline has no handler named \"tls\""]], || {
        with_loops(|loops| {
            let channel = Bootstrap::new(loops).bind_udp("127.0.0.1:0").wait().unwrap();
            channel.with_pipeline(|pipeline| pipeline.remove("tls").map(drop));
        });
    });
}

#[test]
fn a_failure_that_somebody_looks_at_or_that_only_says_closed_is_no_mistake() {
    names(&[], || {
        with_loops(|loops| {
            let connect = || Bootstrap::new(loops).connect("local:nobody");
            let bootstrap = Bootstrap::new(loops);
            let with_early_write = loops.next().spawn(async move {
                let connecting = bootstrap.connect("local:nobody");
                connecting.channel().send(&b"early"[..]).then_close();
                connecting.on_complete(|_, _| {});
            });
            with_early_write.wait().unwrap();
            let refused = connect();
            refused.wait().unwrap_err();
            refused.channel().send(&b"late"[..]).then_close();
            loops.next().spawn(connect()).wait().unwrap().unwrap_err();
            loops
                .next()
                .spawn(async { Err::<(), _>(Error::other("heard")) })
                .wait()
                .unwrap()
                .unwrap_err();
            loops.next().spawn(async { Err::<(), _>(Error::Closed) });
            loops.next().spawn(async { Err::<(), _>(io::Error::from(io::ErrorKind::BrokenPipe)) });
        });
    });
}

#[test]
fn a_panic_of_a_task_is_printed_once_with_its_function() {
    let Some(heard) = super::overhear(|| {
        with_loops(|loops| {
            (0..2).for_each(|_| _ = loops.next().spawn(async { panic!("on purpose") }).wait());
        });
    }) else {
        return;
    };
    let [line] = &heard.printed[..] else { panic!("{:?}", heard.printed) };
    assert!(line.contains("futures::a_panic_of_a_task") && line.contains("panicked: on purpose"));
}

#[test]
fn an_error_of_a_detached_task_is_named_with_the_function_that_started_it() {
    let ours = ["no such user", "mistakes::futures::an_error_of", "`JoinHandle`"];
    names(&[&ours, &["no such file"], &["boxed"], &["on the pool"]], || {
        with_loops(|loops| {
            for _ in 0..2 {
                let tasks = loops.next().spawn(async {
                    spawn_local(async { Err::<(), _>(io::Error::other("no such file")) });
                    spawn_local(async { Err::<(), Box<dyn std::error::Error>>("boxed".into()) });
                });
                tasks.wait().unwrap();
                loops.next().spawn(async { Result::<()>::Err(Error::other("no such user")) });
            }
            // With one thread, the second job runs when the first has been dropped.
            let pool = netcore::task::BlockingPool::new(1, 9);
            pool.run(|| Err::<(), _>(String::from("on the pool")));
            pool.run(|| ()).wait().unwrap();
            blocking(|| Result::<()>::Ok(()));
        });
    });
}

#[test]
fn a_conversation_that_cannot_connect_is_named_if_its_handle_was_dropped() {
    names(&[&["cannot connect to local:unheard", "was dropped", "`JoinHandle`"]], || {
        with_loops(|loops| {
            let talk = async |_: &mut Peer<()>| Ok(());
            let connect = |name| conversation::connect(&Bootstrap::new(loops), name, talk);
            connect("local:heard").wait().unwrap_err();
            for unheard in [connect("local:unheard"), connect("local:unheard")] {
                support::eventually("it has failed", || unheard.is_done());
            }
        });
    });
}

#[test]
fn a_panic_of_a_listener_or_a_timer_is_printed_once() {
    let Some(heard) = super::overhear(|| {
        with_loops(|loops| {
            for _ in 0..2 {
                let refused = Bootstrap::new(loops).connect("local:nobody");
                refused.on_complete(|_, _| panic!("in a listener"));
                refused.wait().unwrap_err();
                loops.next().execute(|| panic!("in a closure")).unwrap();
            }
            let (tick, ticks) = mpsc::channel();
            let timer = loops.next().schedule_repeating(Duration::from_millis(1), move || {
                _ = tick.send(());
                panic!("in a timer");
            });
            assert_eq!(ticks.iter().take(2).count(), 2);
            timer.cancel();
        });
    }) else {
        return;
    };
    for words in ["a listener panicked: in a listener", "in a closure", "in a timer"] {
        let count = heard.printed.iter().filter(|line| line.contains(words)).count();
        assert_eq!(count, 1, "{words}: {:#?}", heard.printed);
    }
}
