//! The queue by which any thread gives a loop a task, and wakes it.

use crossbeam_channel::{Receiver, Sender};

use super::doorbell::Doorbell;
use super::poller::{Interrupter, Poller};

pub(crate) struct Queue<T> {
    sender: Sender<T>,
    doorbell: Doorbell,
    interrupter: Option<Interrupter>,
    /// Wakes a loop that sleeps as a future, and not in its poller.
    #[cfg(feature = "tokio")]
    sleeper: parking_lot::Mutex<Option<std::task::Waker>>,
}

impl<T> Queue<T> {
    /// A queue that interrupts `poller`, if the loop has one.
    pub(crate) fn new(poller: Option<&Poller>) -> std::io::Result<(Self, Receiver<T>)> {
        let interrupter = poller.map(Poller::interrupter).transpose()?;
        let (sender, receiver) = crossbeam_channel::unbounded();
        let queue = Self {
            sender,
            doorbell: Doorbell::new(),
            interrupter,
            #[cfg(feature = "tokio")]
            sleeper: None.into(),
        };
        Ok((queue, receiver))
    }

    /// Gives the task back if the loop has stopped.
    #[inline]
    pub(crate) fn push(&self, task: T) -> Result<(), T> {
        self.sender.send(task).map_err(|refused| refused.0)?;
        if let Some(interrupter) = &self.interrupter
            && self.doorbell.must_ring()
        {
            self.ring(interrupter);
        }
        Ok(())
    }

    fn ring(&self, interrupter: &Interrupter) {
        #[cfg(feature = "tokio")]
        if let Some(sleeper) = &*self.sleeper.lock() {
            return sleeper.wake_by_ref();
        }
        interrupter.interrupt();
    }

    pub(crate) fn len(&self) -> usize {
        self.sender.len()
    }

    /// Runs `wait`, which must look at the queue once more before it blocks. A task that is pushed
    /// after that look interrupts it.
    pub(crate) fn doze<R>(&self, wait: impl FnOnce() -> R) -> R {
        self.doorbell.fall_asleep();
        let result = wait();
        self.wake_up();
        result
    }

    /// Like [`doze`](Self::doze) for a loop that is a future, until it calls `wake_up`.
    #[cfg(feature = "tokio")]
    pub(crate) fn doze_until_woken(&self, waker: &std::task::Waker) {
        self.sleeper.lock().get_or_insert_with(|| waker.clone()).clone_from(waker);
        self.doorbell.fall_asleep();
    }

    pub(crate) fn wake_up(&self) {
        self.doorbell.wake_up();
    }
}
