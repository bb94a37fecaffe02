//! HTTP/2 and HPACK as netcore pipelines.
