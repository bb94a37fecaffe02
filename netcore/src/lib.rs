//! Event loops, channels and pipelines.
