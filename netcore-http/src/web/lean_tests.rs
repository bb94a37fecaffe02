//! What a client is told when a part is left out. Run with only the feature `web-core`.

use http::Method;

use super::WebServer;

fn ask(header: (&str, &str), body: &'static [u8]) -> String {
    let web =
        WebServer::new().post("/", async |req| Ok(req.negotiate(&req.json::<String>().await?)));
    let mut request = crate::Request::new(Method::POST, "/").unwrap().with_body(body);
    request.headers_mut().insert(header.0, header.1).unwrap();
    let response = web.build().unwrap().call(request).unwrap();
    format!("{} {}", response.status().as_u16(), str::from_utf8(response.body()).unwrap())
}

#[test]
fn utf8_and_utf16_are_read_with_their_marks() {
    for body in [&b"\xEF\xBB\xBF\"\xC3\xA9\""[..], b"\xFF\xFE\"\0\xE9\0\"\0"] {
        assert_eq!(ask(("content-type", "application/json"), body), "200 \"é\"");
    }
}

#[test]
fn a_legacy_charset_is_refused_by_name() {
    let answer = ask(("content-type", "application/json; charset=koi8-r"), b"\"\xC1\"");
    assert_eq!(answer, "415 unsupported charset \"koi8-r\": send UTF-8");
}

#[test]
fn xml_is_not_on_offer() {
    let answer = ask(("accept", "application/xml"), b"\"a\"");
    assert_eq!(answer, "406 nothing acceptable: this is available as application/json");
}
