//! A file of a multipart form, once it is on the disk.

use std::io;
use std::path::{Path, PathBuf};

use netcore::task::blocking;
use tempfile::NamedTempFile;

use super::spool::Spool;
use crate::web::Result;

/// An uploaded file. It is deleted when this is dropped, unless it was [kept](Self::persist).
#[derive(Debug)]
pub struct UploadedFile {
    pub(super) field: String,
    pub(super) file_name: String,
    pub(super) content_type: Option<String>,
    pub(super) size: u64,
    pub(super) spool: Spool,
}

impl UploadedFile {
    /// The name of the form's field.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// The name that the client gave it, without any folders. It may be empty.
    pub fn file_name(&self) -> &str {
        &self.file_name
    }

    /// The type that the client gave it.
    pub fn content_type(&self) -> Option<&str> {
        self.content_type.as_deref()
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The temporary file.
    pub fn path(&self) -> &Path {
        self.spool.path()
    }

    /// Moves it to `path`, in place of any file there. Across file systems it is copied.
    ///
    /// # Errors
    /// The disk's own.
    pub async fn persist(self, path: impl Into<PathBuf>) -> Result<()> {
        let (Some(file), path) = (self.spool.into_file(), path.into()) else { return Ok(()) };
        let moved = blocking(move || match file.persist(&path) {
            Err(failed) if failed.error.kind() == io::ErrorKind::CrossesDevices => {
                let copy = NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
                std::fs::copy(&failed.path, &copy)?;
                copy.persist(&path).map(drop).map_err(|failed| failed.error)
            }
            other => other.map_err(|failed| failed.error),
        });
        Ok(moved.await??)
    }
}
