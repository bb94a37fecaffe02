//! The web server, over HTTP/1.1, HTTP/2 and HTTP/3.

#[macro_use]
mod client;

mod bodies;
mod caching;
mod content;
mod env;
mod examples;
mod faults;
mod files;
mod freshness;
mod guards;
mod included;
mod lifecycle;
mod proxies;
#[path = "../http3/quinn_peer.rs"]
mod quinn_peer;
mod redis_store;
mod responses;
mod routing;
mod sessions;
mod settings;
mod sockets;
mod stages;
mod xml;
