//! What a loop's queue carries.

use std::sync::Arc;
use std::time::Instant;

use crate::channel::{Channel, Channels, ContextHandle, Operation, Registration};
use crate::reactor::{Key, Readiness};
use crate::task::TaskWaker;

pub(crate) enum Task {
    Run(Box<dyn FnOnce() + Send>),
    WithChannels(Box<dyn FnOnce(&mut Channels) + Send>),
    Register(Registration),
    /// An operation that starts at the end of a pipeline.
    OnChannel(Channel, Operation),
    /// An operation that starts at one handler.
    OnHandler(ContextHandle, Operation),
    Poll(Arc<TaskWaker>),
    /// Readiness of a transport that the poller does not know.
    Ready(Key, Readiness),
    /// The last handle to the loop's group has been dropped.
    Orphan,
    ShutDown(Instant),
}

impl Task {
    pub(crate) fn with_channels(task: impl FnOnce(&mut Channels) + Send + 'static) -> Self {
        Self::WithChannels(Box::new(task))
    }
}
