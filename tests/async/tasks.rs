//! Tasks that belong to a handler.

use std::cell::Cell;
use std::future::{pending, ready};
use std::io::{Read, Write};
use std::net::Shutdown;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use netcore::task::{self, TaskId, WrongHandlerType};
use netcore::testing::EmbeddedChannel;
use netcore::{
    Context, Error, EventLoopGroup, Handler, InboundHandler, Message, Promise, Result,
    ServerBootstrap,
};
use support::PATIENCE;
use tokio::sync::Semaphore;

use crate::fixtures::{SECOND, add_lines, lines_to};

/// Answers a number after as many seconds, and anything else at once.
#[derive(Default)]
struct Slow {
    limit: Option<usize>,
    answered: usize,
    last: Option<TaskId>,
    /// Each task has a clone.
    token: Rc<()>,
}

impl Slow {
    fn concurrent(limit: usize) -> Self {
        Self { limit: Some(limit), ..Self::default() }
    }
}

impl InboundHandler for Slow {
    type Message = String;

    fn read(&mut self, ctx: &mut Context<'_>, line: String) -> Result<()> {
        if line == "cancel" {
            assert!(ctx.cancel_task(self.last.unwrap()) && !ctx.cancel_task(self.last.unwrap()));
            return Ok(());
        } else if line.starts_with(char::is_uppercase) {
            ctx.write_and_flush(line);
            return Ok(());
        }
        let token = self.token.clone();
        let work = async move {
            let _token = token;
            assert!(line != "panic", "in a task");
            task::sleep(SECOND * line.parse()?).await;
            Ok(line)
        };
        let then = |this: &mut Self, ctx: &mut Context<'_>, line: Result<String>| {
            ctx.write_and_flush(line?);
            this.answered += 1;
            Ok(())
        };
        self.last = Some(match self.limit {
            None => ctx.spawn(work, then),
            Some(limit) => ctx.spawn_concurrent(limit, work, then),
        });
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        ctx.write_and_flush(error.to_string());
        Ok(())
    }
}

#[test]
fn a_task_comes_back_to_its_handler_and_later_messages_wait_for_it() {
    let mut channel = lines_to(Slow::default());
    channel.write_inbound_bytes("3\nA\n1\n0\n");
    channel.advance(SECOND * 2);
    assert_eq!(channel.read_outbound_bytes(), "");
    channel.advance(SECOND * 2);
    assert_eq!(channel.read_outbound_bytes(), "3\nA\n1\n0\n");
    assert_eq!(channel.with_pipeline(|all| all.find::<Slow>().unwrap().answered), Some(3));
}

fn split(ctx: &mut Context<'_>, line: String) -> Result<()> {
    line.split(' ').for_each(|word| ctx.fire_read(word.to_owned()));
    Ok(())
}

#[test]
fn order_is_kept_behind_a_handler_that_fires_many_messages_at_once() {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        add_lines(pipeline).add_last("split", split).add_last("app", Slow::default());
    });
    channel.write_inbound_bytes("2 A 1 B\nC\n");
    channel.advance(SECOND * 3);
    assert_eq!(channel.read_outbound_bytes(), "2\nA\n1\nB\nC\n");
}

#[test]
fn concurrent_tasks_end_in_any_order_and_hold_reads_at_their_limit() {
    let mut channel = lines_to(Slow::concurrent(2));
    channel.write_inbound_bytes("5\n2\nA\n1\n");
    assert_eq!(channel.read_outbound_bytes(), "");
    channel.advance(SECOND * 5);
    assert_eq!(channel.read_outbound_bytes(), "2\nA\n1\n5\n");
}

#[test]
fn tasks_beyond_the_limit_do_not_start_until_others_have_ended() {
    let (running, most) = (Rc::new(Cell::new(0)), Rc::new(Cell::new(0)));
    let counts = (running.clone(), most.clone());
    let mut channel = EmbeddedChannel::with_handler(move |ctx: &mut Context<'_>, (): ()| {
        for number in 0..10 {
            let (running, most) = counts.clone();
            let work = async move {
                most.set(most.get().max(running.replace(running.get() + 1) + 1));
                task::sleep(SECOND).await;
                running.set(running.get() - 1);
            };
            ctx.spawn_concurrent(3, work, move |(): &mut (), ctx, ()| {
                ctx.write_and_flush(number);
                Ok(())
            });
        }
        assert_eq!(ctx.task_count(), 10);
        Ok(())
    });
    channel.write_inbound(());
    channel.advance(SECOND * 4);
    assert_eq!((most.get(), running.get()), (3, 0));
    assert_eq!(std::iter::from_fn(|| channel.read_outbound::<i32>()).count(), 10);
}

#[test]
fn a_failure_and_a_panic_go_to_the_handlers_own_error_and_reading_goes_on() {
    let mut channel = lines_to(Slow::default());
    channel.write_inbound_bytes("x\npanic\n0\n");
    let expected = "invalid digit found in string\npanicked: in a task\n0\n";
    assert_eq!(channel.read_outbound_bytes(), expected);
    assert!(channel.is_open());
}

#[test]
fn a_panic_that_no_handler_takes_closes_the_channel() {
    let mut channel = EmbeddedChannel::with_handler(|ctx: &mut Context<'_>, (): ()| {
        ctx.spawn(async { panic!("unheard") }, |(): &mut (), _, ()| Ok(()));
        Ok(())
    });
    channel.write_inbound(());
    assert!(matches!(channel.take_error(), Some(Error::Panicked(_))));
    assert!(!channel.is_open());
}

#[test]
fn drain_and_the_end_of_input_wait_for_tasks_and_for_the_requests_behind_them() {
    let ends: [fn(&mut EmbeddedChannel); 2] =
        [EmbeddedChannel::close_input, |channel| drop(channel.channel().drain())];
    for (end, limit) in ends.into_iter().flat_map(|end| [None, Some(2)].map(|limit| (end, limit))) {
        let mut channel = lines_to(Slow { limit, ..Slow::default() });
        channel.write_inbound_bytes("1\n2\n3\n");
        channel.write_inbound_bytes("4\n");
        end(&mut channel);
        channel.advance(SECOND * 5);
        assert!(channel.is_open());
        channel.advance(SECOND * 5);
        assert_eq!(channel.read_outbound_bytes(), "1\n2\n3\n4\n");
        assert!(!channel.is_open());
    }
}

#[test]
fn a_peer_that_keeps_sending_cannot_put_off_a_drain() {
    let mut channel = lines_to(Slow::concurrent(100));
    channel.write_inbound_bytes("2\n");
    channel.channel().drain();
    for _ in 0..2 {
        channel.write_inbound_bytes("2\n");
        channel.advance(SECOND);
    }
    assert!(!channel.is_open());
    assert_eq!(channel.read_outbound_bytes(), "2\n");
}

#[test]
fn tasks_are_dropped_when_the_channel_closes_or_the_handler_leaves_or_cancels_them() {
    let ends: [fn(&mut EmbeddedChannel); 3] = [
        EmbeddedChannel::close,
        |channel| channel.with_pipeline(|all| drop(all.remove("app"))).unwrap(),
        |channel| channel.write_inbound_bytes("cancel\n"),
    ];
    for end in ends {
        let handler = Slow::concurrent(2);
        let token = Rc::downgrade(&handler.token);
        let mut channel = lines_to(handler);
        channel.write_inbound_bytes("1\n");
        assert_eq!(token.strong_count(), 2);
        end(&mut channel);
        let is_there = channel.with_pipeline(|all| all.contains("app")) == Some(true);
        assert_eq!(token.strong_count(), usize::from(is_there));
        channel.advance(SECOND);
        assert_eq!(channel.read_outbound_bytes(), "");
    }
}

#[test]
fn a_handler_that_leaves_passes_on_the_messages_and_the_drain_that_waited_for_it() {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        add_lines(pipeline).add_last("split", split).add_last("app", Slow::default());
    });
    channel.write_inbound_bytes("9 a\nb\n");
    channel.channel().drain();
    channel.with_pipeline(|all| drop(all.remove("app")));
    let rest: Vec<String> = std::iter::from_fn(|| channel.read_inbound()).collect();
    assert_eq!(rest, ["a", "b"]);
    assert!(!channel.is_open());
}

#[test]
fn a_task_for_the_wrong_type_is_an_error_that_names_both() {
    struct Wrong;
    impl Handler for Wrong {
        fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.spawn(async { unreachable!() }, |_: &mut String, _, ()| Ok(()));
            Ok(())
        }
    }
    let error = EmbeddedChannel::with_handler(Wrong).take_error().unwrap();
    assert!(error.downcast_ref::<WrongHandlerType>().unwrap().actual.ends_with("::Wrong"));
    let text = error.to_string();
    assert!(text.contains("`&mut alloc::string::String`, but the handler \"handler\""), "{text}");
}

#[test]
fn a_shared_handler_comes_back_to_its_arc() {
    struct Counter(AtomicUsize);
    impl Handler for &Counter {
        fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.spawn(ready(7), |this: &mut Arc<Counter>, _, number| {
                this.0.store(number, Ordering::Relaxed);
                Ok(())
            });
            Ok(())
        }
    }
    let counter = Arc::new(Counter(0.into()));
    EmbeddedChannel::with_handler(counter.clone());
    assert_eq!(counter.0.load(Ordering::Relaxed), 7);
}

/// Takes a second over each write, and flushes at the end of a batch.
struct SlowWrites;

impl Handler for SlowWrites {
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        ctx.spawn(async { task::sleep(SECOND).await }, |_: &mut Self, ctx, ()| {
            ctx.write_with(message, promise);
            Ok(())
        });
        Ok(())
    }

    fn read_complete(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.flush();
        Ok(())
    }
}

#[test]
fn a_drain_waits_for_the_tasks_of_a_handler_that_it_has_passed() {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        add_lines(pipeline).add_last("writes", SlowWrites).add_last("app", Slow::default());
    });
    channel.write_inbound_bytes("1\n2\n");
    channel.channel().drain();
    channel.advance(SECOND * 2);
    assert_eq!(channel.read_outbound_bytes(), "1\n");
    channel.advance(SECOND * 3);
    assert_eq!(channel.read_outbound_bytes(), "2\n");
    assert!(!channel.is_open());
}

#[test]
fn a_tasks_hold_and_its_handlers_own_do_not_undo_each_other() {
    let mut channel = lines_to(|ctx: &mut Context<'_>, line: String| {
        ctx.write_and_flush(line.clone());
        if line == "task" {
            ctx.spawn(task::sleep(SECOND), |(): &mut (), _, ()| Ok(()));
            ctx.release_reads();
        } else {
            ctx.spawn(ready(()), |(): &mut (), _, ()| Ok(()));
            ctx.hold_reads();
        }
        Ok(())
    });
    channel.write_inbound_bytes("task\nown\nnever\n");
    assert_eq!(channel.read_outbound_bytes(), "task\n");
    channel.advance(SECOND * 2);
    assert_eq!(channel.read_outbound_bytes(), "own\n");
}

#[test]
fn an_endless_chain_of_ready_tasks_leaves_the_loop_free_for_others() {
    fn again(ctx: &mut Context<'_>) -> Result<()> {
        ctx.spawn(ready(()), |(): &mut (), ctx, ()| again(ctx));
        Ok(())
    }
    let (group, (began, begun)) = (EventLoopGroup::new(1).unwrap(), mpsc::channel());
    let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
        let began = began.clone();
        add_lines(pipeline).add_last("spin", move |ctx: &mut Context<'_>, _: String| {
            began.send(ctx.channel().clone()).unwrap();
            again(ctx)
        });
    });
    let address = server.bind("127.0.0.1:0").unwrap().local_address().unwrap();
    let mut client = support::connect(address.socket_addr().unwrap());
    client.write_all(b"go\n").unwrap();
    begun.recv_timeout(PATIENCE).unwrap().abort().wait_timeout(PATIENCE).unwrap();
    group.shutdown_gracefully(PATIENCE).wait().unwrap();
}

#[test]
fn a_shutdown_answers_requests_that_were_still_in_the_socket_behind_a_task() {
    let (group, (began, begun)) = (EventLoopGroup::new(1).unwrap(), mpsc::channel());
    let gate = Arc::new(Semaphore::new(0));
    let own = gate.clone();
    let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
        let (began, gate) = (began.clone(), own.clone());
        add_lines(pipeline).add_last("app", move |ctx: &mut Context<'_>, line: String| {
            began.send(()).unwrap();
            ctx.spawn(gate.clone().acquire_owned(), |(): &mut (), ctx, _| {
                ctx.write_and_flush(line);
                Ok(())
            });
            Ok(())
        });
    });
    let address = server.bind("127.0.0.1:0").unwrap().local_address().unwrap();
    let mut client = support::connect(address.socket_addr().unwrap());
    client.write_all(b"a\n").unwrap();
    begun.recv_timeout(PATIENCE).unwrap();
    client.write_all(b"b\nc\n").unwrap();
    let stopped = group.shutdown_gracefully(PATIENCE);
    gate.add_permits(1);
    let mut answers = String::new();
    client.read_to_string(&mut answers).unwrap();
    assert_eq!(answers, "a\nb\nc\n");
    client.shutdown(Shutdown::Both).ok();
    stopped.wait().unwrap();
}

#[test]
fn a_task_that_never_ends_goes_with_its_loop_at_the_deadline() {
    let (group, (alive, gone)) = (EventLoopGroup::new(1).unwrap(), mpsc::channel());
    let alive = parking_lot::Mutex::new(Some(alive));
    let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
        let mut alive = alive.lock().take();
        add_lines(pipeline).add_last("app", move |ctx: &mut Context<'_>, _: String| {
            let alive = alive.take().unwrap();
            let work = async move {
                alive.send(()).unwrap();
                pending::<()>().await;
            };
            ctx.spawn(work, |(): &mut (), _, ()| Ok(()));
            Ok(())
        });
    });
    let address = server.bind("127.0.0.1:0").unwrap().local_address().unwrap();
    let mut client = support::connect(address.socket_addr().unwrap());
    client.write_all(b"a\n").unwrap();
    gone.recv_timeout(PATIENCE).unwrap();
    group.shutdown_gracefully(SECOND / 50).wait().unwrap();
    assert_eq!(gone.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}
