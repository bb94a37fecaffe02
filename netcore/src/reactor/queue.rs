//! The queue by which any thread gives a loop a task, and wakes it.

use crossbeam_channel::{Receiver, Sender};

use super::doorbell::Doorbell;
use super::poller::{Interrupter, Poller};

pub(crate) struct Queue<T> {
    sender: Sender<T>,
    doorbell: Doorbell,
    interrupter: Option<Interrupter>,
}

impl<T> Queue<T> {
    /// A queue that interrupts `poller`, if the loop has one.
    pub(crate) fn new(poller: Option<&Poller>) -> std::io::Result<(Self, Receiver<T>)> {
        let interrupter = poller.map(Poller::interrupter).transpose()?;
        let (sender, receiver) = crossbeam_channel::unbounded();
        Ok((Self { sender, doorbell: Doorbell::new(), interrupter }, receiver))
    }

    /// Gives the task back if the loop has stopped.
    #[inline]
    pub(crate) fn push(&self, task: T) -> Result<(), T> {
        self.sender.send(task).map_err(|refused| refused.0)?;
        if let Some(interrupter) = &self.interrupter
            && self.doorbell.must_ring()
        {
            interrupter.interrupt();
        }
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.sender.len()
    }

    /// Runs `wait`, which must look at the queue once more before it blocks. A task that is pushed
    /// after that look interrupts it.
    pub(crate) fn doze<R>(&self, wait: impl FnOnce() -> R) -> R {
        self.doorbell.fall_asleep();
        let result = wait();
        self.doorbell.wake_up();
        result
    }
}
