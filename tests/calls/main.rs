//! Calls, reconnecting, the pool, and the messages for mistakes.
