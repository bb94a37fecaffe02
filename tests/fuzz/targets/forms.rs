//! Request bodies: multipart and URL-encoded forms, JSON and text, whole and in pieces.

#![no_main]

use std::sync::LazyLock;

use netcore::{Bytes, Message};
use netcore_fuzz::Case;
use netcore_fuzz::web::{answer, ask};
use netcore_http::web::{Application, MultipartOptions, WebServer};
use netcore_http::{BodyEnd, Method, Request, RequestHead};

const TYPES: [(&str, &str); 4] = [
    ("/multipart", "multipart/form-data; boundary=X"),
    ("/form", "application/x-www-form-urlencoded"),
    ("/json", "application/json"),
    ("/text", "text/plain"),
];
const CHARSETS: [&str; 4] = ["", "; charset=latin1", "; charset=utf-16le", "; charset=shift_jis"];

static APPLICATION: LazyLock<Application> = LazyLock::new(|| {
    let server = WebServer::new()
        .post("/multipart", async |request| {
            let form =
                request.multipart(&MultipartOptions::new().max_files(2).max_fields(4)).await?;
            let mut seen = format!("{:?}", form.fields);
            for file in &form.files {
                assert!(!file.file_name().contains(['/', '\\']) && file.file_name() != "..");
                seen +=
                    &format!("{:?}", (file.field(), file.file_name(), std::fs::read(file.path())?));
            }
            Ok(seen)
        })
        .post("/form", async |request| Ok(format!("{:?}", request.form().await?)))
        .post("/json", async |request| Ok(request.json::<serde_json::Value>().await?.to_string()))
        .post("/text", async |request| request.text().await);
    server.build().unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    let (path, media_type) = TYPES[usize::from(case.choices % 4)];
    let content_type = [media_type, CHARSETS[usize::from(case.choices / 4 % 4)]].concat();
    let head = RequestHead::new(Method::POST, path).unwrap();
    let head = head.with_header("content-type", content_type).unwrap();
    let whole = ask(&APPLICATION, Request::from(head.clone()).with_body(case.bytes.to_vec()));
    let pieces = case.pieces().map(|piece| Message::new(Bytes::copy_from_slice(piece)));
    let parts =
        [Message::new(head)].into_iter().chain(pieces).chain([Message::new(BodyEnd::new())]);
    let split = answer(&APPLICATION, parts);
    // A form with two faults is refused for whichever is seen first.
    if whole.status().is_success() || split.status().is_success() {
        assert_eq!(whole, split);
    }
});
