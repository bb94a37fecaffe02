//! What the handles of a channel share with its loop.

use std::any::Any;
use std::fmt;
use std::mem;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::writability::Writability;
use crate::event_loop::Key;
use crate::{Address, Channel, ChannelFuture, ChannelOptions, EventLoop, Promise, contain};

/// Identifies a channel. No two channels of a process ever share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChannelId(NonZeroU64);

impl ChannelId {
    fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NonZeroU64::MIN.saturating_add(NEXT.fetch_add(1, Ordering::Relaxed)))
    }

    /// The id as a number.
    pub fn get(self) -> u64 {
        self.0.get()
    }

    pub(crate) fn generation(self) -> u32 {
        self.get() as u32
    }
}

impl fmt::Display for ChannelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a channel is in its life. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChannelState {
    /// Not yet bound or connected. Writes wait.
    Opening,
    /// Bound or connected.
    Active,
    /// Sending what was written before `close`. It takes no writes and delivers no reads.
    Closing,
    /// Closed.
    Closed,
}

/// Runs when the channel closes, before its handlers hear `inactive`.
pub(crate) struct CloseHook {
    /// Lets whoever left the hook take it back.
    pub(crate) owner: usize,
    pub(crate) run: Box<dyn FnOnce(ChannelId) + Send>,
}

pub(crate) struct Shared {
    pub(crate) id: ChannelId,
    pub(crate) event_loop: EventLoop,
    pub(crate) parent: Option<Channel>,
    pub(crate) options: Arc<ChannelOptions>,
    pub(crate) writability: Writability,
    pub(crate) is_server: bool,
    /// A child channel with no socket, whose addresses are its parent's.
    pub(crate) is_virtual: bool,
    /// The index in the loop's registry, which only the loop reads.
    index: AtomicU32,
    state: AtomicU8,
    pub(crate) details: Mutex<Details>,
}

#[derive(Default)]
pub(crate) struct Details {
    pub(crate) local: Option<Address>,
    pub(crate) peer: Option<Address>,
    extras: Option<Box<Extras>>,
    /// Handlers are gone, and the close future is complete.
    finished: bool,
}

/// What most channels never use.
#[derive(Default)]
struct Extras {
    attributes: Vec<Box<dyn Any + Send + Sync>>,
    hooks: Vec<CloseHook>,
    closed: Option<(Promise, ChannelFuture)>,
}

impl Details {
    pub(super) fn attribute<T: Any>(&self) -> Option<&T> {
        self.extras.as_ref()?.attributes.iter().find_map(|value| value.downcast_ref())
    }

    pub(super) fn take_attribute<T: Any>(&mut self) -> Option<T> {
        let attributes = &mut self.extras.as_mut()?.attributes;
        let at = attributes.iter().position(|value| value.is::<T>())?;
        attributes.swap_remove(at).downcast().ok().map(|value| *value)
    }

    pub(super) fn put_attribute<T: Any + Send + Sync>(&mut self, value: T) {
        self.extras.get_or_insert_default().attributes.push(Box::new(value));
    }
}

impl Shared {
    pub(crate) fn new(event_loop: EventLoop, options: Arc<ChannelOptions>) -> Self {
        Self {
            id: ChannelId::next(),
            event_loop,
            parent: None,
            writability: Writability::new(options.low_watermark, options.high_watermark),
            options,
            is_server: false,
            is_virtual: false,
            index: AtomicU32::new(u32::MAX),
            state: AtomicU8::new(ChannelState::Opening as u8),
            details: Mutex::default(),
        }
    }

    /// Makes a closed channel that nobody holds a new one, with the same loop, parent and options.
    pub(crate) fn renew(&mut self) {
        self.id = ChannelId::next();
        self.writability =
            Writability::new(self.options.low_watermark, self.options.high_watermark);
        *self.index.get_mut() = u32::MAX;
        *self.state.get_mut() = ChannelState::Opening as u8;
        *self.details.get_mut() = Details::default();
    }

    #[inline]
    pub(crate) fn state(&self) -> ChannelState {
        match self.state.load(Ordering::Acquire) {
            0 => ChannelState::Opening,
            1 => ChannelState::Active,
            2 => ChannelState::Closing,
            _ => ChannelState::Closed,
        }
    }

    pub(crate) fn set_state(&self, state: ChannelState) {
        self.state.store(state as u8, Ordering::Release);
    }

    pub(crate) fn set_key(&self, key: Key) {
        self.index.store(key.index, Ordering::Relaxed);
    }

    /// Leaves `hook`, or gives it back if the channel has closed already.
    pub(crate) fn add_hook(&self, hook: CloseHook) -> Result<(), CloseHook> {
        let mut details = self.details.lock();
        // The loop sets the state before it takes the hooks under this lock.
        if self.state() == ChannelState::Closed {
            return Err(hook);
        }
        details.extras.get_or_insert_default().hooks.push(hook);
        Ok(())
    }

    pub(crate) fn remove_hook(&self, owner: usize) {
        if let Some(extras) = &mut self.details.lock().extras {
            extras.hooks.retain(|hook| hook.owner != owner);
        }
    }

    pub(crate) fn run_hooks(&self) {
        let hooks = self.details.lock().extras.as_mut().map(|extras| mem::take(&mut extras.hooks));
        for hook in hooks.into_iter().flatten() {
            contain::run("a close listener", || (hook.run)(self.id));
        }
    }

    /// Completes the close future.
    pub(crate) fn finish(&self) {
        let mut details = self.details.lock();
        details.finished = true;
        let closed = details.extras.as_mut().and_then(|extras| extras.closed.take());
        drop(details);
        if let Some((promise, _)) = closed {
            promise.succeed();
        }
    }
}

impl Channel {
    /// The channel's key in its loop, while it is open.
    #[inline]
    pub(crate) fn key(&self) -> Option<Key> {
        let index = self.0.index.load(Ordering::Relaxed);
        self.is_open().then_some(Key { index, generation: self.id().generation() })
    }

    /// Completes when the channel has closed and its handlers are removed. It never fails.
    pub fn close_future(&self) -> ChannelFuture {
        let mut details = self.0.details.lock();
        if details.finished {
            let (promise, future) = self.promise();
            promise.succeed();
            return future;
        }
        let closed = &mut details.extras.get_or_insert_default().closed;
        closed.get_or_insert_with(|| self.promise()).1.clone()
    }
}
