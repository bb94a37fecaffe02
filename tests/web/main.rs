//! The web server, over HTTP/1.1 and HTTP/2.

#[macro_use]
mod client;

mod bodies;
mod examples;
mod faults;
mod files;
mod included;
mod lifecycle;
mod responses;
mod routing;
mod sessions;
mod sockets;
mod stages;
