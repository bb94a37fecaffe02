//! Event loops, pipelines, transports and groups.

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
