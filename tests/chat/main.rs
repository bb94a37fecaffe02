//! The chat room, as its members see it.

#[path = "../support/mod.rs"]
mod support;

mod browsers;
mod member;
mod servers;
mod terminals;
