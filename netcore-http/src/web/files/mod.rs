//! Files on disk as responses.

mod disk;
mod error_pages;
mod folder;
mod precompressed;
mod range;
mod serve;
mod sharing;
mod slices;
mod snapshot;
mod static_files;
mod validators;

pub(super) use error_pages::ErrorPages;
pub(super) use serve::serve_path;
pub use static_files::StaticFiles;
