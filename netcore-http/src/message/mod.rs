//! The messages that HTTP/1 connections and HTTP/2 streams carry.

mod convert;
mod header;
mod headers;
mod part;
mod request;
mod request_fields;
mod response;
mod store;
mod target;

pub use header::{Header, HeaderIter};
pub use headers::Headers;
pub(crate) use part::Switched;
pub use part::{BodyEnd, Draining, Part};
pub use request::{Request, RequestHead};
pub use response::{InterimResponse, Response, ResponseHead};
