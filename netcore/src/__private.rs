//! What `netcore-http` needs of this crate beyond its API. Any release may change or remove it,
//! which is why the crates depend on exactly the same version of each other.

pub use crate::mistake::{MendForUnhandled, Mistake};
pub use crate::task::boxed::BoxedFuture;
pub use crate::task::moment::Moment;
pub use crate::testing::simulated::{fill_if_simulated, is_simulated};

/// What every `wait` does: it blocks until `future` is ready, or runs this thread's simulation.
pub fn wait_for<F: Future>(future: F) -> crate::error::Result<F::Output> {
    crate::future::block_on(future, None)
}
