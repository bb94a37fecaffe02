//! The opaque value that travels through a pipeline.

mod erased;

use std::any::{Any, TypeId};
use std::fmt;

use bytes::{Bytes, BytesMut};

use self::erased::Erased;

/// Anything that travels through a pipeline: bytes, unboxed, or any other `Send` value.
///
/// Methods that take a message accept the plain value, so most code never names this type.
/// [`Bytes`], [`BytesMut`], `Vec<u8>` and `&'static [u8]` are all the same message, "bytes",
/// and can be taken out as any of the first three. A `&'static str` becomes a [`String`].
/// A byte-string literal is an array, so write `&b"text"[..]`.
///
/// ```
/// use netcore::{Bytes, Message};
///
/// let message = Message::new(vec![1u8, 2, 3]);
/// let message = message.downcast::<String>().unwrap_err();
/// assert_eq!(message.downcast::<Bytes>().unwrap(), [1, 2, 3][..]);
/// ```
pub struct Message(Repr);

enum Repr {
    Bytes(Bytes),
    Boxed { value: Erased, size: usize },
}

/// Returns `value` as a `To` if that is its type. The optimizer decides it at compile time.
#[inline(always)]
fn cast<From: Any, To: Any>(value: From) -> Result<To, From> {
    let mut slot = Some(value);
    match (&mut slot as &mut dyn Any).downcast_mut::<Option<To>>().and_then(Option::take) {
        Some(same) => Ok(same),
        None => Err(slot.expect("only a successful cast empties the slot")),
    }
}

#[inline]
fn same<A: Any, B: Any>() -> bool {
    TypeId::of::<A>() == TypeId::of::<B>()
}

impl Message {
    /// Wraps a value. A `Message` is returned as it is.
    #[inline(always)]
    pub fn new<T: Any + Send>(value: T) -> Self {
        // Decided first, so that a large value is not moved through every attempt below.
        let is_bytes = same::<T, Bytes>()
            || same::<T, BytesMut>()
            || same::<T, Vec<u8>>()
            || same::<T, &[u8]>();
        if !(is_bytes || same::<T, Self>() || same::<T, String>() || same::<T, &str>()) {
            return Self(Repr::Boxed { value: Erased::new(value), size: size_of::<T>() });
        }
        let known = cast(value)
            .or_else(|value| cast(value).map(Self::bytes))
            .or_else(|value| cast(value).map(BytesMut::freeze).map(Self::bytes))
            .or_else(|value| cast::<_, Vec<u8>>(value).map(Bytes::from).map(Self::bytes))
            .or_else(|value| cast(value).map(Bytes::from_static).map(Self::bytes))
            .or_else(|value| cast(value).map(Self::text))
            .or_else(|value| cast::<_, &str>(value).map(String::from).map(Self::text));
        known.ok().expect("the type was checked")
    }

    #[inline]
    fn bytes(bytes: Bytes) -> Self {
        Self(Repr::Bytes(bytes))
    }

    fn text(text: String) -> Self {
        Self(Repr::Boxed { size: text.len(), value: Erased::new(text) })
    }

    /// States how much memory the message holds, so that it counts toward a channel's
    /// writability while it waits unencoded: on its way from another thread, or in a child
    /// channel. Bytes always count as their length.
    #[must_use]
    #[inline]
    pub fn with_size(mut self, bytes: usize) -> Self {
        if let Repr::Boxed { size, .. } = &mut self.0 {
            *size = bytes;
        }
        self
    }

    /// The length of bytes or a string, or what [`with_size`](Self::with_size) stated, or else
    /// the size of the value's type.
    #[inline]
    pub fn size(&self) -> usize {
        match &self.0 {
            Repr::Bytes(bytes) => bytes.len(),
            Repr::Boxed { size, .. } => *size,
        }
    }

    /// Whether [`downcast::<T>`](Self::downcast) would succeed.
    #[inline]
    pub fn is<T: Any>(&self) -> bool {
        same::<T, Self>()
            || match &self.0 {
                Repr::Bytes(_) => {
                    same::<T, Bytes>() || same::<T, BytesMut>() || same::<T, Vec<u8>>()
                }
                Repr::Boxed { value, .. } => value.get::<T>().is_some(),
            }
    }

    /// Takes the value out if it is a `T`.
    ///
    /// # Errors
    /// Gives the message back if it is not, ready to be passed on.
    #[inline(always)]
    pub fn downcast<T: Any>(self) -> Result<T, Self> {
        if same::<T, Self>() || !self.is::<T>() {
            return cast(self);
        } else if let Repr::Boxed { value, .. } = self.0 {
            return Ok(value.take().ok().expect("the type was checked"));
        }
        let value = match self.0 {
            Repr::Bytes(bytes) if same::<T, BytesMut>() => cast(BytesMut::from(bytes)).ok(),
            Repr::Bytes(bytes) if same::<T, Vec<u8>>() => cast(Vec::from(bytes)).ok(),
            Repr::Bytes(bytes) => cast(bytes).ok(),
            Repr::Boxed { .. } => None,
        };
        Ok(value.expect("the type was checked"))
    }

    /// Borrows the value if it is a `T`. Bytes are borrowed as [`Bytes`].
    #[inline]
    pub fn downcast_ref<T: Any>(&self) -> Option<&T> {
        match &self.0 {
            Repr::Bytes(bytes) => (bytes as &dyn Any).downcast_ref(),
            Repr::Boxed { value, .. } => value.get(),
        }
    }

    /// Borrows the value mutably if it is a `T`, to change it without boxing it again.
    #[inline]
    pub fn downcast_mut<T: Any>(&mut self) -> Option<&mut T> {
        match &mut self.0 {
            Repr::Bytes(bytes) => (bytes as &mut dyn Any).downcast_mut(),
            Repr::Boxed { value, .. } => value.get_mut(),
        }
    }

    /// The name of the value's type, for logs and errors.
    pub fn type_name(&self) -> &'static str {
        match &self.0 {
            Repr::Bytes(_) => "Bytes",
            Repr::Boxed { value, .. } => value.type_name(),
        }
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Message({}, {} B)", self.type_name(), self.size())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_bytes_is_the_same_message() {
        let spellings = [
            Message::new(Bytes::from("ab")),
            Message::new(BytesMut::from("ab")),
            Message::new(b"ab".to_vec()),
            Message::new(&b"ab"[..]),
            Message::new(Message::new(Bytes::from("ab"))),
        ];
        for message in spellings {
            assert_eq!(message.size(), 2);
            assert_eq!(message.downcast::<Vec<u8>>().unwrap(), b"ab");
        }
    }

    #[test]
    fn a_failed_downcast_gives_the_message_back() {
        let message = Message::new("text").downcast::<Bytes>().unwrap_err();
        assert_eq!(message.type_name(), "alloc::string::String");
        assert_eq!(message.downcast::<String>().unwrap(), "text");
    }

    #[test]
    fn a_stated_size_replaces_that_of_the_type() {
        assert_eq!(Message::new(7u32).size(), 4);
        assert_eq!(Message::new(7u32).with_size(900).size(), 900);
    }
}
