//! Files on disk as responses.

pub(super) mod disk;
mod error_pages;
mod range;
mod serve;
mod static_files;

pub(super) use error_pages::ErrorPages;
pub use static_files::StaticFiles;
