//! Which tokio runtime a loop is in, and the hook at the start of its thread.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use futures_util::FutureExt;
use netcore::testing::{EmbeddedChannel, Simulation};
use netcore::{Context, Error, EventLoop, EventLoopGroup, task};
use parking_lot::Mutex;
use support::PATIENCE;
use tokio::runtime::{Builder, Runtime};

fn thread_name() -> String {
    thread::current().name().unwrap().into()
}

/// Uses tokio's timer, and tells on which thread a task of tokio's runs.
async fn tokio_worker() -> String {
    tokio::time::sleep(Duration::from_millis(1)).await;
    tokio::spawn(async { thread_name() }).await.unwrap()
}

fn worker_of(group: &EventLoopGroup) -> String {
    group.next().spawn(tokio_worker()).wait().unwrap()
}

fn theirs() -> Runtime {
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("theirs")
        .enable_all()
        .build()
        .unwrap()
}

#[test]
fn a_group_made_on_a_plain_thread_is_in_our_runtime() {
    assert_eq!(worker_of(&EventLoopGroup::new(1).unwrap()), "netcore-tokio");
}

#[tokio::test]
async fn a_current_thread_runtime_is_passed_over_since_a_wait_would_stall_it() {
    assert_eq!(worker_of(&EventLoopGroup::new(1).unwrap()), "netcore-tokio");
}

#[test]
fn a_group_is_in_the_callers_runtime_until_that_stops_and_then_in_ours() {
    let runtime = theirs();
    let group = runtime.block_on(async { EventLoopGroup::new(1).unwrap() });
    assert_eq!(worker_of(&group), "theirs");
    drop(runtime);
    assert_eq!(worker_of(&group), "netcore-tokio");
    group.shutdown_gracefully(PATIENCE).wait().unwrap();
}

#[test]
fn a_group_that_has_stopped_leaves_no_task_in_the_callers_runtime() {
    let runtime = theirs();
    let group = runtime.block_on(async { EventLoopGroup::new(2).unwrap() });
    assert_eq!(runtime.metrics().num_alive_tasks(), 1);
    group.shutdown_gracefully(PATIENCE).wait().unwrap();
    support::eventually("the task ends", || runtime.metrics().num_alive_tasks() == 0);
}

#[test]
fn a_blocking_job_is_in_the_runtime_of_whoever_gave_it() {
    let job = || task::blocking(|| tokio::runtime::Handle::current().block_on(tokio_worker()));
    let runtime = theirs();
    assert_eq!(runtime.block_on(async { job().await }).unwrap(), "theirs");
    assert_eq!(job().wait().unwrap(), "netcore-tokio");
}

#[tokio::test]
async fn an_embedded_channel_is_in_a_runtime_that_runs_while_the_test_waits() {
    let mut task = None;
    let mut channel = EmbeddedChannel::new(|_| task = Some(task::spawn_local(tokio_worker())));
    let task = task.unwrap();
    assert!(channel.run_until(PATIENCE, |_| task.is_done()));
    assert_eq!(task.wait().unwrap(), "netcore-tokio");
}

/// Does more than tokio lets one of its tasks do before that must yield.
async fn lock_often() {
    let lock = tokio::sync::Mutex::new(());
    for _ in 0..1000 {
        drop(lock.lock().await);
    }
}

#[tokio::test]
async fn an_embedded_channel_does_not_spend_the_budget_of_the_test() {
    let is_done_at_once = || lock_often().now_or_never().is_some();
    let mut task = None;
    let mut channel = EmbeddedChannel::new(|pipeline| {
        assert!(is_done_at_once());
        task = Some(task::spawn_local(lock_often()));
        pipeline.add_last("lock", move |ctx: &mut Context<'_>, _: ()| {
            ctx.fire_read(is_done_at_once());
            Ok(())
        });
    });
    assert!(task.unwrap().is_done());
    channel.write_inbound(());
    assert_eq!(channel.read_inbound(), Some(true));
}

#[tokio::test]
async fn a_simulation_does_not_spend_the_budget_of_the_test() {
    Simulation::run(1, |simulation| {
        EventLoopGroup::new(1)?.next().spawn(lock_often()).wait()?;
        simulation.block_on(lock_often());
        Ok(())
    });
}

#[test]
fn the_hook_runs_on_each_thread_before_build_returns_and_its_guard_lasts_until_the_end() {
    let (seen, (alive, guards)) = (Arc::new(Mutex::new(Vec::new())), mpsc::channel::<()>());
    let log = seen.clone();
    let builder = EventLoopGroup::builder().name("hooked").threads(2);
    let group = builder.on_thread_start(move |number| {
        log.lock().push((number, thread_name(), EventLoop::current().is_some()));
        alive.clone()
    });
    let group = group.build().unwrap();
    seen.lock().sort();
    assert_eq!(*seen.lock(), [(0, "hooked-0".into(), true), (1, "hooked-1".into(), true)]);
    assert_eq!(guards.try_recv(), Err(mpsc::TryRecvError::Empty));
    group.shutdown_gracefully(PATIENCE).wait().unwrap();
    assert_eq!(guards.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[test]
fn a_hook_that_panics_fails_the_build() {
    let builder = EventLoopGroup::builder().threads(2);
    let error = builder.on_thread_start(|number| assert!(number == 0, "no core")).build();
    assert!(matches!(error, Err(Error::Panicked(text)) if &*text == "no core"));
}
