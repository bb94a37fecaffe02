//! Where sessions are kept.

use std::error::Error as StdError;
use std::time::Duration;

use netcore::__private::BoxedFuture;

/// Why a session cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SessionError {
    /// The store cannot be reached, or has failed. 503.
    #[error("the session store is unavailable: {0}")]
    Unavailable(Box<dyn StdError + Send + Sync>),

    /// The record is of a format that this version does not know. It is left as it is. 503.
    #[error("the session's record has format version {0}, and only version 1 can be read")]
    UnknownVersion(u64),

    /// The session's values are over their limit, and were not saved. 500.
    #[error("the session is over its limit of {0} bytes")]
    TooLarge(usize),
}

impl SessionError {
    /// The error of a store that cannot do its work.
    pub fn unavailable(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self::Unavailable(cause.into())
    }

    pub(in crate::web) fn is_outage(&self) -> bool {
        !matches!(self, Self::TooLarge(_))
    }
}

/// Keeps records by id. Its futures run on an event loop, so they must not block, and need not be
/// `Send`. A record is opaque, and is forgotten when its time to live is over.
pub trait SessionStore: Send + Sync + 'static {
    /// The record of `id`, which now lives for another `ttl`.
    fn load(
        &self,
        id: &str,
        ttl: Duration,
    ) -> impl Future<Output = Result<Option<Vec<u8>>, SessionError>>;

    /// Keeps a record under a new id.
    fn create(
        &self,
        id: &str,
        record: Vec<u8>,
        ttl: Duration,
    ) -> impl Future<Output = Result<(), SessionError>>;

    /// Replaces the record of `id` only if it is still there, so that a slow request cannot bring
    /// back a session that was ended.
    fn update(
        &self,
        id: &str,
        record: Vec<u8>,
        ttl: Duration,
    ) -> impl Future<Output = Result<(), SessionError>>;

    /// Forgets `id`.
    fn delete(&self, id: &str) -> impl Future<Output = Result<(), SessionError>>;
}

pub(super) enum Operation {
    Load,
    Create(Vec<u8>),
    Update(Vec<u8>),
    Delete,
}

type Outcome = Result<Option<Vec<u8>>, SessionError>;

/// A store with its type erased.
pub(super) trait AnyStore: Send + Sync {
    fn apply<'a>(
        &'a self,
        operation: Operation,
        id: &'a str,
        ttl: Duration,
    ) -> BoxedFuture<'a, Outcome>;
}

impl<S: SessionStore> AnyStore for S {
    fn apply<'a>(
        &'a self,
        operation: Operation,
        id: &'a str,
        ttl: Duration,
    ) -> BoxedFuture<'a, Outcome> {
        BoxedFuture::new(async move {
            match operation {
                Operation::Load => return self.load(id, ttl).await,
                Operation::Create(record) => self.create(id, record, ttl).await?,
                Operation::Update(record) => self.update(id, record, ttl).await?,
                Operation::Delete => self.delete(id).await?,
            }
            Ok(None)
        })
    }
}
