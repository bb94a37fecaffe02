//! From a path to the routes that it matches.

mod path;
mod pattern;
mod route;
mod router;
mod table;
mod trie;
mod url;

pub(super) use path::{ENCODED_SLASH, NormalPath, encode_path};
pub(super) use pattern::{Pattern, Spans};
pub use route::Route;
pub use router::Router;
pub(super) use router::{Entry, Methods, routing_methods};
pub(super) use table::{Captures, Table};
pub use url::{UrlBuilder, UrlError};
