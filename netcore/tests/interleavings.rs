//! Explores the cross-thread protocols under every interleaving, with loom.
//!
//! The modules under test are the crate's own files. They take their primitives from
//! `crate::sync`, which here is loom's.

#![allow(dead_code, reason = "the models use a part of each module")]

#[path = "../src/reactor/doorbell.rs"]
mod doorbell;
#[path = "../src/future/latch.rs"]
mod latch;
#[path = "../src/channel/writability.rs"]
mod writability;

mod sync {
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize, Ordering, fence};

    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }
}

use std::sync::Arc;
use std::task::{Poll, Wake, Waker};

use doorbell::Doorbell;
use latch::{Latch, Pledged};
use loom::sync::mpsc;
use loom::thread;
use sync::{AtomicBool, Ordering};
use writability::{Refusal, Writability};

#[test]
fn a_loop_never_sleeps_through_a_task_and_is_woken_at_most_once() {
    loom::model(|| {
        let shared = Arc::new((Doorbell::new(), [AtomicBool::new(false), AtomicBool::new(false)]));
        let submitters = [0, 1].map(|own| {
            let shared = shared.clone();
            thread::spawn(move || {
                shared.1[own].store(true, Ordering::Release);
                shared.0.must_ring()
            })
        });
        shared.0.fall_asleep();
        let sees_a_task = shared.1.iter().any(|queued| queued.load(Ordering::Acquire));
        let rings =
            submitters.map(|thread| thread.join().unwrap()).iter().filter(|rang| **rang).count();
        assert!(rings <= 1 && (sees_a_task || rings == 1));
    });
}

#[test]
fn a_producer_that_saw_the_channel_unwritable_is_told_that_it_is_writable_again() {
    loom::model(|| {
        let writability = Arc::new(Writability::new(2, 10));
        let (queue, writes) = mpsc::channel();
        let (announce, announcements) = mpsc::channel();
        let own = writability.clone();
        let producer = thread::spawn(move || {
            for _ in 0..2 {
                own.depart(6);
                queue.send(6).unwrap();
            }
            // An announcement that never comes is a deadlock, which loom reports.
            while !own.is_writable() {
                announcements.recv().unwrap();
            }
            announcements
        });
        let mut announced = true;
        for _ in 0..2 {
            let bytes = writes.recv().unwrap();
            writability.arrive(bytes);
            // The write is buffered, and then sent.
            for on_loop in [bytes, 0] {
                if let Some(writable) = writability.update(on_loop, announced) {
                    announced = writable;
                    writable.then(|| announce.send(()));
                }
            }
        }
        let _announcements = producer.join().unwrap();
        assert!(writability.is_writable() && announced && writability.queued() == 0);
    });
}

#[test]
fn racing_writes_over_the_cap_are_reported_exactly_once() {
    loom::model(|| {
        let writability = Arc::new(Writability::new(2, 10));
        writability.depart(20);
        let own = writability.clone();
        let other = thread::spawn(move || own.admit(20, false));
        let refusals = [writability.admit(20, false), other.join().unwrap()];
        assert!(
            refusals.contains(&Err(Refusal::Report)) && refusals.contains(&Err(Refusal::Covered))
        );
    });
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Release);
    }
}

#[test]
fn a_waiter_sees_the_first_result_or_is_woken_for_it() {
    loom::model(|| {
        let latch = Arc::new(Latch::new());
        let setters = [1, 2].map(|value| {
            let latch = latch.clone();
            thread::spawn(move || latch.set(value))
        });
        let flag = Arc::new(Flag(AtomicBool::new(false)));
        let seen = latch.poll(&Waker::from(flag.clone()), |value| *value);
        setters.into_iter().for_each(|thread| thread.join().unwrap());
        match seen {
            Poll::Ready(value) => assert_eq!(latch.peek(|last| *last), Some(value)),
            Poll::Pending => assert!(flag.0.load(Ordering::Acquire)),
        }
    });
}

#[test]
fn a_future_is_abandoned_exactly_when_no_promise_completes_it() {
    for completes in [true, false] {
        loom::model(move || {
            let result = Arc::new(Pledged::new());
            result.add_pledge();
            let own = result.clone();
            let other = thread::spawn(move || match completes {
                true => own.latch.set("done"),
                false => own.break_pledge(|| "abandoned"),
            });
            result.break_pledge(|| "abandoned");
            other.join().unwrap();
            assert_eq!(
                result.latch.peek(|value| *value),
                Some(if completes { "done" } else { "abandoned" })
            );
        });
    }
}
