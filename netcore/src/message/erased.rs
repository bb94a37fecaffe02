//! A boxed value of any type, as `Box<dyn Any + Send>` is, whose type is read with no call.

#![allow(unsafe_code, reason = "a message's type is asked at every handler that it passes")]

use std::any::{Any, TypeId, type_name};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::recycle;

struct Kind {
    id: TypeId,
    name: fn() -> &'static str,
    discard: unsafe fn(NonNull<()>),
}

pub(super) struct Erased {
    /// A leaked box of the type that `kind` describes.
    value: NonNull<()>,
    kind: &'static Kind,
    owns: PhantomData<Box<dyn Any + Send>>,
}

// SAFETY: `new` takes only values that are `Send`.
unsafe impl Send for Erased {}

impl Erased {
    #[inline]
    pub(super) fn new<T: Any + Send>(value: T) -> Self {
        let kind = const {
            &Kind {
                id: TypeId::of::<T>(),
                name: type_name::<T>,
                discard: |value| {
                    // SAFETY: only `drop` calls this, once, with the box of this `T`.
                    recycle::discard(unsafe { Box::from_raw(value.cast::<T>().as_ptr()) });
                },
            }
        };
        Self {
            value: NonNull::from(Box::leak(recycle::boxed(value))).cast(),
            kind,
            owns: PhantomData,
        }
    }

    pub(super) fn type_name(&self) -> &'static str {
        (self.kind.name)()
    }

    #[inline]
    pub(super) fn get<T: Any>(&self) -> Option<&T> {
        // SAFETY: it is a `T`, which we own.
        (self.kind.id == TypeId::of::<T>()).then(|| unsafe { self.value.cast().as_ref() })
    }

    #[inline]
    pub(super) fn get_mut<T: Any>(&mut self) -> Option<&mut T> {
        // SAFETY: it is a `T`, which we own.
        (self.kind.id == TypeId::of::<T>()).then(|| unsafe { self.value.cast().as_mut() })
    }

    #[inline]
    pub(super) fn take<T: Any>(self) -> Result<T, Self> {
        if self.kind.id != TypeId::of::<T>() {
            return Err(self);
        }
        let value = ManuallyDrop::new(self).value.cast::<T>();
        // SAFETY: it is the box of a `T`, which will not be dropped now.
        Ok(recycle::unbox(unsafe { Box::from_raw(value.as_ptr()) }))
    }
}

impl Drop for Erased {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the function was made for this value, which is not used again.
        unsafe { (self.kind.discard)(self.value) }
    }
}
