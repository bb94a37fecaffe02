//! Lends a handler's context to its future for the length of one poll.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::pipeline::Context;

type Pointer = Option<NonNull<()>>;

/// It holds a pointer only while [`lend`](Self::lend) is on the stack and nobody is using it.
#[derive(Default)]
pub(super) struct Lease(Cell<Pointer>);

/// Puts a pointer back, even after a panic.
struct Restore<'a>(&'a Cell<Pointer>, Pointer);

impl Drop for Restore<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.set(self.1);
    }
}

impl Lease {
    #[inline]
    pub(super) fn lend<R>(&self, ctx: &mut Context<'_>, during: impl FnOnce() -> R) -> R {
        self.0.set(Some(NonNull::from(ctx).cast()));
        let _end = Restore(&self.0, None);
        during()
    }

    /// Returns `None` outside `lend`, and inside another call of this.
    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn with<R>(&self, action: impl FnOnce(&mut Context<'_>) -> R) -> Option<R> {
        let pointer = self.0.take()?;
        let _return = Restore(&self.0, Some(pointer));
        // SAFETY: a pointer is in the cell only while the `lend` that made it is further up this
        // thread's stack, where it keeps the context borrowed and does not touch it. The cell is
        // empty until `action` returns, so this is the only reference. `action` must accept any two
        // lifetimes, so it can neither keep the reference nor put shorter-lived data behind it.
        Some(action(unsafe { pointer.cast::<Context<'_>>().as_mut() }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contain;
    use crate::testing::EmbeddedChannel;

    #[test]
    fn a_context_is_there_for_one_user_at_a_time_and_only_while_it_is_lent() {
        let mut channel = EmbeddedChannel::with_handler(|ctx: &mut Context<'_>, (): ()| {
            let lease = Lease::default();
            let nested = lease.lend(ctx, || lease.with(|_| lease.with(|_| ())));
            assert!(contain::catch(|| lease.lend(ctx, || lease.with(|_| panic!()))).is_err());
            ctx.fire_read((nested, lease.with(|_| ())));
            Ok(())
        });
        channel.write_inbound(());
        assert_eq!(channel.read_inbound(), Some((Some(None::<()>), None::<()>)));
    }
}
