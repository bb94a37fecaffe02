//! What the handles of a channel share with its loop.

use std::any::Any;
use std::fmt;
use std::mem;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, Ordering, fence};

use parking_lot::Mutex;

use super::Channel;
use super::ending::{Cause, Ending};
use super::ends::KeptEnds;
use super::writability::Writability;
use crate::address::Address;
use crate::contain;
use crate::event_loop::EventLoop;
use crate::lifecycle::ChannelState;
use crate::options::ChannelOptions;
use crate::reactor::Key;
use crate::transport::{Ends, PeerCredentials};

/// Identifies a channel. No two channels of a process ever share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChannelId(NonZeroU64);

impl ChannelId {
    fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        // A simulated program that sends an id sends as many digits, whatever has run before it.
        let base = if crate::testing::simulated::is_simulated() { 10u64.pow(18) } else { 0 };
        Self(NonZeroU64::MIN.saturating_add(base + NEXT.fetch_add(1, Ordering::Relaxed)))
    }

    /// The id as a number.
    pub fn get(self) -> u64 {
        self.0.get()
    }

    pub(super) fn generation(self) -> u32 {
        self.get() as u32
    }
}

impl fmt::Display for ChannelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Runs when the channel closes, before its handlers hear `inactive`.
pub(crate) struct CloseHook {
    /// Lets whoever left the hook take it back.
    owner: usize,
    run: Box<dyn FnOnce(ChannelId) + Send>,
}

impl CloseHook {
    pub(crate) fn new(owner: usize, run: impl FnOnce(ChannelId) + Send + 'static) -> Self {
        Self { owner, run: Box::new(run) }
    }
}

/// How a channel stands to others.
pub(super) enum Kinship {
    Alone,
    Listener,
    AcceptedBy(Channel),
    /// It has no socket, and its addresses are its parent's.
    CarriedBy(Channel),
}

/// It is closed, the transport and the handlers are gone, and the futures of the close are complete.
const FINISHED: u8 = u8::MAX;

pub(super) struct Shared {
    pub(super) id: ChannelId,
    pub(super) event_loop: EventLoop,
    pub(super) kinship: Kinship,
    pub(super) options: Arc<ChannelOptions>,
    pub(super) writability: Writability,
    pub(super) cause: Cause,
    /// The index in the loop's registry, which only the loop reads.
    index: AtomicU32,
    /// A [`ChannelState`], or [`FINISHED`].
    state: AtomicU8,
    has_tls: AtomicBool,
    pub(super) details: Mutex<Details>,
}

#[derive(Default)]
pub(super) struct Details {
    pub(super) ends: KeptEnds,
    extras: Option<Box<Extras>>,
}

/// What most channels never use.
#[derive(Default)]
pub(super) struct Extras {
    attributes: Vec<Box<dyn Any + Send + Sync>>,
    hooks: Vec<CloseHook>,
    pub(super) credentials: Option<PeerCredentials>,
    pub(super) ending: Ending,
}

impl Details {
    pub(super) fn extras(&self) -> Option<&Extras> {
        self.extras.as_deref()
    }

    pub(super) fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    pub(super) fn attribute<T: Any>(&self) -> Option<&T> {
        self.extras()?.attributes.iter().find_map(|value| value.downcast_ref())
    }

    pub(super) fn take_attribute<T: Any>(&mut self) -> Option<T> {
        let attributes = &mut self.extras.as_mut()?.attributes;
        let at = attributes.iter().position(|value| value.is::<T>())?;
        attributes.swap_remove(at).downcast().ok().map(|value| *value)
    }

    pub(super) fn put_attribute<T: Any + Send + Sync>(&mut self, value: T) {
        self.extras_mut().attributes.push(Box::new(value));
    }

    pub(super) fn set_ends(&mut self, ends: Ends, credentials: Option<PeerCredentials>) {
        self.ends = ends.into();
        if credentials.is_some() {
            self.extras_mut().credentials = credentials;
        }
    }
}

impl Shared {
    pub(super) fn new(
        event_loop: EventLoop,
        options: Arc<ChannelOptions>,
        kinship: Kinship,
    ) -> Self {
        Self {
            id: ChannelId::next(),
            event_loop,
            kinship,
            writability: Writability::new(options.low_watermark, options.high_watermark),
            options,
            cause: Cause::default(),
            index: AtomicU32::new(u32::MAX),
            state: AtomicU8::new(ChannelState::Opening as u8),
            has_tls: AtomicBool::new(false),
            details: Mutex::default(),
        }
    }

    /// Makes a closed channel that nobody holds a new one, with the same loop, parent and options.
    pub(super) fn renew(&mut self) {
        self.id = ChannelId::next();
        self.writability =
            Writability::new(self.options.low_watermark, self.options.high_watermark);
        self.cause = Cause::default();
        *self.has_tls.get_mut() = false;
        *self.index.get_mut() = u32::MAX;
        *self.state.get_mut() = ChannelState::Opening as u8;
        *self.details.get_mut() = Details::default();
    }

    #[inline]
    pub(super) fn state(&self) -> ChannelState {
        match self.state.load(Ordering::Acquire) {
            0 => ChannelState::Opening,
            1 => ChannelState::Active,
            2 => ChannelState::Closing,
            _ => ChannelState::Closed,
        }
    }

    #[inline]
    pub(super) fn set_state(&self, state: ChannelState) {
        self.state.store(state as u8, Ordering::Release);
    }

    /// The lock orders this with whoever is about to wait for the close.
    pub(super) fn set_finished(&self, _locked: &mut Details) {
        self.state.store(FINISHED, Ordering::Release);
    }

    pub(super) fn is_finished(&self, _locked: &Details) -> bool {
        self.state.load(Ordering::Acquire) == FINISHED
    }

    /// Its key in its loop. Before it gets there and after it has left, that names nothing.
    #[inline]
    pub(super) fn key(&self) -> Key {
        Key::new(self.index.load(Ordering::Relaxed), self.id.generation())
    }

    pub(super) fn set_key(&self, key: Key) {
        self.index.store(key.index(), Ordering::Relaxed);
    }

    /// Whether it surely has no hooks, as far as that shows without the lock.
    pub(super) fn lacks_hooks(&mut self) -> bool {
        self.details.get_mut().extras.is_none()
    }

    pub(super) fn run_hooks(&self) {
        let hooks = self.details.lock().extras.as_mut().map(|extras| mem::take(&mut extras.hooks));
        let Some(hooks) = hooks else { return };
        for hook in hooks {
            contain::run("a close listener", || (hook.run)(self.id));
        }
    }
}

impl Channel {
    /// Like `Arc::get_mut`, without the locked instruction by which that guards against weak
    /// references. A stream of HTTP/2 comes here three times, and those took 2% of its time.
    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn if_sole(&mut self) -> Option<&mut Shared> {
        debug_assert_eq!(Arc::weak_count(&self.0), 0);
        (Arc::strong_count(&self.0) == 1).then(|| {
            // It orders this after all that was done through handles that have been dropped.
            fence(Ordering::Acquire);
            // SAFETY: a channel has no weak references, and we have borrowed its only handle.
            unsafe { &mut *Arc::as_ptr(&self.0).cast_mut() }
        })
    }

    /// Whether what is written is encrypted: the pipeline has a TLS handler, whether or not its
    /// handshake is done, or that of the connection which carries this channel has.
    pub fn has_tls(&self) -> bool {
        self.0.has_tls.load(Ordering::Acquire) || self.carrier().is_some_and(Channel::has_tls)
    }

    #[cfg(feature = "tls")]
    pub(crate) fn set_has_tls(&self, has: bool) {
        self.0.has_tls.store(has, Ordering::Release);
    }

    #[inline]
    pub(crate) fn options(&self) -> &ChannelOptions {
        &self.0.options
    }

    /// Leaves out the writes that are still on their way from other threads.
    pub(crate) fn queued_on_loop(&self) -> usize {
        self.0.writability.on_loop()
    }

    pub(crate) fn set_peer_address(&self, peer: Address) {
        let peer = Some(peer.socket_addr().map_or(peer, Address::from));
        let ends = &mut self.0.details.lock().ends;
        *ends = Ends { local: ends.local(), peer }.into();
    }

    #[cfg(feature = "quic")]
    pub(crate) fn set_local_address(&self, local: Address) {
        let ends = &mut self.0.details.lock().ends;
        *ends = Ends { local: Some(local), peer: ends.peer() }.into();
    }

    /// Its key in its loop, for use on that loop.
    #[cfg(feature = "quic")]
    #[inline]
    pub(crate) fn key(&self) -> Key {
        self.0.key()
    }

    /// Leaves `hook`, or gives it back if the channel has closed already.
    pub(crate) fn add_hook(&self, hook: CloseHook) -> Result<(), CloseHook> {
        let mut details = self.0.details.lock();
        // The loop sets the state before it takes the hooks under this lock.
        if !self.is_open() {
            return Err(hook);
        }
        details.extras_mut().hooks.push(hook);
        Ok(())
    }

    pub(crate) fn remove_hook(&self, owner: usize) {
        if let Some(extras) = &mut self.0.details.lock().extras {
            extras.hooks.retain(|hook| hook.owner != owner);
        }
    }
}
