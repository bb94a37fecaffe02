//! A pool of channels.
