//! Noticing a codec that stands on the wrong side of the [`StringCodec`], where messages pass it by.

use std::any::{Any, TypeId};

use bytes::Bytes;

use super::StringCodec;
use crate::message::Message;
use crate::mistake::Mistake;
use crate::pipeline::Context;

/// Looks at the pipeline once, when the first message of the other type passes by.
#[derive(Default)]
pub(super) struct OrderCheck {
    is_done: bool,
}

impl OrderCheck {
    /// `message` passes a codec that takes `T`.
    #[inline]
    pub(super) fn passed_by<T: Any>(&mut self, ctx: &mut Context<'_>, message: &Message) {
        if self.is_done {
            return;
        }
        if TypeId::of::<T>() == TypeId::of::<String>() && message.is::<Bytes>() {
            self.look(ctx, Side::After);
        } else if TypeId::of::<T>() == TypeId::of::<Bytes>() && message.is::<String>() {
            self.look(ctx, Side::Before);
        }
    }

    /// It is a mistake if the `StringCodec` is on the `wrong` side of this codec.
    #[cold]
    fn look(&mut self, ctx: &mut Context<'_>, wrong: Side) {
        self.is_done = true;
        let own = ctx.name().to_owned();
        let pipeline = ctx.pipeline();
        let Some(text) = pipeline.name_of::<StringCodec>() else { return };
        let first = pipeline.names().find(|name| *name == own || *name == text);
        if (first == Some(text)) != (wrong == Side::Before) {
            return;
        }
        Mistake::report("order of codecs", (&own, text), || {
            let (what, place) = match wrong {
                Side::After => ("takes strings, but gets them as bytes, from", "after"),
                Side::Before => ("takes bytes, but is passed by as strings, because of", "before"),
            };
            Mistake::new(
                format!("the handler {own:?} {what} the StringCodec {text:?}"),
                format!("add {own:?} {place} {text:?}"),
            )
            .among(pipeline.names())
        });
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Before,
    After,
}
