//! The web server as a real service: errors, proxies, the included middleware, tower, a database.

#[macro_use]
#[allow(dead_code, reason = "the web server's own tests use the rest")]
#[path = "../web/client.rs"]
mod client;

mod conversations;
mod errors;
mod fallbacks;
mod forwarded;
mod grpc;
mod layers;
mod limits;
mod logs;
mod mounts;
mod nginx;
mod postgres;
#[path = "../http3/quinn_peer.rs"]
mod quinn_peer;
mod secret_cookies;
mod todos;
