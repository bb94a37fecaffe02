//! One file as a response, with its validators and ranges.

use std::path::Path;

use bytes::Bytes;
use http::{Method, StatusCode};
use netcore::FileRegion;

use super::disk::{self, Found};
use super::range::{self, Wanted};
use super::slices::Sliced;
use super::snapshot::{Content, SMALL_FILE, Snapshot};
use crate::web::included::preconditions;
use crate::web::response::Body;
use crate::web::{Request, Response, Result};

pub(in crate::web) async fn serve_path(request: &Request, path: &Path) -> Result<Response> {
    match Snapshot::take(path, None).await? {
        Found::File(file) => Ok(serve(request, &file, Variant::Only)),
        _ => Ok(Response::not_found()),
    }
}

/// Which of the files that a path may stand for is sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variant {
    Only,
    /// Other clients may get a compressed copy.
    Plain,
    /// A compressed copy, which has the type of its original.
    Coded {
        coding: &'static str,
        content_type: &'static str,
    },
}

pub(super) fn serve(request: &Request, file: &Snapshot, variant: Variant) -> Response {
    let (mut response, len) = (describe(file, variant), file.len);
    if preconditions::answer(request, &mut response) {
        return response;
    }
    if let Variant::Coded { coding, .. } = variant {
        response.headers_mut().push(b"content-encoding", coding.as_bytes());
    }
    let part = match wanted(request, &mut response, len, variant) {
        Wanted::Whole => 0..len,
        Wanted::Unsatisfiable => {
            let refusal = Response::plain(StatusCode::RANGE_NOT_SATISFIABLE);
            return refusal.with_header("content-range", format!("bytes */{len}"));
        }
        Wanted::Part(part) => {
            response.set_status(StatusCode::PARTIAL_CONTENT);
            response.set_header(
                "content-range",
                format!("bytes {}-{}/{len}", part.start, part.end - 1),
            );
            part
        }
    };
    let len = part.end - part.start;
    response.body = match &file.content {
        Content::Read(all) => Body::Bytes(all.slice(part.start as usize..part.end as usize)),
        Content::Unread(file)
            if len <= SMALL_FILE
                && let Some(data) = disk::read_if_cached(file, part.start, len as usize) =>
        {
            Body::Bytes(data)
        }
        Content::Unread(file) => {
            response.headers_mut().set_content_length(len);
            Body::File(Box::pin(Sliced::new(FileRegion::new(file.clone(), part.start, len))))
        }
    };
    response
}

/// The response without its body.
fn describe(file: &Snapshot, variant: Variant) -> Response {
    let (body, mut headers) = (Body::Bytes(Bytes::new()), file.headers.clone());
    let Variant::Coded { coding, content_type } = variant else {
        return Response::with_headers(body, file.content_type, headers);
    };
    let open_tag = file.headers.get("etag").and_then(|tag| tag.strip_suffix(b"\""));
    headers.set(b"content-type", content_type.as_bytes());
    headers.set(b"etag", &[open_tag.unwrap_or_default(), b"-", coding.as_bytes(), b"\""].concat());
    Response::with_headers(body, content_type, headers)
}

/// `whole` is the response so far. If a range is asked for, it gets the `Vary` that a 200 would.
fn wanted(request: &Request, whole: &mut Response, len: u64, variant: Variant) -> Wanted {
    let Some(header) = request.header("range").filter(|_| request.method() == Method::GET) else {
        return Wanted::Whole;
    };
    request.site().codings.declare_variance(&mut whole.head, len);
    // RFC 9110, section 13.1.5: a part of other bytes would corrupt the client's copy. A date is
    // the same for every coding, so it cannot say which the client has.
    let has_one_coding = variant == Variant::Only && !whole.headers().contains("vary");
    let is_same = request.headers().get("if-range").is_none_or(|theirs| {
        whole.headers().get("etag") == Some(theirs)
            || (has_one_coding && whole.headers().get("last-modified") == Some(theirs))
    });
    if is_same { range::wanted(header, len) } else { Wanted::Whole }
}
