//! Bodies both ways: their kinds, their pace, their trailers, their codings and their charsets.

use std::io::{self, Read, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use flate2::{Compression, write::GzEncoder};
use futures_util::stream;
use netcore::Bytes;
use netcore_http::client::{Body, ClientBuilder, ClientError, ClientFault, MultipartForm, Step};
use netcore_http::web::{MultipartOptions, WebServer};
use netcore_http::{BodyEnd, Headers, HttpError};
use serde_json::{Value, json};
use support::eventually;

use crate::script::{HEADERS, Script, started, text_of};
use crate::site::{PIECE, Site, builder, client, seen};

#[test]
fn queries_forms_json_and_credentials_arrive_as_they_were_given() {
    for site in Site::all() {
        let (client, url) = (site.client(), site.url("/inspect?a=1#no"));
        let pairs = [("q", "a&b=é #"), ("q", "2")];
        let form = seen(client.post(&url).query(&pairs).form(&pairs).bearer_auth("t"));
        assert_eq!(form["target"], "/inspect?a=1&q=a%26b%3D%C3%A9+%23&q=2");
        assert_eq!(form["body"], "q=a%26b%3D%C3%A9+%23&q=2");
        assert_eq!(form["content-type"], "application/x-www-form-urlencoded");
        assert_eq!(form["authorization"], "Bearer t");
        let json = seen(client.put(url.replace("://", "://a%40b:c@")).json(&json!({"a": [1]})));
        assert_eq!(json["body"], r#"{"a":[1]}"#);
        assert_eq!(json["content-type"], "application/json");
        assert_eq!(json["authorization"], "Basic YUBiOmM=");
        assert_eq!(seen(client.post(&url))["content-length"], "0");
    }
}

#[test]
fn a_multipart_form_is_read_back_by_the_server_whatever_its_names_hold() {
    let web = WebServer::new().post("/", async |request| {
        let form = request.multipart(&MultipartOptions::new()).await?;
        let files = form.files.iter().map(|file| format!("{}:{}", file.file_name(), file.size()));
        let length = request.header("content-length").is_some();
        Ok(format!("{:?} {:?} {length}", form.fields.get("title"), files.collect::<Vec<_>>()))
    });
    let client = builder().application(web.build().unwrap()).build().unwrap();
    let streamed = || Body::reader(io::repeat(1).take(300_000));
    for (file, has_length) in [
        (vec![1; 300_000].into(), true),
        (streamed(), false),
        (streamed().with_length(300_000), true),
    ] {
        let form = MultipartForm::new().text("title", "é\r\n--").file("f", "a\"b.txt", "a/b", file);
        let response = client.post("http://a.test/").multipart(form).send().wait().unwrap();
        let expected = format!(r#"Some("é\r\n--") ["a\"b.txt:300000"] {has_length}"#);
        assert_eq!(response.text().wait().unwrap(), expected);
    }
    let forged = MultipartForm::new().file("f", "a", "a/b\r\nx: y", "");
    let error = client.post("http://a.test/").multipart(forged).send().wait().unwrap_err();
    assert_eq!(error.step(), Step::Prepare);
}

#[test]
fn a_body_streams_both_ways_at_once() {
    for site in Site::all() {
        let (mut sender, body) = Body::channel();
        sender.push("first");
        let mut echo = site.client().post(site.url("/echo")).body(body).send().wait().unwrap();
        assert_eq!(echo.chunk().wait().unwrap().unwrap(), "first");
        let piece = |number: u8| vec![number; PIECE];
        let feeder = thread::spawn(move || {
            (0..64).for_each(|number| sender.send(piece(number)).wait().unwrap());
            sender.finish(BodyEnd::new());
        });
        assert!(echo.bytes().wait().unwrap() == (0..64).flat_map(piece).collect::<Vec<_>>());
        feeder.join().unwrap();
    }
}

#[test]
fn a_response_that_is_not_read_holds_the_server_back_and_dropping_it_cancels() {
    for site in Site::all() {
        let client = site.client();
        let mut response = client.get(site.url("/endless")).send().wait().unwrap();
        let sent = || site.counts.pieces.load(SeqCst) * PIECE;
        eventually("the server has to wait", || {
            let before = sent();
            thread::sleep(Duration::from_millis(100));
            assert!(sent() < 32 << 20);
            sent() == before
        });
        let (stopped_at, mut taken) = (sent(), 0);
        while taken <= stopped_at + (1 << 20) {
            taken += response.chunk().wait().unwrap().unwrap().len();
        }
        drop(response);
        eventually("the server stops", || site.counts.hanging.load(SeqCst) == 0);
        assert_eq!(seen(client.get(site.url("/inspect")))["method"], "GET");
    }
}

#[test]
fn a_server_that_takes_nothing_holds_the_sender_back_and_its_answer_ends_the_upload() {
    let (script, (mut sender, body)) = (Script::new(), Body::channel());
    let call = started(client().post(script.url()).body(body).send());
    let feeder = thread::spawn(move || {
        (0..).take_while(|_| sender.send(Bytes::from_static(&[0; PIECE])).wait().is_ok()).count()
    });
    let mut peer = script.accept();
    thread::sleep(Duration::from_millis(300));
    peer.say("HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n");
    assert_eq!(call.join().unwrap().unwrap().status(), 413);
    assert!(feeder.join().unwrap() * PIECE < 32 << 20);
}

#[test]
fn trailers_pass_both_ways() {
    let (script, (mut sender, body)) = (Script::new(), Body::channel());
    let mut trailers = Headers::new();
    trailers.append("sum", "1").unwrap();
    sender.push("abc");
    sender.finish(BodyEnd::with_trailers(trailers));
    let call = started(client().post(script.url()).body(body).send());
    let mut peer = script.accept();
    assert!(peer.head().contains("transfer-encoding: chunked"));
    assert_eq!(peer.head(), "3\r\nabc\r\n0\r\nsum: 1\r\n\r\n");
    peer.say("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\nx\r\n0\r\nsum: 2\r\n\r\n");
    let mut response = call.join().unwrap().unwrap();
    while response.chunk().wait().unwrap().is_some() {}
    assert_eq!(response.trailers().unwrap().get_str("sum"), Some("2"));
}

#[test]
fn a_body_that_fails_or_breaks_its_length_fails_the_call() {
    for site in Site::all() {
        let failing = stream::iter([Ok("a"), Err(io::Error::other("the disk is gone"))]);
        let (_, abandoned) = Body::channel();
        for (body, told) in [
            (Body::stream(failing), "the disk is gone"),
            (abandoned, "dropped before it had finished"),
            (Body::reader(&b"abc"[..]).with_length(4), "Content-Length"),
            (Body::reader(&b"abc"[..]).with_length(2), "Content-Length"),
        ] {
            let error = site.client().post(site.url("/inspect")).body(body).send().wait();
            let error = error.unwrap_err();
            assert!(error.step() == Step::Send && error.to_string().contains(told), "{error}");
        }
    }
}

fn respond(
    client: ClientBuilder,
    headers: &str,
    body: &[u8],
) -> netcore_http::client::ClientResponse {
    let script = Script::new();
    let call = started(client.build().unwrap().get(script.url()).send());
    let head = format!("HTTP/1.1 200 OK\r\n{headers}\r\ncontent-length: {}\r\n\r\n", body.len());
    script.answer([head.as_bytes(), body].concat());
    call.join().unwrap().unwrap()
}

fn fault<T: std::fmt::Debug>(result: Result<T, ClientError>) -> Option<HttpError> {
    result.unwrap_err().cause().downcast_ref().cloned()
}

#[test]
fn text_follows_its_mark_or_its_charset_and_bad_bytes_are_an_error() {
    let typed = |charset: &str, body| {
        respond(builder(), &format!("content-type: text/plain{charset}"), body)
    };
    for (charset, body) in [
        ("", "é".as_bytes()),
        (";CHARSET=\"ISO-8859-1\"", b"\xe9"),
        ("; a=b; charset = latin1", b"\xef\xbb\xbf\xc3\xa9"),
        ("", b"\xff\xfe\xe9\0"),
        ("; charset=unheard-of", "é".as_bytes()),
    ] {
        assert_eq!(typed(charset, body).text().wait().unwrap(), "é", "{charset}");
    }
    for body in ["\u{feff}\"é\"".as_bytes(), "\"é\"".as_bytes(), b"\"\xe9\""] {
        assert_eq!(typed("; charset=latin1", body).json::<Value>().wait().unwrap(), "é");
    }
    let error = typed("", b"\xe9").text().wait().unwrap_err();
    assert_eq!(error.cause().downcast_ref(), Some(&ClientFault::Charset("UTF-8".into())));
}

#[test]
fn a_compressed_body_is_undone_up_to_its_cap() {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&vec![b'a'; 2 << 20]).unwrap();
    let packed = encoder.finish().unwrap();
    let gzip = |client, body: &[u8]| respond(client, "content-encoding: gzip", body);
    let response = gzip(builder(), &packed);
    assert!(response.headers().is_empty());
    assert!(response.bytes().wait().unwrap() == vec![b'a'; 2 << 20]);
    assert_eq!(gzip(builder().no_decompression(), &packed).bytes().wait().unwrap(), packed);
    assert_eq!(gzip(builder(), b"").bytes().wait().unwrap(), "");
    for client in [builder().max_decompressed_bytes(1 << 20), builder().max_body_bytes(1 << 20)] {
        let result = gzip(client, &packed).bytes().wait();
        assert!(matches!(fault(result), Some(HttpError::BodyTooLarge { limit: 0x10_0000, .. })));
    }
    for broken in [&packed[..packed.len() - 9], b"no gzip at all"] {
        let result = gzip(builder(), broken).bytes().wait();
        assert_eq!(fault(result), Some(HttpError::BadContentCoding));
    }
}

#[test]
fn a_body_that_is_cut_short_gives_what_came_and_then_an_error() {
    let script = Script::new();
    let call = started(client().get(script.url()).send());
    script.answer("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart");
    let mut response = call.join().unwrap().unwrap();
    assert_eq!(response.chunk().wait().unwrap().unwrap(), "part");
    assert_eq!(fault(response.chunk().wait()), Some(HttpError::Incomplete));
    assert_eq!(fault(response.bytes().wait()), Some(HttpError::Incomplete));
}

#[test]
fn a_charset_is_known_in_the_spellings_of_programming_languages() {
    for (label, body, text) in [("latin-1", &b"\xe9"[..], "é"), ("euc_jp", b"\xa4\xa2", "あ")] {
        let script = Script::new();
        let call = started(client().get(script.url()).send());
        let head = format!("HTTP/1.0 200 OK\r\ncontent-type: text/plain; charset={label}\r\n\r\n");
        script.answer([head.as_bytes(), body].concat());
        assert_eq!(text_of(call).unwrap(), text);
    }
}

#[test]
fn the_response_to_head_keeps_its_length_and_coding_when_its_stream_ends_later() {
    let script = Script::new();
    let client = builder().protocol(netcore_http2::Http2::new().prior_knowledge()).build().unwrap();
    let (call, mut peer) = (started(client.head(script.url()).send()), script.accept().greeted());
    let stream = peer.opened();
    peer.frame(HEADERS, 4, stream, b"\x88\x0f\x0b\x04gzip\x0f\x0d\x0212");
    let response = call.join().unwrap().unwrap();
    let kept = ["content-encoding", "content-length"].map(|name| response.headers().get_str(name));
    assert_eq!(kept, [Some("gzip"), Some("12")]);
}
