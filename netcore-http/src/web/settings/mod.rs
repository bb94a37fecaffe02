//! Settings from files and the environment.

mod dotenv;
mod env;

use std::fs;
use std::path::Path;
use std::time::Duration;

pub use env::Env;
use serde::{Deserialize, Deserializer, de};

use super::SetupError;
use super::request::text;
use super::server::Seconds;

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Duration::try_from_secs_f64(f64::deserialize(deserializer)?)
            .map(Self)
            .map_err(de::Error::custom)
    }
}

/// A file of settings, as editors save it.
pub(super) fn read_text(path: &Path) -> Result<String, SetupError> {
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
