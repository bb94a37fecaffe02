//! The messages that HTTP/1 connections and HTTP/2 streams carry.

mod convert;
mod headers;
mod part;
mod request;
mod response;
mod target;

pub(crate) use headers::HeaderIndex;
pub use headers::{Header, HeaderIter, Headers};
pub use part::{BodyEnd, Draining, Part};
pub use request::{Request, RequestHead};
pub use response::{InterimResponse, Response, ResponseHead};
pub(crate) use target::TargetText;
