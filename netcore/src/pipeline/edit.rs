//! Looking up, adding and removing handlers.

use std::any::{Any, TypeId};
use std::borrow::Cow;
use std::fmt;

use super::chain::Chain;
use super::{BoxedHandler, Callback, Dispatcher, Event, HEAD, Head, IntoHandler, SlotId, TAIL};
use crate::channel::{Channel, ContextHandle};
use crate::error::{Error, Result};

/// The named handlers of one channel, from the head (the transport) to the tail.
///
/// An initializer is given one; a handler gets it from [`Context::pipeline`](crate::Context::pipeline),
/// and another thread from [`Channel::with_pipeline`].
///
/// An edit takes effect at once for outbound operations, and an inbound event finds its receiver
/// when it is delivered. A handler may remove or replace itself.
#[doc(alias = "ChannelPipeline")]
pub struct Pipeline<'a> {
    pub(super) pipeline: Dispatcher<'a>,
}

// The compiler quotes the line of a bound that is ambiguous, so the comments on those are for users.
impl Pipeline<'_> {
    fn chain(&self) -> &Chain {
        &self.pipeline.line().chain
    }

    fn named(&self, name: &str) -> Result<SlotId> {
        self.chain().find(name).ok_or_else(|| Error::NoSuchHandler(name.into()))
    }

    fn of_type<H: Any>(&self) -> Option<SlotId> {
        let chain = self.chain();
        chain.live_after(HEAD).find(|&at| chain[at].kind.type_id == TypeId::of::<H>())
    }

    fn insert(
        &mut self,
        prev: SlotId,
        name: Cow<'static, str>,
        handler: BoxedHandler,
    ) -> Result<()> {
        if self.contains(&name) {
            return Err(Error::DuplicateHandler(name.into()));
        }
        self.insert_or_abort(self.chain().past_leftovers(prev), name, handler);
        Ok(())
    }

    /// Every stream builds a pipeline, nearly always in this way.
    fn append(&mut self, name: &'static str, handler: BoxedHandler) -> &mut Self {
        let (line, dispatch, _) = self.pipeline.head.parts_mut();
        let skips = *dispatch.known_skips.of(handler.kind);
        match line.chain.push(name, handler, skips) {
            Ok(()) => self,
            Err(handler) => self.insert_or_abort(self.chain().prev(TAIL), name.into(), handler),
        }
    }

    #[inline(never)]
    fn insert_or_abort(
        &mut self,
        prev: SlotId,
        name: Cow<'static, str>,
        handler: BoxedHandler,
    ) -> &mut Self {
        if self.contains(&name) {
            return self.abort(Error::DuplicateHandler(name.into()));
        }
        let (line, dispatch, _) = self.pipeline.head.parts_mut();
        let skips = *dispatch.known_skips.of(handler.kind);
        if !skips.has(Callback::Added) {
            dispatch.events.expect_greeting();
        }
        line.chain.insert_after(prev, name, handler, skips);
        self
    }

    /// A pipeline that lacks a handler must not carry traffic, so the channel goes at once.
    #[cold]
    fn abort(&mut self, error: Error) -> &mut Self {
        self.pipeline.fire(HEAD, Event::Unhandled(error.clone()));
        self.pipeline.head.abort(Some(error));
        self
    }

    /// The pipeline's channel.
    pub fn channel(&self) -> &Channel {
        self.pipeline.head.channel()
    }

    /// Adds a handler next to the head. A name that is taken is a bug in the program: the
    /// error is logged, and the channel aborted.
    pub fn add_first<Via>(
        &mut self,
        name: impl Into<Cow<'static, str>>,
        handler: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> &mut Self {
        self.insert_or_abort(self.chain().past_leftovers(HEAD), name.into(), handler.into_handler())
    }

    /// Adds a handler next to the tail. A name that is taken is a bug in the program: the
    /// error is logged, and the channel aborted.
    pub fn add_last<Via>(
        &mut self,
        name: impl Into<Cow<'static, str>>,
        handler: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> &mut Self {
        match (name.into(), handler.into_handler()) {
            (Cow::Borrowed(name), handler) => self.append(name, handler),
            (name, handler) => self.insert_or_abort(self.chain().prev(TAIL), name, handler),
        }
    }

    /// Adds a handler on the head's side of the one called `base`.
    ///
    /// # Errors
    /// [`Error::NoSuchHandler`] or [`Error::DuplicateHandler`]; nothing changes then.
    pub fn add_before<Via>(
        &mut self,
        base: &str,
        name: impl Into<Cow<'static, str>>,
        handler: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> Result<&mut Self> {
        self.insert(self.chain().prev(self.named(base)?), name.into(), handler.into_handler())?;
        Ok(self)
    }

    /// Adds a handler on the tail's side of the one called `base`.
    ///
    /// # Errors
    /// [`Error::NoSuchHandler`] or [`Error::DuplicateHandler`]; nothing changes then.
    pub fn add_after<Via>(
        &mut self,
        base: &str,
        name: impl Into<Cow<'static, str>>,
        handler: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> Result<&mut Self> {
        self.insert(self.named(base)?, name.into(), handler.into_handler())?;
        Ok(self)
    }

    /// Removes the handler called `name`. A decoder hands its undecoded bytes to the next handler.
    ///
    /// # Errors
    /// [`Error::NoSuchHandler`].
    pub fn remove(&mut self, name: &str) -> Result<&mut Self> {
        self.pipeline.remove(self.named(name)?);
        Ok(self)
    }

    /// Puts a handler in the place of the one called `old`, whose leftovers it receives. It may
    /// take the same name.
    ///
    /// # Errors
    /// [`Error::NoSuchHandler`] or [`Error::DuplicateHandler`]; nothing changes then.
    pub fn replace<Via>(
        &mut self,
        old: &str,
        name: impl Into<Cow<'static, str>>,
        handler: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> Result<&mut Self> {
        let (at, name) = (self.named(old)?, name.into());
        if name != old && self.contains(&name) {
            return Err(Error::DuplicateHandler(name.into()));
        }
        self.pipeline.remove(at);
        self.insert(at, name, handler.into_handler())?;
        Ok(self)
    }

    /// Whether a handler is called `name`.
    pub fn contains(&self, name: &str) -> bool {
        self.chain().find(name).is_some()
    }

    /// The handlers' names, from the head to the tail.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.chain().names()
    }

    /// The name of the first handler of type `H`, running or not.
    pub fn name_of<H: Any>(&self) -> Option<&str> {
        self.of_type::<H>().map(|at| self.chain()[at].name())
    }

    /// The first handler of type `H`, unless it is running now. A shared one is an `Arc<_>`.
    pub fn find<H: Any>(&mut self) -> Option<&mut H> {
        self.subject(self.of_type::<H>()?)
    }

    /// The handler called `name` if it is an `H`, unless it is running now.
    pub fn get<H: Any>(&mut self, name: &str) -> Option<&mut H> {
        self.subject(self.chain().find(name)?)
    }

    fn subject<H: Any>(&mut self, at: SlotId) -> Option<&mut H> {
        let slot = &mut self.pipeline.line_mut().chain[at];
        (slot.kind.subject)(slot.handler.as_deref_mut()?)?.downcast_mut()
    }

    /// A handle to the place of the handler called `name`.
    #[doc(alias = "context")]
    pub fn handle(&mut self, name: &str) -> Option<ContextHandle> {
        let at = self.chain().find(name)?;
        Some(self.pipeline.context(at).handle())
    }
}

impl fmt::Debug for Pipeline<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names()).finish()
    }
}
