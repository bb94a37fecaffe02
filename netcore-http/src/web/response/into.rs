//! What a handler may return.

use bytes::Bytes;
use http::StatusCode;
use serde_core::Serialize;

use super::{Body, Failure, Handling, Response, TEXT};
use crate::web::{Error, Result};

/// Anything that becomes a [`Response`].
///
/// | Value | Response |
/// |---|---|
/// | `&'static str`, `String` | `text/plain` |
/// | [`Html`], [`Json`] | `text/html`, `application/json` |
/// | `Bytes`, `Vec<u8>`, `&'static [u8]` | `application/octet-stream` |
/// | `()`, `StatusCode` | Empty, with 200 or that status |
/// | `(StatusCode, T)` | That of `T`, with the status |
/// | `Option<T>` | That of `T`, or 404 |
/// | [`Result<T>`](Result) | That of `T`, or of the [`Error`]; see [`fallible`](crate::web::fallible) for other errors |
#[diagnostic::on_unimplemented(
    message = "a handler cannot return `{Self}`, because it does not become a response",
    label = "this gives `{Self}`",
    note = "return text, `Html(page)`, `Json(value)`, bytes, a `StatusCode` or a `Response`",
    note = "a handler that can fail returns `netcore_http::web::Result<T>`: `?` converts any error",
    note = "for a `Result` with another error type, add the route as `.get(path, fallible(handler))`"
)]
pub trait IntoResponse {
    /// The response.
    fn into_response(self) -> Response;
}

/// A value to be sent as JSON.
#[derive(Clone, Copy, Debug)]
pub struct Json<T>(pub T);

/// A page to be sent as HTML: the string that any template crate gives.
#[derive(Clone, Copy, Debug)]
pub struct Html<T>(pub T);

macro_rules! conversions {
    ($([$($generics:tt)*] $source:ty => |$value:pat_param| $response:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> IntoResponse for $source {
            #[inline]
            fn into_response(self) -> Response {
                let $value = self;
                $response
            }
        }
    )*};
}

conversions! {
    [] Response => |response| response;
    [] &'static str => |text| Response::of(Body::Bytes(text.into()), TEXT);
    [] String => |text| Response::text(text);
    [] Bytes => |bytes| Response::bytes(bytes);
    [] Vec<u8> => |bytes| Response::bytes(bytes);
    [] &'static [u8] => |bytes| Response::bytes(bytes);
    [] () => |()| Response::ok();
    [] StatusCode => |status| Response::new(status);
    [T: Into<String>] Html<T> => |Html(page)| Response::html(page);
    [T: IntoResponse] (StatusCode, T) => |(status, body)| body.into_response().with_status(status);
    [T: IntoResponse] Option<T> => |found| found.map_or_else(Response::not_found, T::into_response);
    [T: IntoResponse] Result<T> => |result| result.map_or_else(Error::into_response, T::into_response);
}

impl<T: Serialize> IntoResponse for Json<T> {
    #[inline]
    fn into_response(self) -> Response {
        Response::json(&self.0)
    }
}

#[diagnostic::do_not_recommend]
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut response = Response::of_error(&self);
        response.failure = Some(Box::new(Failure { error: self, state: Handling::Due }));
        response
    }
}

impl Response {
    /// The answer to an error that no error handler takes.
    pub(in crate::web) fn of_error(error: &Error) -> Self {
        if error.is_public() {
            // The text may quote the client, and no browser is to take it for a page.
            let text = Self::text(error.to_string()).with_status(error.status());
            text.with_header("x-content-type-options", "nosniff")
        } else {
            Self::plain(error.status())
        }
    }
}
