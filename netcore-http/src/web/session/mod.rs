//! Sessions: values that are kept for a client, under an id in a cookie.

mod memory;
mod middleware;
#[cfg(feature = "redis")]
mod redis;
mod store;
mod values;

pub use memory::MemoryStore;
pub use middleware::Sessions;
pub(super) use middleware::load;
#[cfg(feature = "redis")]
pub use redis::RedisStore;
pub use store::{SessionError, SessionStore};
pub use values::Session;
