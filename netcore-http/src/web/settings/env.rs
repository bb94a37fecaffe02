//! Settings from a `.env` file and the environment.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::path::Path;
use std::str::FromStr;
use std::{env, io};

use super::{dotenv, read_text};
use crate::web::SetupError;

/// Typed settings, from a `.env` file and then the process's environment, which wins.
///
/// The file may have a byte-order mark, UTF-16, any line ends, comments, `export`, quotes and
/// stray spaces. Except between single quotes, `${NAME}` is replaced, as are Compose's
/// `${NAME:-default}`, `${NAME:+other}` and `${NAME:?error}`, with or without the colon. Any other
/// `$` is kept. Between double quotes, a backslash escapes as in C.
///
/// ```
/// use netcore_http::web::Env;
///
/// let env = Env::load()?.fork([("RETRIES", "3")]);
/// assert_eq!(env.get::<u32>("RETRIES")?, Some(3));
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Env(HashMap<String, String>);

impl Env {
    /// Reads `.env` in the current folder, if it is there, and the environment.
    ///
    /// # Errors
    /// If the file cannot be read, with the line that is at fault.
    pub fn load() -> Result<Self, SetupError> {
        match Self::from_file(".env") {
            Err(SetupError::File { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {
                Ok(Self::default().with_environment())
            }
            other => other,
        }
    }

    /// Reads the file at `path`, and the environment.
    ///
    /// # Errors
    /// As [`load`](Self::load), and if the file is not there.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, SetupError> {
        let path = path.as_ref();
        let environment = Self::default().with_environment().0;
        let values = dotenv::parse(&read_text(path)?, &environment)
            .map_err(|fault| SetupError::content(path, fault))?;
        Ok(Self(values).with_environment())
    }

    fn with_environment(mut self) -> Self {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        self.0.extend(env::vars_os().map(|(name, value)| (lossy(name), lossy(value))));
        self
    }

    /// A copy in which `overrides` win. This one stays as it is.
    #[must_use]
    pub fn fork(
        &self,
        overrides: impl IntoIterator<Item = (impl Into<String>, impl ToString)>,
    ) -> Self {
        let mut fork = self.clone();
        fork.0.extend(overrides.into_iter().map(|(name, value)| (name.into(), value.to_string())));
        fork
    }

    /// Parses the value of `name`. One that is absent or empty gives `None`.
    ///
    /// # Errors
    /// If it does not parse. The error names the variable, and not its value, which may be secret.
    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, SetupError> {
        let Some(value) = self.0.get(name).filter(|value| !value.is_empty()) else {
            return Ok(None);
        };
        // The last two are for `PORT="80 "` and for `DEBUG=True`.
        let parsed = value.parse().or_else(|_| value.trim().parse());
        let parsed =
            parsed.or_else(|cause| value.trim().to_ascii_lowercase().parse().map_err(|_| cause));
        parsed.map(Some).map_err(|cause| SetupError::setting(name, cause))
    }

    /// Like [`get`](Self::get), for a variable that must be set.
    ///
    /// # Errors
    /// If it is absent or empty, or does not parse.
    pub fn require<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, SetupError> {
        self.get(name)?.ok_or_else(|| SetupError::setting(name, "it is not set"))
    }
}

impl fmt::Debug for Env {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
