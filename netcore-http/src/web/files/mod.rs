//! Files on disk as responses.

mod disk;
mod error_pages;
mod favicon;
mod folder;
mod precompressed;
mod range;
mod serve;
#[cfg(feature = "web-service")]
mod single_page;
mod slices;
mod static_files;
mod validators;

pub(super) use error_pages::ErrorPages;
pub use static_files::StaticFiles;
