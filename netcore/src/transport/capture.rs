//! The transport of an `EmbeddedChannel`, which keeps whatever leaves either end of the pipeline.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::{Outbound, Progress};
use crate::{Error, Message};

#[derive(Clone, Default)]
pub(crate) struct Capture(Arc<Mutex<Captured>>);

#[derive(Default)]
pub(crate) struct Captured {
    pub(crate) outbound: VecDeque<Message>,
    pub(crate) inbound: VecDeque<Message>,
    pub(crate) events: VecDeque<Message>,
    pub(crate) errors: VecDeque<Error>,
    pub(crate) output_shut_down: bool,
    /// The imagined peer is not reading.
    pub(crate) stalled: bool,
}

impl Capture {
    pub(crate) fn lock(&self) -> MutexGuard<'_, Captured> {
        self.0.lock()
    }

    pub(crate) fn send(&self, queue: &mut Outbound) -> Progress {
        let mut captured = self.lock();
        let mut progress = Progress { bytes: 0, full: captured.stalled, dropped: None };
        while !captured.stalled
            && let Some((message, promise)) = queue.pop_whole()
        {
            progress.bytes += message.size();
            captured.outbound.push_back(message);
            promise.succeed();
        }
        progress
    }
}
