//! What can be wrong with an application or its configuration.

use std::io;
use std::path::{Path, PathBuf};

/// A fault in the program or its configuration, found at start-up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum SetupError {
    /// A pattern cannot be read.
    #[error("malformed pattern {pattern:?}: {cause}")]
    #[non_exhaustive]
    Pattern { pattern: String, cause: &'static str },

    /// An earlier route takes the requests that this one is for.
    #[error("duplicate route {route}: {earlier} already answers it")]
    #[non_exhaustive]
    DuplicateRoute { route: String, earlier: String },

    /// A file or a folder cannot be used.
    #[error("cannot use {}: {cause}", path.display())]
    #[non_exhaustive]
    File { path: PathBuf, cause: io::Error },

    /// An option or a variable is missing, or has a value that cannot work.
    #[error("bad setting {name}: {cause}")]
    #[non_exhaustive]
    Setting { name: String, cause: String },
}

impl SetupError {
    /// A fault in the setting called `name`, for [`Middleware::check`](crate::web::Middleware::check).
    pub fn setting(name: &str, cause: impl ToString) -> Self {
        Self::Setting { name: name.into(), cause: cause.to_string() }
    }

    pub(in crate::web) fn file(path: &Path, cause: io::Error) -> Self {
        Self::File { path: path.into(), cause }
    }

    pub(in crate::web) fn content(path: &Path, cause: impl ToString) -> Self {
        Self::file(path, io::Error::new(io::ErrorKind::InvalidData, cause.to_string()))
    }
}

impl From<SetupError> for netcore::Error {
    fn from(error: SetupError) -> Self {
        Self::other(error)
    }
}
