//! Calls, reconnecting, the pool, and the messages for mistakes.

mod compiler;
mod deadlines;
mod mistakes;
mod pool;
mod promises;
mod reconnecting;
