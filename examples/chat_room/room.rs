//! Who is in the room, and how a line reaches them.

use std::collections::{BTreeMap, HashMap};
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use netcore::{Bytes, Channel, ChannelGroup, ChannelId, Message};
use netcore_http::websocket::Broadcast;
use parking_lot::Mutex;

const LINK_LOST: &str = "* the link to the other servers is down; only members here can hear you";
const LINK_BACK: &str = "* the link to the other servers is up";
/// Another server's members are forgotten when it has been silent for this long.
const SERVER_SILENCE: Duration = Duration::from_secs(5);

/// How a member is connected.
#[derive(Clone, Copy)]
pub enum Door {
    Terminal,
    Browser,
}

impl Door {
    /// One line, as this door's members receive it.
    pub fn encode(self, line: &str) -> Message {
        match self {
            Self::Terminal => Message::new(format!("{line}\n").into_bytes()),
            Self::Browser => Message::new(Broadcast::text(line)),
        }
    }
}

pub struct Room {
    terminals: ChannelGroup,
    browsers: ChannelGroup,
    /// Lines for the other servers, if there are any.
    outbox: Option<SyncSender<String>>,
    /// Held while a line is announced, so that everyone here sees the same order.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    names: BTreeMap<ChannelId, String>,
    elsewhere: HashMap<String, (Instant, Vec<String>)>,
    link_lost: bool,
}

impl Room {
    pub fn new(outbox: Option<SyncSender<String>>) -> Self {
        let (terminals, browsers) = (ChannelGroup::new("terminals"), ChannelGroup::new("browsers"));
        Self { terminals, browsers, outbox, state: Mutex::default() }
    }

    pub fn join(&self, channel: &Channel, door: Door, name: &str) {
        let mut state = self.state.lock();
        match door {
            Door::Terminal => self.terminals.add(channel),
            Door::Browser => self.browsers.add(channel),
        };
        state.names.insert(channel.id(), name.to_owned());
        self.announce_everywhere(format!("* {name} joined"));
        if state.link_lost {
            channel.write_and_flush(door.encode(LINK_LOST));
        }
    }

    pub fn leave(&self, id: ChannelId) {
        let mut state = self.state.lock();
        if let Some(name) = state.names.remove(&id) {
            self.announce_everywhere(format!("* {name} left"));
        }
    }

    /// Returns false if the link is up but too far behind to carry the line.
    pub fn say(&self, name: &str, text: &str) -> bool {
        let state = self.state.lock();
        self.announce_everywhere(format!("[{name}]: {text}")) || state.link_lost
    }

    fn announce_everywhere(&self, line: String) -> bool {
        self.announce_here(&line);
        self.outbox.as_ref().is_none_or(|outbox| outbox.try_send(line).is_ok())
    }

    /// The line is encoded once for each door, and its members share those bytes.
    fn announce_here(&self, line: &str) {
        self.terminals.write_and_flush(Bytes::from(format!("{line}\n")));
        if !self.browsers.is_empty() {
            self.browsers.write_and_flush(Broadcast::text(line));
        }
    }

    pub fn names_here(&self) -> Vec<String> {
        self.state.lock().names.values().cloned().collect()
    }

    /// The members of every server.
    pub fn names(&self) -> Vec<String> {
        let state = self.state.lock();
        let elsewhere = state.elsewhere.values().flat_map(|(_, names)| names);
        let mut names: Vec<_> = state.names.values().chain(elsewhere).cloned().collect();
        names.sort_by_cached_key(|name| name.to_lowercase());
        names
    }

    /// Takes what another server has published.
    pub fn hear(&self, server: String, names: Vec<String>, lines: &[String]) {
        let mut state = self.state.lock();
        state.elsewhere.insert(server, (Instant::now(), names));
        lines.iter().for_each(|line| self.announce_here(&printable(line)));
    }

    pub fn forget_silent_servers(&self) {
        self.state.lock().elsewhere.retain(|_, (heard, _)| heard.elapsed() < SERVER_SILENCE);
    }

    /// Tells the members when the link changes, and returns whether it did.
    pub fn set_link(&self, up: bool) -> bool {
        let mut state = self.state.lock();
        let changed = std::mem::replace(&mut state.link_lost, !up) == up;
        if changed {
            state.elsewhere.clear();
            self.announce_here(if up { LINK_BACK } else { LINK_LOST });
        }
        changed
    }
}

/// Keeps what one member types from steering another's terminal, or from turning a line around.
pub fn printable(line: &str) -> String {
    let steers = |c: char| {
        c.is_control() && c != '\t'
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    line.replace(steers, "\u{fffd}")
}
