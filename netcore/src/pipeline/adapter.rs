//! How typed handlers, closures and shared handlers become the one kind that a pipeline stores.

use std::any::{Any, TypeId, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::{Context, Handler, InboundHandler};
use crate::mistake::check_message_type;
use crate::transport::ChildEvent;
use crate::{Address, Error, Message, Promise, Result, recycle};

/// Anything that can be added to a [`Pipeline`](crate::Pipeline).
///
/// That is a [`Handler`], an [`InboundHandler`], a [`Decoder`](crate::codec::Decoder), an
/// [`Encoder`](crate::codec::Encoder), an `Arc` of a shared handler, or a closure such as
/// `|ctx: &mut Context, line: String| { …; Ok(()) }`. `Via` only tells these apart, and is
/// always inferred.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be added to a pipeline",
    label = "not a handler",
    note = "implement `Handler`, `InboundHandler`, `Decoder` or `Encoder<T>` for it",
    note = "a closure names its types and returns a result: `|ctx: &mut Context, line: String| {{ Ok(()) }}`"
)]
pub trait IntoHandler<Via> {
    /// Erases the handler's type.
    fn into_handler(self) -> BoxedHandler;
}

/// The markers that keep the implementations of [`IntoHandler`] from overlapping.
pub(crate) mod via {
    #![allow(missing_debug_implementations, reason = "none of these has a value")]

    pub enum Handler {}
    pub enum Boxed {}
    pub enum Inbound {}
    pub enum Shared {}
    pub enum Decoder {}
    pub struct Encoder<T>(T);
    pub struct Closure<T>(T);
}

pub(crate) trait Stored: Handler + Any {}

impl<H: Handler + Any> Stored for H {}

/// A handler that stands for a value of the user's, by whose type it is looked up.
pub(crate) trait Adapter: Stored {
    type Subject: Any;

    const DECODES: bool = false;
    const INBOUND_ONLY: bool = false;

    fn subject(&mut self) -> &mut Self::Subject;
}

/// What a pipeline knows of a handler's type, even while the handler is running.
pub(crate) struct Kind {
    pub(crate) type_id: TypeId,
    pub(crate) type_name: fn() -> &'static str,
    pub(crate) subject: fn(&mut dyn Any) -> Option<&mut dyn Any>,
    /// Whether the bytes that it fires are whole frames.
    pub(crate) decodes: bool,
    /// Whether it has no outbound callbacks of its own, so that outbound operations can skip it.
    pub(crate) inbound_only: bool,
}

/// A handler of any type, for choosing among handlers at run time.
pub struct BoxedHandler {
    pub(crate) handler: Box<dyn Stored>,
    pub(crate) kind: &'static Kind,
}

impl BoxedHandler {
    pub(crate) fn adapted<A: Adapter>(adapter: A) -> Self {
        let kind = const {
            &Kind {
                type_id: TypeId::of::<A::Subject>(),
                type_name: type_name::<A::Subject>,
                subject: |stored| Some(stored.downcast_mut::<A>()?.subject()),
                decodes: A::DECODES,
                inbound_only: A::INBOUND_ONLY,
            }
        };
        Self { handler: recycle::boxed(adapter), kind }
    }
}

impl fmt::Debug for BoxedHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BoxedHandler").field(&(self.kind.type_name)()).finish()
    }
}

impl IntoHandler<via::Boxed> for BoxedHandler {
    fn into_handler(self) -> BoxedHandler {
        self
    }
}

impl<H: Handler + 'static> IntoHandler<via::Handler> for H {
    fn into_handler(self) -> BoxedHandler {
        let kind = const {
            &Kind {
                type_id: TypeId::of::<H>(),
                type_name: type_name::<H>,
                subject: |stored| Some(stored),
                decodes: false,
                inbound_only: false,
            }
        };
        BoxedHandler { handler: recycle::boxed(self), kind }
    }
}

/// Implements the listed callbacks by calling those of the same name on `$target`.
macro_rules! delegate {
    ($this:ident => $target:expr; $($name:ident($($arg:ident: $type:ty),*))*) => {$(
        fn $name(&mut $this, ctx: &mut Context<'_>, $($arg: $type),*) -> Result<()> {
            $target.$name(ctx, $($arg),*)
        }
    )*};
}

macro_rules! delegate_inbound {
    ($this:ident => $target:expr) => {
        delegate! { $this => $target;
            added() registered() active() read_complete() user_event(event: Message)
            writability_changed() input_closed() drain() error(error: Error) inactive()
            unregistered() removed() resume() timer() woken()
        }
    };
}

struct Typed<H>(H);

impl<H: InboundHandler> Handler for Typed<H> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast() {
            Ok(typed) => return self.0.read(ctx, typed),
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }

    delegate_inbound!(self => self.0);
}

impl<H: InboundHandler + 'static> Adapter for Typed<H> {
    type Subject = H;

    const INBOUND_ONLY: bool = true;

    fn subject(&mut self) -> &mut H {
        &mut self.0
    }
}

impl<H: InboundHandler + 'static> IntoHandler<via::Inbound> for H {
    fn into_handler(self) -> BoxedHandler {
        check_message_type::<H::Message, H>();
        BoxedHandler::adapted(Typed(self))
    }
}

struct OnRead<F, T>(F, PhantomData<fn(T)>);

impl<F: FnMut(&mut Context<'_>, T) -> Result<()>, T: Any> Handler for OnRead<F, T> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast() {
            Ok(typed) => return (self.0)(ctx, typed),
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }
}

impl<F: FnMut(&mut Context<'_>, T) -> Result<()> + 'static, T: Any> Adapter for OnRead<F, T> {
    type Subject = Self;

    const INBOUND_ONLY: bool = true;

    fn subject(&mut self) -> &mut Self {
        self
    }
}

impl<F, T: Any> IntoHandler<via::Closure<T>> for F
where
    F: FnMut(&mut Context<'_>, T) -> Result<()> + 'static,
{
    fn into_handler(self) -> BoxedHandler {
        check_message_type::<T, F>();
        BoxedHandler::adapted(OnRead(self, PhantomData))
    }
}

struct Shared<H>(Arc<H>);

impl<H> Handler for Shared<H>
where
    for<'a> &'a H: Handler,
{
    delegate_inbound!(self => (&*self.0));

    delegate! { self => (&*self.0);
        read(message: Message)
        child_event(tag: u64, event: ChildEvent)
        bind(local: Address, promise: Promise)
        connect(peer: Address, promise: Promise)
        write(message: Message, promise: Promise)
        flush()
        request_read()
        shutdown_output(promise: Promise)
        disconnect(promise: Promise)
        close()
        deregister(promise: Promise)
    }
}

impl<H: 'static> Adapter for Shared<H>
where
    for<'a> &'a H: Handler,
{
    type Subject = Arc<H>;

    fn subject(&mut self) -> &mut Arc<H> {
        &mut self.0
    }
}

impl<H: 'static> IntoHandler<via::Shared> for Arc<H>
where
    for<'a> &'a H: Handler,
{
    fn into_handler(self) -> BoxedHandler {
        BoxedHandler::adapted(Shared(self))
    }
}
