//! Event loops, pipelines, transports and groups.

#[path = "../tls/authority.rs"]
#[allow(dead_code, reason = "the TLS tests use the rest")]
mod authority;
#[path = "../support/mod.rs"]
mod support;

mod bootstraps;
mod children;
mod dispatch;
mod echo_example;
mod flow;
mod groups;
mod loops;
mod probe;
mod random_edits;
mod socket_faults;
mod transports;
mod udp;
