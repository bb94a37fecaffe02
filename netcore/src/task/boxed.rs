//! A boxed future that costs no call of the allocator.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use crate::recycle;

/// A future of any type, as `Pin<Box<dyn Future>>` is, for a protocol that starts one for each
/// message. Up to 512 bytes, it takes the memory of one that its thread has dropped.
///
/// ```
/// use netcore::__private::BoxedFuture;
///
/// fn answer(is_quick: bool) -> BoxedFuture<'static, u32> {
///     if is_quick { BoxedFuture::new(async { 1 }) } else { BoxedFuture::new(std::future::pending()) }
/// }
/// ```
#[must_use = "a future does nothing unless it is polled"]
pub struct BoxedFuture<'a, T>(Option<Pin<Box<dyn Future<Output = T> + 'a>>>);

impl<'a, T> BoxedFuture<'a, T> {
    /// Boxes `future`.
    #[inline]
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self(Some(Box::into_pin(recycle::boxed(future))))
    }
}

impl<T> Future for BoxedFuture<'_, T> {
    type Output = T;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        self.0.as_mut().expect("it is empty only while it is dropped").as_mut().poll(cx)
    }
}

impl<T> Drop for BoxedFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(future) = self.0.take() {
            recycle::discard_pinned(future);
        }
    }
}

impl<T> fmt::Debug for BoxedFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoxedFuture").finish_non_exhaustive()
    }
}
