//! Files on disk as responses.

mod disk;
mod error_pages;
mod favicon;
mod range;
mod serve;
mod slices;
mod static_files;

pub(super) use error_pages::ErrorPages;
pub use static_files::StaticFiles;
