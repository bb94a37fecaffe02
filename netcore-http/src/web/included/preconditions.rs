//! Conditional reads (RFC 9110, section 13).

use bytes::Bytes;
use http::{Method, StatusCode};

use crate::web::response::Body;
use crate::web::{Request, Response};

/// Turns `response` into 304 or 412 if its validators and the request's conditions say so, in the
/// order of section 13.2.2. Returns whether it did.
pub(in crate::web) fn answer(request: &Request, response: &mut Response) -> bool {
    let asked = request.headers();
    let is_condition =
        |name: &[u8]| name.get(..3).is_some_and(|own| own.eq_ignore_ascii_case(b"if-"));
    if !matches!(*request.method(), Method::GET | Method::HEAD)
        || !asked.iter().any(|header| is_condition(header.name_bytes()))
    {
        return false;
    }
    let tag = response.headers().get("etag");
    let lists = |name, same: fn(&[u8], &[u8]) -> bool| {
        let is_ours = |theirs: &[u8]| theirs == b"*" || tag.is_some_and(|tag| same(tag, theirs));
        asked.contains(name).then(|| asked.tokens(name).any(is_ours))
    };
    let date = |text: Option<&str>| httpdate::parse_http_date(text?).ok();
    let unchanged_since =
        |name| Some(date(response.header("last-modified"))? <= date(request.header(name))?);

    let holds = lists("if-match", |ours, theirs| ours == theirs && !ours.starts_with(b"W/"));
    if holds.or_else(|| unchanged_since("if-unmodified-since")) == Some(false) {
        *response = Response::plain(StatusCode::PRECONDITION_FAILED);
        return true;
    }
    let is_known = lists("if-none-match", |ours, theirs| opaque(ours) == opaque(theirs));
    if is_known.or_else(|| unchanged_since("if-modified-since")) != Some(true) {
        return false;
    }
    // The client's copy may be a compressed one, whose tag was weakened on its way out.
    let weak = tag.map(|tag| [b"W/", tag].concat());
    if let Some(weak) = weak.filter(|weak| asked.tokens("if-none-match").any(|own| own == weak)) {
        response.headers_mut().set(b"etag", &weak);
    }
    if request.site().codings.compresses() {
        response.vary("Accept-Encoding");
    }
    response.set_status(StatusCode::NOT_MODIFIED);
    response.body = Body::Bytes(Bytes::new());
    response
        .headers_mut()
        .retain(|header| !header.is("content-type") && !header.is("content-length"));
    true
}

fn opaque(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}
