//! Calls, reconnecting, the pool, and the messages for mistakes.

mod deadlines;
mod pool;
mod promises;
mod reconnecting;
