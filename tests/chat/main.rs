//! The chat room, as its members see it.

mod browsers;
mod member;
mod servers;
mod telnet;
mod terminals;
