//! A bounded pool of threads for work that must not run on a loop.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fmt, thread};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::join::{self, JoinHandle};
use crate::event_loop::runtime;
use crate::{Error, Result, contain};

const IDLE_THREAD_LIFETIME: Duration = Duration::from_secs(10);

/// Runs `job` on the [shared](BlockingPool::shared) pool. It may be called from any thread.
pub fn blocking<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    BlockingPool::shared().run(job)
}

/// Threads for blocking work, started on demand and ended after ten idle seconds.
///
/// A clone is another handle to the same pool.
#[derive(Clone)]
#[doc(alias = "EventExecutorGroup")]
pub struct BlockingPool(Arc<Pool>);

type Job = Box<dyn FnOnce() + Send>;

struct Pool {
    max_threads: usize,
    max_queued: usize,
    state: Mutex<State>,
    work: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: usize,
    running: usize,
}

impl BlockingPool {
    /// A pool that runs up to `max_threads` jobs at once (at least one) and lets `max_queued`
    /// more wait.
    pub fn new(max_threads: usize, max_queued: usize) -> Self {
        let max_threads = max_threads.max(1);
        Self(Arc::new(Pool {
            max_threads,
            max_queued,
            state: Mutex::default(),
            work: Condvar::new(),
        }))
    }

    /// The pool of [`blocking`]: 256 threads and 16,384 waiting jobs.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<BlockingPool> = LazyLock::new(|| BlockingPool::new(256, 16_384));
        &SHARED
    }

    /// Runs `job` on the pool. If the pool is full, the result is [`Error::PoolFull`] at once.
    pub fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        self.start(job)
    }

    fn start<F, T>(&self, job: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let (reply, handle) = join::pair_for::<F, T>(None);
        let job = move |reply: join::Reply<T>| {
            if !reply.is_cancelled() {
                reply.send(contain::catch(job));
            }
        };
        #[cfg(feature = "simulation")]
        if let Some(simulation) = crate::stand_in::get() {
            simulation.defer(Box::new(move || job(reply)));
            return handle;
        }
        let mut state = self.0.state.lock();
        match self.make_room(&mut state) {
            Ok(()) => {
                state.jobs.push_back(Box::new(runtime::carry(move || job(reply))));
                self.0.work.notify_one();
            }
            Err(error) => reply.send(Err(error)),
        }
        handle
    }

    fn make_room(&self, state: &mut State) -> Result<()> {
        let pool = self.0.clone();
        let load = state.running + state.jobs.len();
        if load >= pool.max_threads.saturating_add(pool.max_queued) {
            return Err(Error::PoolFull { limit: pool.max_queued });
        }
        if load >= state.threads && state.threads < pool.max_threads {
            match thread::Builder::new().name("netcore-blocking".into()).spawn(move || pool.serve())
            {
                Ok(_) => state.threads += 1,
                Err(error) if state.threads == 0 => return Err(error.into()),
                // The threads that exist will get to the job.
                Err(_) => {}
            }
        }
        Ok(())
    }
}

impl Pool {
    fn serve(&self) {
        let mut state = self.state.lock();
        loop {
            if let Some(job) = state.jobs.pop_front() {
                state.running += 1;
                MutexGuard::unlocked(&mut state, || contain::run("a blocking job", job));
                state.running -= 1;
            } else if self.work.wait_for(&mut state, IDLE_THREAD_LIFETIME).timed_out()
                && state.jobs.is_empty()
            {
                state.threads -= 1;
                return;
            }
        }
    }
}

impl fmt::Debug for BlockingPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockingPool")
            .field("max_threads", &self.0.max_threads)
            .field("max_queued", &self.0.max_queued)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};

    use super::*;

    #[test]
    fn a_full_pool_refuses_a_job_and_finishes_those_it_took() {
        let pool = BlockingPool::new(1, 1);
        let (release, gate) = mpsc::channel::<()>();
        let running = pool.run(move || gate.recv().is_err());
        let waiting = pool.run(|| 2);
        assert!(matches!(pool.run(|| 3).wait(), Err(Error::PoolFull { limit: 1 })));
        drop(release);
        assert!(running.wait().unwrap());
        assert_eq!(waiting.wait().unwrap(), 2);
    }

    #[test]
    fn jobs_run_side_by_side_up_to_the_thread_limit() {
        let pool = BlockingPool::new(4, 0);
        let meeting = Arc::new(Barrier::new(4));
        let jobs = [(); 4].map(|()| {
            let meeting = meeting.clone();
            pool.run(move || meeting.wait().is_leader())
        });
        assert_eq!(jobs.map(|job| job.wait().unwrap()).iter().filter(|led| **led).count(), 1);
    }

    #[test]
    fn a_panic_is_the_result_of_its_job_alone() {
        let pool = BlockingPool::new(1, 8);
        let error = pool.run::<()>(|| panic!("boom")).wait().unwrap_err();
        assert_eq!(error.to_string(), "panicked: boom");
        assert_eq!(pool.run(|| 1).wait().unwrap(), 1);
    }

    #[test]
    fn a_cancelled_job_that_has_not_started_never_runs() {
        let pool = BlockingPool::new(1, 1);
        let (release, gate) = mpsc::channel::<()>();
        pool.run(move || gate.recv());
        let waiting = pool.run(|| 1);
        waiting.cancel();
        drop(release);
        assert!(matches!(waiting.wait(), Err(Error::Cancelled)));
    }
}
