//! The traits that users implement to take part in a pipeline.

use std::any::Any;

use bytes::Bytes;

use super::{Callback, Context};
use crate::transport::ChildEvent;
use crate::{Address, Error, Message, Promise, Result};

/// The callbacks that [`Handler`] and [`InboundHandler`] have in common.
macro_rules! inbound_callbacks {
    () => {
        /// The handler has joined a pipeline. This comes before any other callback. The channel
        /// may be [active](crate::Channel::is_active) already, and then `active` will not come.
        #[doc(alias = "handlerAdded")]
        fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::Added);
            Ok(())
        }

        /// The channel has joined its loop.
        #[doc(alias = "channelRegistered")]
        fn registered(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::Registered);
            ctx.fire_registered();
            Ok(())
        }

        /// The channel is connected or bound.
        #[doc(alias = "channelActive")]
        fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::Active);
            ctx.fire_active();
            Ok(())
        }

        /// A batch of reads has ended: the time to flush replies.
        #[doc(alias = "channelReadComplete")]
        fn read_complete(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::ReadComplete);
            ctx.fire_read_complete();
            Ok(())
        }

        /// An event that another handler or the application defined.
        #[doc(alias = "userEventTriggered")]
        fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
            ctx.fire_user_event(event);
            Ok(())
        }

        /// [`Context::is_writable`] may have changed. This event overtakes messages that wait in
        /// decoders, so that a handler can pause them in time.
        #[doc(alias = "channelWritabilityChanged")]
        fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.fire_writability_changed();
            Ok(())
        }

        /// The peer will send no more. Like a message, this waits while reads are paused or held. If it reaches the tail, the channel closes unless
        /// [half-closure](crate::ChannelOptions::half_closure) is allowed. A handler that keeps
        /// it takes on the duty to close.
        #[doc(alias = "ChannelInputShutdownEvent")]
        fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.fire_input_closed();
            Ok(())
        }

        /// A graceful shutdown was asked for. If this reaches the tail, the channel closes. A
        /// handler with work in flight keeps it, and closes when that work is done.
        fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.fire_drain();
            Ok(())
        }

        /// The transport, an unwatched write, an earlier handler or one of this handler's own
        /// inbound callbacks failed. An error that reaches the tail is logged and closes the
        /// channel; only a listener or an unconnected UDP channel, which serve many peers, stay.
        ///
        /// The failure of a connection comes after the last message that had arrived on it.
        #[doc(alias = "exceptionCaught")]
        fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
            ctx.fire_error(error);
            Ok(())
        }

        /// The channel was active and has closed.
        #[doc(alias = "channelInactive")]
        fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::Inactive);
            ctx.fire_inactive();
            Ok(())
        }

        /// The channel has left its loop.
        #[doc(alias = "channelUnregistered")]
        fn unregistered(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::Unregistered);
            ctx.fire_unregistered();
            Ok(())
        }

        /// The handler has left the pipeline, or the channel has closed. This is its last
        /// callback, and comes once what it had fired is delivered. It may still fire and write.
        #[doc(alias = "handlerRemoved")]
        fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.ran_default::<Self>(Callback::Removed);
            Ok(())
        }

        /// The handler may fire its next message: see [`Context::resume_later`] and
        /// [`Context::may_fire_read`].
        fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            let _ = ctx;
            Ok(())
        }

        /// The handler's own [timer](Context::set_timer) has expired.
        fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            let _ = ctx;
            Ok(())
        }

        /// The handler's [waker](Context::waker) was used, or it called
        /// [`Context::wake_later`].
        fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            let _ = ctx;
            Ok(())
        }
    };
}

/// A stage of a pipeline that can see every inbound event and every outbound operation.
///
/// Each callback passes its event on by default, so implement only those you need. For one type
/// of message, [`InboundHandler`], [`Decoder`](crate::codec::Decoder),
/// [`Encoder`](crate::codec::Encoder) or a closure is shorter.
///
/// A handler stays on its channel's loop, so it need not be `Send`, and it is never re-entered:
/// inbound events are queued until the callback that fired them returns, and outbound operations
/// are direct calls toward the head, where no handler is running.
///
/// An `Err` from an inbound callback goes to the handler's own [`error`](Self::error). One from an
/// outbound callback fails the operation. A panic aborts the channel, and spares the loop.
///
/// # Sharing one handler among pipelines
/// Implement `Handler` for a reference, and add an `Arc`:
///
/// ```
/// use std::sync::Arc;
/// use std::sync::atomic::{AtomicUsize, Ordering};
/// use netcore::testing::EmbeddedChannel;
/// use netcore::{Context, Handler, Result};
///
/// #[derive(Default)]
/// struct Visitors(AtomicUsize);
///
/// impl Handler for &Visitors {
///     fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
///         self.0.fetch_add(1, Ordering::Relaxed);
///         ctx.fire_active();
///         Ok(())
///     }
/// }
///
/// let visitors = Arc::new(Visitors::default());
/// EmbeddedChannel::with_handler(visitors.clone());
/// EmbeddedChannel::with_handler(visitors.clone());
/// assert_eq!(visitors.0.load(Ordering::Relaxed), 2);
/// ```
#[doc(alias = "ChannelHandler", alias = "ChannelDuplexHandler", alias = "Sharable")]
pub trait Handler {
    /// A message has arrived.
    #[doc(alias = "channelRead")]
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        ctx.fire_read(message);
        Ok(())
    }

    /// A few bytes have arrived, and this is the first handler. They are still in the loop's own
    /// buffer, and by default are copied into a message for [`read`](Self::read). A handler that
    /// keeps none of its input as it is can save that allocation here. It must do just what `read` would,
    /// which still gets long reads, and all that comes through another handler.
    fn read_in_place(&mut self, ctx: &mut Context<'_>, bytes: &[u8]) -> Result<()> {
        self.read(ctx, Message::new(Bytes::from(Box::<[u8]>::from(bytes))))
    }

    inbound_callbacks!();

    /// A [child channel](Context::open_child) that this handler opened with `tag` did something.
    fn child_event(&mut self, ctx: &mut Context<'_>, tag: u64, event: ChildEvent) -> Result<()> {
        let _ = (ctx, tag, event);
        Ok(())
    }

    /// The channel is being bound.
    fn bind(&mut self, ctx: &mut Context<'_>, local: Address, promise: Promise) -> Result<()> {
        ctx.bind(local, promise);
        Ok(())
    }

    /// The channel is being connected. A host name is not resolved yet.
    fn connect(&mut self, ctx: &mut Context<'_>, peer: Address, promise: Promise) -> Result<()> {
        ctx.connect(peer, promise);
        Ok(())
    }

    /// A message is being written. Pass `promise` on with the last of what you write for it.
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        ctx.write_with(message, promise);
        Ok(())
    }

    /// What was written should be sent.
    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.flush();
        Ok(())
    }

    /// A paused channel is asked for one more message: the outbound [`Context::read`].
    fn request_read(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.read();
        Ok(())
    }

    /// The channel's output is being shut down.
    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        ctx.shutdown_output_with(promise);
        Ok(())
    }

    /// The channel is being disconnected.
    fn disconnect(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        ctx.disconnect(promise);
        Ok(())
    }

    /// The channel is being closed. A handler may say goodbye first and call
    /// [`Context::close`] later, within a time limit of its own. If it fails, the close goes on.
    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.close();
        Ok(())
    }

    /// The channel is being taken off its loop.
    fn deregister(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        ctx.deregister(promise);
        Ok(())
    }
}

/// A handler for inbound messages of one type. Messages of other types pass by.
///
/// ```
/// use netcore::testing::EmbeddedChannel;
/// use netcore::{Context, InboundHandler, Result};
///
/// struct Shout;
///
/// impl InboundHandler for Shout {
///     type Message = String;
///
///     fn read(&mut self, ctx: &mut Context<'_>, line: String) -> Result<()> {
///         ctx.write_and_flush(line.to_uppercase());
///         Ok(())
///     }
/// }
///
/// let mut channel = EmbeddedChannel::with_handler(Shout);
/// channel.write_inbound("hello");
/// assert_eq!(channel.read_outbound::<String>().unwrap(), "HELLO");
/// ```
#[doc(alias = "SimpleChannelInboundHandler")]
pub trait InboundHandler {
    /// The messages that this handler takes.
    type Message: Any;

    /// A message has arrived.
    #[doc(alias = "channelRead0")]
    fn read(&mut self, ctx: &mut Context<'_>, message: Self::Message) -> Result<()>;

    inbound_callbacks!();
}
