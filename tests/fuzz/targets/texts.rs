//! Parsers of headers and files. The first byte chooses one.

#![no_main]

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use netcore::testing::Simulation;
use netcore::tls::{Identity, TrustRoots};
use netcore::{Bytes, Message};
use netcore_fuzz::Case;
use netcore_fuzz::web::answer;
use netcore_http::client::{Client, CookieJar, Url};
use netcore_http::web::{Application, Env, MultipartOptions, TrustedProxies, WebServer};
use netcore_http::{BodyEnd, Headers, Method, RequestHead, Response};
use tempfile::NamedTempFile;

/// What a client writes into a proxy's headers changes nothing of what the proxy adds on the right.
fn forwarded(case: &Case<'_>, added: &[(&str, &str)]) {
    let (mut alone, mut extended) = (Headers::default(), Headers::default());
    for (name, value) in added {
        if alone.append(name, case.bytes).is_err() {
            return;
        }
        extended.append(name, [case.bytes, b", ", value.as_bytes()].concat()).unwrap();
    }
    Simulation::run(1, |_| {
        let _server = WebServer::new()
            .trust_proxies(TrustedProxies::new(["127.0.0.1", "10.0.0.0/8"])?)
            .get("/", async |request| format!("{:?} {}", request.client_address(), request.url()))
            .bind("127.0.0.1:80")?;
        let client = Client::builder().no_proxy().build()?;
        let told = |headers| {
            let response = client.get("http://127.0.0.1/").headers(headers).send().wait()?;
            response.error_for_status()?.text().wait()
        };
        assert!(told(&alone)?.starts_with("Some("));
        assert_eq!(told(&extended)?, "Some(203.0.113.9) https://shop.test/");
        Ok(())
    });
}

/// A cookie is one pair for its own site, and nothing behind a whole date changes that date.
fn set_cookie(text: &str) {
    let [own, stranger] =
        ["https://www.a.test/x/y", "https://b.test/x/y"].map(|url| Url::parse(url).unwrap());
    let jar = CookieJar::new();
    let is_accepted = jar.set(&own, text);
    assert_eq!(jar.get(&stranger), None);
    if let Some(header) = jar.get(&own) {
        assert!(is_accepted && !header.contains([';', '\r', '\n', '\0']), "{header:?}");
    }
    let junk = text.replace(|c: char| c == ';' || c.is_control(), "");
    for (year, is_kept) in [(1980, false), (2999, true)] {
        jar.clear();
        jar.set(&own, &format!("a=1; Expires=1-jan-{year} 0:0:0 {junk}"));
        assert_eq!(jar.get(&own).is_some(), is_kept);
    }
}

/// A `.env` file reads the same however it was saved.
fn dotenv(bytes: &[u8], text: &str) {
    thread_local!(static FILE: NamedTempFile = NamedTempFile::new().unwrap());
    let read = |bytes: &[u8]| {
        let path = FILE.with(|file| file.path().to_owned());
        std::fs::write(&path, bytes).unwrap();
        let env = Env::from_file(path).map_err(|error| error.to_string())?;
        Ok::<_, String>(["A", "B", "C"].map(|name| env.get::<String>(name).unwrap()))
    };
    let _ = read(bytes);
    let text = text.replace(['\r', '\0', '\u{feff}'], "");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read(text.as_bytes()), read(&utf16));
}

fn post(path: &str, content_type: &str, body: impl Iterator<Item = Vec<u8>>) -> Option<Response> {
    static APPLICATION: LazyLock<Application> = LazyLock::new(|| {
        let server = WebServer::new().post("/text", async |request| request.text().await);
        let server = server.post("/form", async |request| {
            let form = request.multipart(&MultipartOptions::new().max_files(0)).await?;
            Ok(format!("{:?}", form.fields))
        });
        server.build().unwrap()
    });
    let head = RequestHead::new(Method::POST, path).unwrap();
    let head = Message::new(head.with_header("content-type", content_type).ok()?);
    let body = body.filter(|piece| !piece.is_empty()).map(Bytes::from).map(Message::new);
    Some(answer(&APPLICATION, [head].into_iter().chain(body).chain([Message::new(BodyEnd::new())])))
}

/// A part in base64 reads the same in any pieces, and the same as the plain part.
fn transfer_encoding(case: &Case<'_>, text: &str) {
    let form = |encoding: &str, content: Vec<&[u8]>| {
        let head = "--X\r\nContent-Disposition: form-data; name=a\r\nContent-Transfer-Encoding";
        let head = format!("{head}: {encoding}\r\n\r\n");
        let body = [head.as_bytes()].into_iter().chain(content).chain([&b"\r\n--X--"[..]]);
        let response = post("/form", "multipart/form-data; boundary=X", body.map(Vec::from));
        response.filter(|response| response.status().is_success())
    };
    assert_eq!(form("base64", vec![case.bytes]), form("base64", case.pieces().collect()));
    let text = text.replace('X', "");
    let encoded = BASE64_STANDARD.encode(&text);
    let pieces = encoded.as_bytes().chunks(1 + text.len() % 7).collect();
    assert_eq!(form("BASE64", pieces), form("8bit", vec![text.as_bytes()]));
}

/// The first line is the name of a charset, whose case does not matter.
fn charset(bytes: &[u8]) {
    let (label, body) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').unwrap_or(0));
    let read = |label: &[u8]| {
        let content_type = format!("text/plain; charset={}", String::from_utf8_lossy(label));
        let response = post("/text", &content_type, body.get(1..).map(Vec::from).into_iter());
        response.filter(|response| response.status().is_success())
    };
    assert_eq!(read(label), read(&label.to_ascii_uppercase()));
}

/// Whatever is wrong with PEM text or DER, the error can be told.
fn pem(bytes: &[u8]) {
    let errors = [Identity::from_pem(bytes, bytes).err(), TrustRoots::from_pem(bytes).err()];
    assert!(errors.iter().flatten().all(|error| !error.to_string().is_empty()));
}

/// The length of a certificate in two bytes, that certificate, and a key, whose label does not matter.
fn der(bytes: &[u8]) {
    let Some((length, rest)) = bytes.split_first_chunk() else { return };
    let (certificate, key) = rest.split_at(rest.len().min(u16::from_be_bytes(*length).into()));
    let section = |label: &str, der: &[u8]| {
        format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", BASE64_STANDARD.encode(der))
    };
    let chain = section("CERTIFICATE", certificate);
    let [first, second] = ["PRIVATE KEY", "EC PRIVATE KEY"].map(|label| {
        Identity::from_pem(&chain, section(label, key)).map(drop).map_err(|error| error.to_string())
    });
    assert_eq!(first, second);
    [chain.as_bytes(), certificate, key].into_iter().for_each(pem);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    let text = String::from_utf8_lossy(case.bytes);
    match case.choices % 8 {
        0 => forwarded(&case, &[("forwarded", "for=203.0.113.9;proto=https;host=\"shop.test\"")]),
        1 => forwarded(
            &case,
            &[
                ("x-forwarded-for", "203.0.113.9"),
                ("x-forwarded-proto", "https"),
                ("x-forwarded-host", "shop.test"),
                ("x-forwarded-port", "443"),
            ],
        ),
        2 => set_cookie(&text),
        3 => dotenv(case.bytes, &text),
        4 => transfer_encoding(&case, &text),
        5 => charset(case.bytes),
        6 => pem(case.bytes),
        _ => der(case.bytes),
    }
});
