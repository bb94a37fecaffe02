//! Whole systems in simulated time: the simulation itself, and seeded scenarios under random faults.

mod chat;
mod farewell;
mod hosts;
mod network;
mod over;
mod repeatability;
mod scenario;
mod silence;
mod transfer;
mod web;

// The chat room's own modules, which find each other at the root.
#[path = "../../examples/chat_room/browser.rs"]
mod browser;
#[path = "../../examples/chat_room/member.rs"]
mod member;
#[allow(dead_code, reason = "the scenario has no link to other servers")]
#[path = "../../examples/chat_room/room.rs"]
mod room;

const MAX_LINE_BYTES: usize = 8192;
