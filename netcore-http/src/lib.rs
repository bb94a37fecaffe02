//! HTTP/1.1, WebSocket and a web server as netcore pipelines.
