//! `Range` and the conditions on a file. The input is their values, one on each line.

#![no_main]

use std::sync::LazyLock;

use netcore_fuzz::web::ask;
use netcore_http::web::{Application, Response, WebServer};
use netcore_http::{Method, Request};

const LENGTH: usize = 200;
const HEADERS: [&str; 6] =
    ["range", "if-range", "if-none-match", "if-modified-since", "if-match", "if-unmodified-since"];

static CONTENT: LazyLock<Vec<u8>> = LazyLock::new(|| (0..LENGTH as u8).collect());
static APPLICATION: LazyLock<Application> = LazyLock::new(|| {
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("target/ranges.bin");
    std::fs::write(&path, &*CONTENT).unwrap();
    let file = async move |request| Response::file(&request, &path).await;
    WebServer::new().get("/", file).build().unwrap()
});

/// For each byte of the file, whether a list of ranges in its strictest spelling asks for it.
fn wanted(header: &[u8]) -> Option<Vec<bool>> {
    let number = |text: &str| text.parse::<usize>().ok().filter(|_| !text.starts_with('+'));
    let mut wanted = vec![false; LENGTH];
    for range in str::from_utf8(header).ok()?.strip_prefix("bytes=")?.split(',') {
        let (first, last) = match range.split_once('-')? {
            ("", suffix) => (LENGTH.saturating_sub(number(suffix)?), usize::MAX),
            (first, "") => (number(first)?, usize::MAX),
            (first, last) => (number(first)?, number(last)?),
        };
        (first <= last).then_some(())?;
        (first..=last).take_while(|at| *at < LENGTH).for_each(|at| wanted[at] = true);
    }
    Some(wanted)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut request = Request::new(Method::GET, "/").unwrap();
    for (name, value) in HEADERS.iter().zip(input.split(|&byte| byte == b'\n')) {
        let _ = (!value.is_empty()).then(|| request.headers_mut().append(name, value));
    }
    let wanted = wanted(input);
    let response = ask(&APPLICATION, request);
    let (body, stated) = (response.body(), response.headers().get_str("content-range"));
    match response.status().as_u16() {
        200 => {
            assert_eq!((&body[..], stated), (&CONTENT[..], None));
            let runs =
                |wanted: Vec<bool>| wanted.split(|is| !is).filter(|run| !run.is_empty()).count();
            assert!(wanted.map(runs).is_none_or(|runs| runs > 1), "a plain range is ignored");
        }
        206 => {
            let part = usize::from(body[0])..usize::from(body[0]) + body.len();
            assert_eq!(body, &CONTENT[part.clone()]);
            assert_eq!(stated, Some(&*format!("bytes {}-{}/{LENGTH}", part.start, part.end - 1)));
            assert!(
                wanted.is_none_or(|wanted| (0..LENGTH).all(|at| wanted[at] == part.contains(&at)))
            );
        }
        416 => assert!(wanted.is_none_or(|wanted| !wanted.contains(&true))),
        status => assert!(matches!(status, 304 | 412) && wanted.is_none()),
    }
});
