//! Sessions in Redis.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use netcore::task::BlockingPool;
use parking_lot::Mutex;
use redis::{Client, Cmd, Connection, FromRedisValue, RedisResult};

use super::{SessionError, SessionStore};
use crate::web::SetupError;

const CONNECTIONS: usize = 16;
const WAITING_COMMANDS: usize = 4096;

/// Keeps sessions in Redis 6.2 or later, so that servers can share them and be restarted.
///
/// It connects on first use, with up to 16 connections on threads of its own. While Redis is down,
/// requests that need a session get 503, and each tries to connect again.
#[derive(Clone)]
#[must_use]
pub struct RedisStore {
    client: Client,
    idle: Arc<Mutex<Vec<Connection>>>,
    pool: BlockingPool,
    prefix: String,
    timeout: Duration,
}

impl RedisStore {
    /// A store at a URL such as `redis://:password@127.0.0.1:6379/0`.
    ///
    /// # Errors
    /// If the URL is malformed.
    pub fn new(url: &str) -> Result<Self, SetupError> {
        Ok(Self {
            client: Client::open(url).map_err(|cause| SetupError::setting("Redis URL", cause))?,
            idle: Arc::default(),
            pool: BlockingPool::new(CONNECTIONS, WAITING_COMMANDS),
            prefix: "session:".into(),
            timeout: Duration::from_secs(2),
        })
    }

    /// What comes before the id in each key. The default is `session:`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefix = prefix.into();
        self
    }

    /// How long waiting for a turn, connecting and a command may each take. The default is 2 s.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = limit.max(Duration::from_millis(1));
        self
    }

    fn command(&self, name: &str, id: &str) -> Cmd {
        let mut command = redis::cmd(name);
        command.arg(format!("{}{id}", self.prefix));
        command
    }

    async fn run<T: FromRedisValue + Send + 'static>(
        &self,
        command: &Cmd,
    ) -> Result<T, SessionError> {
        let (this, command, queued) = (self.clone(), command.clone(), Instant::now());
        let job = self.pool.run(move || {
            if queued.elapsed() > this.timeout {
                return Err(SessionError::unavailable("earlier commands took too long"));
            }
            this.query(&command).map_err(SessionError::unavailable)
        });
        job.await.map_err(SessionError::unavailable)?
    }

    fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let on = |mut connection: Connection| {
            command.query(&mut connection).inspect(|_| self.idle.lock().push(connection))
        };
        let kept = self.idle.lock().pop();
        match kept.map(on) {
            // Redis may have been restarted since. Each of our commands is safe to repeat.
            Some(Err(error)) if !error.is_timeout() => self.idle.lock().clear(),
            Some(outcome) => return outcome,
            None => {}
        }
        let connection = self.client.get_connection_with_timeout(self.timeout)?;
        connection.set_read_timeout(Some(self.timeout))?;
        connection.set_write_timeout(Some(self.timeout))?;
        on(connection)
    }
}

fn millis(ttl: Duration) -> u64 {
    (ttl.min(super::middleware::MAX_EXPIRY).as_millis() as u64).max(1)
}

impl SessionStore for RedisStore {
    async fn load(&self, id: &str, ttl: Duration) -> Result<Option<Vec<u8>>, SessionError> {
        self.run(self.command("GETEX", id).arg("PX").arg(millis(ttl))).await
    }

    async fn create(&self, id: &str, record: Vec<u8>, ttl: Duration) -> Result<(), SessionError> {
        self.run(self.command("SET", id).arg(record).arg("PX").arg(millis(ttl))).await
    }

    async fn update(&self, id: &str, record: Vec<u8>, ttl: Duration) -> Result<(), SessionError> {
        self.run(self.command("SET", id).arg(record).arg("PX").arg(millis(ttl)).arg("XX")).await
    }

    async fn delete(&self, id: &str) -> Result<(), SessionError> {
        self.run(&self.command("DEL", id)).await
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore").field("prefix", &self.prefix).finish_non_exhaustive()
    }
}
