//! A configuration from a file or the environment.

use std::path::Path;

use super::{Config, SetupError};
use crate::web::request::text::parse_json;
use crate::web::settings::{Env, read_text};

impl Config {
    /// Reads a JSON file.
    ///
    /// # Errors
    /// If it cannot be read, with the key and the line that are at fault.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, SetupError> {
        let path = path.as_ref();
        parse_json(&read_text(path)?).map_err(|cause| SetupError::content(path, cause))
    }

    /// Takes `PORT`, `WEB_HOST` and `WEB_WORKERS` from `env`, where they are set.
    ///
    /// # Errors
    /// If one does not parse.
    pub fn with_env(mut self, env: &Env) -> Result<Self, SetupError> {
        self.port = env.get("PORT")?.unwrap_or(self.port);
        self.host = env.get("WEB_HOST")?.unwrap_or(self.host);
        self.workers = env.get("WEB_WORKERS")?.unwrap_or(self.workers);
        Ok(self)
    }
}
