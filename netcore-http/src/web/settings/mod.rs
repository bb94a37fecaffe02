//! Settings from files and the environment.

mod dotenv;
mod env;

use std::fs;
use std::path::Path;
use std::time::Duration;

pub use env::Env;
use serde::{Deserialize, Deserializer, de};

use super::request::text::{self, parse_json};
use super::server::Seconds;
use super::{Config, SetupError};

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

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Duration::try_from_secs_f64(f64::deserialize(deserializer)?)
            .map(Self)
            .map_err(de::Error::custom)
    }
}

/// A file of settings, as editors save it.
fn read_text(path: &Path) -> Result<String, SetupError> {
    let bytes = fs::read(path).map_err(|cause| SetupError::file(path, cause))?;
    let text = text::decode(&bytes, None, "it").map_err(|fault| {
        let place = match fault {
            crate::web::RequestError::Encoding { offset, .. } => {
                format!(
                    "line {}",
                    1 + bytes[..offset].iter().filter(|&&byte| byte == b'\n').count()
                )
            }
            _ => "it".into(),
        };
        SetupError::content(
            path,
            format!("{place} is neither UTF-8 nor UTF-16: save the file as UTF-8"),
        )
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
