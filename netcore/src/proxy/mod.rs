//! Connecting through a proxy.
