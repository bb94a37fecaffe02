//! Event loops, pipelines, transports and groups.

mod bootstraps;
mod children;
mod dispatch;
mod echo_example;
mod endings;
mod flow;
mod groups;
mod lent_reads;
mod loops;
mod probe;
mod random_edits;
mod shutdowns;
mod socket_faults;
mod socket_options;
mod splicing;
mod transports;
mod udp;
