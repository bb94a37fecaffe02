//! The web server.

use std::time::Duration;

use futures_util::FutureExt;
use netcore::Bytes;
use netcore::testing::EmbeddedChannel;
use netcore_http::web::{MemoryStore, MultipartOptions, Route, SessionStore, Sessions, WebServer};
use netcore_http::{BodyEnd, Method, RequestHead, Response};

use crate::{KIB, MIB, check, letters};

/// Whether the answer is 200. The only other that it may be is `refusal`.
#[track_caller]
fn accepts(
    path: &str,
    content_type: &str,
    body: impl Iterator<Item = Bytes>,
    refusal: u16,
) -> bool {
    let application = WebServer::new()
        .post("/bytes", async |request| request.bytes().await.map(drop))
        .post("/form", async |request| request.form().await.map(drop))
        .post(Route::new("/multipart").max_body_bytes(u64::MAX), async |request| {
            request.multipart(&MultipartOptions::new()).await.map(drop)
        })
        .post(Route::new("/session").wrap(Sessions::new()), async |request| {
            request.session().await?.insert("text", request.text().await?)
        })
        .build()
        .unwrap();
    let mut channel = EmbeddedChannel::new(|pipeline| application.install(pipeline));
    let head = RequestHead::new(Method::POST, path).unwrap();
    channel.write_inbound(head.with_header("content-type", content_type).unwrap());
    body.for_each(|piece| channel.write_inbound(piece));
    channel.write_inbound(BodyEnd::new());
    let mut status = None;
    channel.run_until(Duration::from_secs(60), |channel| {
        status = channel.read_outbound::<Response>().map(|response| response.status().as_u16());
        status.is_some()
    });
    assert!(status == Some(200) || status == Some(refusal), "{status:?}");
    status == Some(200)
}

fn repeated(text: &'static str, count: usize) -> impl Iterator<Item = Bytes> {
    std::iter::repeat_n(text.into(), count)
}

#[test]
fn a_whole_body_has_2_mib_and_a_form_10000_fields() {
    check(2 * MIB, 5 * MIB, |size| accepts("/bytes", "text/plain", letters(size), 413));
    check(10_000, 3 * MIB, |count| {
        accepts(
            "/form",
            "application/x-www-form-urlencoded",
            ["a=&".repeat(count.min(160_000)).into()].into_iter(),
            413,
        )
    });
}

#[test]
fn a_multipart_form_has_128_files_1000_fields_and_2_mib_of_text() {
    const FIELD: &str = "\r\n--X\r\nContent-Disposition: form-data; name=a\r\n\r\n";
    const FILE: &str = "\r\n--X\r\nContent-Disposition: form-data; name=a; filename=b\r\n\r\n";
    let form = |parts: &mut dyn Iterator<Item = Bytes>| {
        let body = parts.chain(repeated("\r\n--X--\r\n", 1));
        accepts("/multipart", "multipart/form-data; boundary=X", body, 413)
    };
    check(128, 256 * KIB, |count| form(&mut repeated(FILE, count.min(2048))));
    check(1000, MIB, |count| form(&mut repeated(FIELD, count.min(16_000))));
    check(2 * MIB, 7 * MIB, |size| form(&mut repeated(FIELD, 1).chain(letters(size - "a".len()))));
}

#[test]
fn a_sessions_record_has_64_kib() {
    let around = r#"{"version":1,"values":{"text":""}}"#.len();
    check(64 * KIB, 8 * MIB, |size| {
        accepts("/session", "text/plain", letters((size - around).min(MIB)), 500)
    });
}

#[test]
fn sessions_in_memory_have_64_mib() {
    const DAY: Duration = Duration::from_secs(86_400);
    check(64 * MIB / (64 * KIB), 65 * MIB, |count| {
        let store = MemoryStore::default();
        for id in 0..count.min(16_000) {
            let record = vec![0; 64 * KIB - 256];
            store.create(&format!("{id:05}"), record, DAY).now_or_never().unwrap().unwrap();
        }
        store.load("00000", DAY).now_or_never().unwrap().unwrap().is_some()
    });
}

#[test]
fn an_unfinished_head_of_a_part_has_16_kib() {
    const START: &str = "--X\r\nContent-Disposition: form-data; name=a\r\nx: ";
    check(16 * KIB, 256 * KIB, |size| {
        let head = repeated(START, 1).chain(letters(size - START.len()));
        let body = head.chain(repeated("\r\n\r\n\r\n--X--\r\n", 1));
        accepts("/multipart", "multipart/form-data; boundary=X", body, 413)
    });
}
