//! Tasks of a handler, conversations, and tokio.
