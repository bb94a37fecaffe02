//! HTTP/3 and QPACK as netcore pipelines.
