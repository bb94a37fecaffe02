//! One file as a response, with its validators and ranges.

use std::fs::{File, Metadata};
use std::io::Write;
use std::path::Path;

use bytes::Bytes;
use http::{Method, StatusCode};
use netcore::FileRegion;

use super::disk::{self, Found, Opened};
use super::range::{self, Wanted};
use super::slices::Sliced;
use super::validators;
use crate::Headers;
use crate::web::included::preconditions;
use crate::web::response::Body;
use crate::web::{Request, Response, Result};

/// Up to this size, one write of the head and the content beats a second system call.
const SMALL_FILE: u64 = 16 << 10;

pub(in crate::web) async fn serve_path(request: &Request, path: &Path) -> Result<Response> {
    match disk::open(path, None).await? {
        Found::File(file) => serve(request, path, file, Variant::Only).await,
        _ => Ok(Response::not_found()),
    }
}

fn content_type(path: &Path) -> &'static str {
    let extension = path.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
    // Those that need a charset, and those where browsers insist on the registered type.
    match &*extension.to_ascii_lowercase() {
        "html" | "htm" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "js" | "mjs" | "cjs" => "text/javascript; charset=utf-8",
        "txt" => "text/plain; charset=utf-8",
        "csv" => "text/csv; charset=utf-8",
        "md" => "text/markdown; charset=utf-8",
        "json" | "map" => "application/json",
        "webmanifest" => "application/manifest+json",
        "wasm" => "application/wasm",
        "woff" => "font/woff",
        "woff2" => "font/woff2",
        "ttf" => "font/ttf",
        "otf" => "font/otf",
        other => mime_guess::from_ext(other).first_raw().unwrap_or("application/octet-stream"),
    }
}

/// Which of the files that a path may stand for is sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variant {
    Only,
    /// Other clients may get a compressed copy.
    Plain,
    Coded(&'static str),
}

/// `path` gives the type.
pub(super) async fn serve(
    request: &Request,
    path: &Path,
    Opened { file, metadata, .. }: Opened,
    variant: Variant,
) -> Result<Response> {
    let len = metadata.len();
    let source = if len <= SMALL_FILE && !validators::has_own_time(&metadata) {
        Source::Read(disk::read(file, 0, len as usize).await?)
    } else {
        Source::Unread(file)
    };
    let mut response = Response::with_room(Body::Bytes(Bytes::new()), content_type(path), 256);
    describe(response.headers_mut(), &metadata, &source, variant)?;
    if preconditions::answer(request, &mut response) {
        return Ok(response);
    }
    if let Variant::Coded(coding) = variant {
        response.headers_mut().push(b"content-encoding", coding.as_bytes());
    }
    let part = match wanted(request, &mut response, len, variant) {
        Wanted::Whole => 0..len,
        Wanted::Unsatisfiable => {
            let refusal = Response::plain(StatusCode::RANGE_NOT_SATISFIABLE);
            return Ok(refusal.with_header("content-range", format!("bytes */{len}")));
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
    response.body = match source {
        Source::Read(all) => Body::Bytes(all.slice(part.start as usize..part.end as usize)),
        Source::Unread(file) if len <= SMALL_FILE => {
            Body::Bytes(disk::read(file, part.start, len as usize).await?)
        }
        Source::Unread(file) => {
            response.headers_mut().set_content_length(len);
            Body::File(Box::pin(Sliced::new(FileRegion::new(file, part.start, len))))
        }
    };
    Ok(response)
}

enum Source {
    /// Its tag is made from its content.
    Read(Bytes),
    Unread(File),
}

fn describe(
    headers: &mut Headers,
    metadata: &Metadata,
    source: &Source,
    variant: Variant,
) -> Result<()> {
    let content = if let Source::Read(all) = source { Some(&all[..]) } else { None };
    let mut scratch = Vec::with_capacity(96);
    scratch.push(b'"');
    validators::write_tag(&mut scratch, metadata, content)?;
    if let Variant::Coded(coding) = variant {
        write!(scratch, "-{coding}")?;
    }
    scratch.push(b'"');
    headers.push(b"etag", &scratch);
    if let Some(date) = validators::modified(metadata) {
        scratch.clear();
        write!(scratch, "{date}")?;
        headers.push(b"last-modified", &scratch);
    }
    headers.push(b"accept-ranges", b"bytes");
    Ok(())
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
