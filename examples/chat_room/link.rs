//! Joins several servers into one room, through Redis's publish and subscribe.
//!
//! Redis's client blocks, so it has two threads of its own, and no loop ever waits for it.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::thread;
use std::time::Duration;

use redis::{Client, Connection, RedisResult};

use crate::room::Room;

/// How many lines may wait for Redis.
pub const OUTBOX_LINES: usize = 4096;

const TOPIC: &str = "netcore:chat";
/// Each server publishes at least this often, so a subscriber can tell silence from a dead link.
const HEARTBEAT: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_millis(500);

/// What a server publishes.
#[derive(serde::Serialize, serde::Deserialize)]
struct Bulletin {
    server: String,
    members: Vec<String>,
    lines: Vec<String>,
}

#[derive(Clone)]
pub struct Link {
    redis: Client,
    server: String,
    room: Arc<Room>,
}

impl Link {
    pub fn start(redis: Client, room: Arc<Room>, outbox: Receiver<String>) {
        let link = Self { redis, server: uuid::Uuid::new_v4().to_string(), room };
        let publisher = link.clone();
        thread::spawn(move || publisher.publish(&outbox));
        thread::spawn(move || link.stay_subscribed());
    }

    fn connect(&self) -> RedisResult<Connection> {
        let connection = self.redis.get_connection_with_timeout(TIMEOUT)?;
        connection.set_read_timeout(Some(TIMEOUT))?;
        connection.set_write_timeout(Some(TIMEOUT))?;
        Ok(connection)
    }

    fn publish(&self, outbox: &Receiver<String>) {
        let mut connection = None;
        loop {
            let first = outbox.recv_timeout(HEARTBEAT);
            let lines = first.into_iter().chain(outbox.try_iter().take(OUTBOX_LINES)).collect();
            let bulletin =
                Bulletin { server: self.server.clone(), members: self.room.names_here(), lines };
            let json = serde_json::to_vec(&bulletin).expect("strings serialize");
            let send = |mut connection: Connection| {
                redis::cmd("PUBLISH")
                    .arg(TOPIC)
                    .arg(&json)
                    .exec(&mut connection)
                    .map(|()| connection)
            };
            // A connection from before a restart fails once. If a new one fails too, the lines
            // stay here, and the subscriber tells the members.
            connection = match connection.map(send) {
                Some(Ok(same)) => Some(same),
                Some(Err(error)) if error.is_timeout() => None,
                _ => self.connect().and_then(send).ok(),
            };
            self.room.forget_silent_servers();
        }
    }

    fn stay_subscribed(&self) {
        loop {
            let Err(error) = self.subscribe();
            if self.room.set_link(false) {
                tracing::warn!(%error, "no link to Redis; trying again until there is");
            }
            thread::sleep(RETRY_DELAY);
        }
    }

    fn subscribe(&self) -> RedisResult<Infallible> {
        let mut connection = self.connect()?;
        let mut topic = connection.as_pubsub();
        topic.subscribe(TOPIC)?;
        loop {
            let message = topic.get_message()?;
            match serde_json::from_slice(message.get_payload_bytes()) {
                // Hearing itself proves the link in both directions.
                Ok(Bulletin { server, .. }) if server == self.server => {
                    _ = self.room.set_link(true)
                }
                Ok(Bulletin { server, members, lines }) => self.room.hear(server, members, &lines),
                Err(error) => {
                    tracing::warn!(%error, "ignoring a message on {TOPIC} that is no bulletin")
                }
            }
        }
    }
}
