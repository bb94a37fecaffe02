//! Handlers for types that no message has.

use std::any::{Any, TypeId, type_name};

use super::Mistake;

/// `H` takes messages of type `T`. For any sound `T`, this compiles to nothing.
#[inline]
pub(crate) fn check_message_type<T: Any, H>() {
    if TypeId::of::<T>() == TypeId::of::<&str>() {
        never_called(type_name::<H>(), "&str", "String");
    } else if TypeId::of::<T>() == TypeId::of::<&[u8]>() {
        never_called(type_name::<H>(), "&[u8]", "Bytes");
    }
}

#[cold]
fn never_called(handler: &'static str, taken: &'static str, sent: &'static str) {
    Mistake::report("borrowed message", (handler, taken), || {
        Mistake::new(
            format!("the handler {handler} is never called: a `{taken}` travels as `{sent}`"),
            format!("take `{sent}` in place of `{taken}`"),
        )
    });
}
