//! Sessions in Redis.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

use netcore::EventLoop;
use netcore::task::{BlockingPool, timeout};
use parking_lot::Mutex;
use redis::{Client, Cmd, Connection, FromRedisValue, IntoConnectionInfo, RedisError, RedisResult};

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
    /// With the feature `tls`, `rediss://` connects over TLS. It trusts the system's roots, or
    /// those in the file that the variable `SSL_CERT_FILE` names.
    ///
    /// # Errors
    /// If the URL is malformed.
    pub fn new(url: &str) -> Result<Self, SetupError> {
        let bad = |cause: RedisError| SetupError::setting("Redis URL", cause);
        let info = url.trim().into_connection_info().map_err(|cause| {
            if !cfg!(feature = "tls") && url.trim().starts_with("rediss:") {
                return SetupError::setting(
                    "Redis URL",
                    "TLS needs netcore-http's feature \"tls\"",
                );
            }
            bad(cause)
        })?;
        // Introducing the library would be two more answers to wait for on each new connection.
        let settings = info.redis_settings().clone().set_skip_set_lib_name();
        Ok(Self {
            client: Client::open(info.set_redis_settings(settings)).map_err(bad)?,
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

    /// How long a command may take, with its wait for a turn and any connecting. The default is 2 s.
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
        let (this, command, start) = (self.clone(), command.clone(), Instant::now());
        let job = self.pool.run(move || this.query(&command, start));
        // A socket's own timeouts count each read apart, and leave out the look-up of a name.
        let outcome = match EventLoop::current() {
            Some(_) => timeout(self.timeout, job).await.unwrap_or_else(|_| Ok(Err(timed_out()))),
            None => job.await,
        };
        outcome.map_err(SessionError::unavailable)?.map_err(|error| {
            if !error.is_timeout() {
                return SessionError::unavailable(error);
            }
            // After a failover the others are as silent, and each would cost a request.
            self.idle.lock().clear();
            SessionError::unavailable(format!("Redis timed out after {:?}", self.timeout))
        })
    }

    /// It blocks, and begins no step once the time is over.
    fn query<T: FromRedisValue>(&self, command: &Cmd, start: Instant) -> RedisResult<T> {
        let time_left = || {
            let left = self.timeout.saturating_sub(start.elapsed());
            if left.is_zero() { Err(timed_out()) } else { Ok(left) }
        };
        let on = |mut connection: Connection| {
            let left = Some(time_left()?);
            connection.set_read_timeout(left)?;
            connection.set_write_timeout(left)?;
            command.query(&mut connection).inspect(|_| self.idle.lock().push(connection))
        };
        time_left()?;
        let kept = self.idle.lock().pop();
        match kept.map(on) {
            // Redis may have been restarted since. Each of our commands is safe to repeat.
            Some(Err(error)) if !error.is_timeout() => self.idle.lock().clear(),
            Some(outcome) => return outcome,
            None => {}
        }
        #[cfg(feature = "tls")]
        self.choose_cryptography();
        on(self.client.get_connection_with_timeout(time_left()?)?)
    }

    /// The client takes the process's default, and rustls panics if it has several to choose from.
    #[cfg(feature = "tls")]
    #[allow(deprecated, reason = "ring is what the feature `tls` builds")]
    fn choose_cryptography(&self) {
        if matches!(self.client.get_connection_info().addr(), redis::ConnectionAddr::TcpTls { .. })
        {
            // This fails if there is a default already, which then stays.
            let _ = rustls::crypto::ring::default_provider().install_default();
        }
    }
}

fn timed_out() -> RedisError {
    io::Error::from(io::ErrorKind::TimedOut).into()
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
