//! A promise with a value, and calls on a channel.

use std::io;
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::time::Duration;

use netcore::calls::{CallPromise, Pending, call};
use netcore::testing::EmbeddedChannel;
use netcore::{Context, Error, EventLoop, EventLoopGroup, Handler, Message, Promise, Result};
use support::{PATIENCE, eventually};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn a_value_reaches_a_blocked_thread_a_listener_and_another_runtime() {
    let loops = EventLoopGroup::new(1).unwrap();
    let answer = |value| {
        let (promise, answer) = CallPromise::new(loops.next());
        std::thread::spawn(move || promise.succeed(value));
        answer
    };
    assert_eq!(answer(1).wait().unwrap(), 1);
    let (sender, heard) = mpsc::channel();
    answer(2)
        .on_complete(move |value| sender.send((value.unwrap(), EventLoop::current())).unwrap());
    assert_eq!(heard.recv_timeout(PATIENCE).unwrap(), (2, Some(loops.next().clone())));
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(answer(3)).unwrap(), 3);
}

#[test]
fn a_timeout_works_off_the_loop_and_the_promise_sees_it() {
    let loops = EventLoopGroup::new(1).unwrap();
    let (promise, answer) = CallPromise::<u8>::new(loops.next());
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let result = runtime.block_on(answer.timeout(Duration::from_millis(5)));
    assert!(matches!(result, Err(Error::TimedOut(_))) && promise.is_given_up());
}

#[test]
fn a_timeout_follows_the_loops_clock_and_is_never_early() {
    let mut channel = EmbeddedChannel::new(|_| {});
    let (_promise, answer) = CallPromise::<u8>::new(channel.channel().event_loop());
    let answer = answer.timeout(60 * SECOND);
    channel.advance(60 * SECOND - Duration::from_nanos(1));
    assert!(!answer.is_done());
    channel.advance(Duration::from_nanos(1));
    assert!(matches!(answer.wait(), Err(Error::TimedOut(limit)) if limit == 60 * SECOND));
}

#[test]
fn a_timeout_whose_loop_stops_does_not_hang_and_an_unused_one_does_not_keep_the_loop() {
    let loops = EventLoopGroup::new(1).unwrap();
    let (_promise, answer) = CallPromise::<u8>::new(loops.next());
    let answer = answer.timeout(Duration::MAX);
    loops.shutdown_gracefully(PATIENCE);
    assert!(matches!(answer.wait(), Err(Error::ShutDown)));

    let loops = EventLoopGroup::new(1).unwrap();
    let (promise, answer) = CallPromise::new(loops.next());
    let (_answer, stopped) = (answer.timeout(Duration::MAX), loops.termination());
    promise.succeed(1);
    drop(loops);
    eventually("the loop has nothing left to do", || stopped.is_done());
}

#[test]
fn dropping_either_side_is_noticed_by_the_other() {
    let loops = EventLoopGroup::new(1).unwrap();
    let (promise, answer) = CallPromise::<u8>::new(loops.next());
    drop(promise);
    assert!(matches!(answer.wait(), Err(Error::Abandoned)));

    let (promise, answer) = CallPromise::<u8>::new(loops.next());
    let (sender, polled) = mpsc::channel();
    let noticed = loops.next().spawn(std::future::poll_fn(move |cx| {
        let given_up = promise.poll_given_up(cx);
        sender.send(given_up).unwrap();
        given_up
    }));
    assert_eq!(polled.recv_timeout(PATIENCE).unwrap(), Poll::Pending);
    drop(answer);
    noticed.wait().unwrap();
}

#[test]
fn spawned_work_is_dropped_with_its_wait_and_its_panic_is_the_result() {
    let loops = EventLoopGroup::new(1).unwrap();
    let token = Arc::new(());
    let held = token.clone();
    drop(Pending::<()>::spawn(loops.next(), async move {
        let _held = held;
        std::future::pending().await
    }));
    eventually("the work is dropped", || Arc::strong_count(&token) == 1);
    let panicked = Pending::<()>::spawn(loops.next(), async { panic!("on purpose") });
    assert!(matches!(panicked.wait(), Err(Error::Panicked(text)) if &*text == "on purpose"));
}

struct Ask(CallPromise<String>);

/// Keeps each call, and answers the last with what it reads.
#[derive(Default)]
struct Keeper(Vec<CallPromise<String>>);

impl Handler for Keeper {
    fn write(&mut self, _: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
        self.0.extend(message.downcast().ok().map(|Ask(promise)| promise));
        Ok(())
    }

    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        self.0.pop().unwrap().succeed(message.downcast().unwrap());
        Ok(())
    }
}

#[test]
fn a_call_gets_its_answer_or_the_reason_why_its_channel_closed() {
    let mut channel = EmbeddedChannel::with_handler(Keeper::default());
    let (lost, answered) = (call(channel.channel(), Ask), call(channel.channel(), Ask));
    channel.run_pending();
    channel.write_inbound(String::from("yes"));
    assert_eq!(answered.wait().unwrap(), "yes");
    assert!(!lost.is_done());
    channel.close();
    assert!(matches!(lost.wait(), Err(Error::Closed)));
    let late = call(channel.channel(), Ask);
    channel.run_pending();
    assert!(matches!(late.wait(), Err(Error::Closed)));
}

#[test]
fn a_call_whose_write_fails_gets_that_error() {
    struct Refuser;
    impl Handler for Refuser {
        fn write(&mut self, _: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
            drop(message);
            Err(io::Error::from(io::ErrorKind::InvalidData).into())
        }
    }
    let mut channel = EmbeddedChannel::with_handler(Refuser);
    let answer = call(channel.channel(), Ask);
    channel.run_pending();
    assert_eq!(answer.wait().unwrap_err().io_kind(), Some(io::ErrorKind::InvalidData));
}
