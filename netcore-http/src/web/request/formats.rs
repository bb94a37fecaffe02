//! Answering in the format that a request asks for.

use serde_core::Serialize;

use super::Request;
use crate::web::{IntoResponse, Response, Result, negotiation};

/// # Negotiation
impl Request {
    /// The one of `offers` that the client wants, for a handler with a branch for each.
    ///
    /// ```
    /// use netcore_http::web::{Request, Response, Result};
    ///
    /// async fn answer(request: Request) -> Result<Response> {
    ///     Ok(match request.negotiate_type(&["text/html", "application/json"])? {
    ///         "text/html" => Response::html("<p>42</p>"),
    ///         _ => Response::json(&42),
    ///     })
    /// }
    /// ```
    ///
    /// # Errors
    /// 406 if it wants none of them.
    pub fn negotiate_type<'a>(&self, offers: &[&'a str]) -> Result<&'a str> {
        negotiation::choose(self, offers)
    }

    /// `value` in the type that the client wants: JSON, XML (with the feature `web-xml`), any
    /// `application/vnd.*+json`, or one that has a [serializer](crate::web::Negotiation::serializer). If it
    /// wants none of them, 406.
    pub fn negotiate(&self, value: &(impl Serialize + ?Sized)) -> Response {
        negotiation::serialize(self, value).into_response()
    }
}
