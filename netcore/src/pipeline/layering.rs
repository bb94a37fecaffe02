//! What the handlers of a [layer](crate::transport::layered) may do beyond what others can.

use std::any::Any;
use std::rc::Rc;

use super::{Context, Head, Pipeline, SlotId};
use crate::channel::Channel;
use crate::transport::{Io, Transport};

impl Context<'_> {
    /// Opens a child channel on `transport`. It shares this channel's loop, options and addresses.
    #[inline]
    pub(crate) fn carry(
        &mut self,
        transport: Transport,
        initializer: Rc<dyn Fn(&mut Pipeline<'_>)>,
    ) -> Channel {
        self.pipeline.head.carry(transport, initializer)
    }

    #[inline]
    pub(crate) fn io(&mut self) -> &mut Io {
        self.pipeline.head.wiring().1
    }

    /// The number by which a signal wakes this handler.
    pub(crate) fn number(&self) -> SlotId {
        self.at
    }
}

impl Pipeline<'_> {
    #[inline]
    pub(crate) fn io(&mut self) -> &mut Io {
        self.pipeline.head.wiring().1
    }

    /// What the channel's transport keeps for its layer, if that is a `T`.
    pub(crate) fn layer<T: Any>(&mut self) -> Option<&T> {
        self.pipeline.head.wiring().0.layer()?.downcast_ref()
    }

    /// Pauses a child whose options say that it starts so.
    #[inline]
    pub(crate) fn heed_auto_read(&mut self) {
        if !self.channel().options().auto_read {
            self.pipeline.set_auto_read(false);
        }
    }
}
