//! What a client sends reaches the handler as it was meant.

use std::io::Write;

use netcore_http::web::{Json, MultipartOptions, Request, Response, Result, Route, WebServer};

use crate::client::{Site, in_pieces};

async fn parts(request: Request) -> Result<String> {
    let form = request.multipart(&MultipartOptions::new()).await?;
    let fields = form.fields.iter().map(|(name, value)| format!("text {name}={value}"));
    let files = form.files.iter().map(|file| {
        let content = std::fs::read_to_string(file.path()).unwrap();
        format!("file {}={} {content} {}", file.field(), file.file_name(), file.size())
    });
    Ok(fields.chain(files).collect())
}

fn send_part(site: &Site, head: &str, content: &str, piece: usize) -> String {
    let body =
        format!("--b\r\nContent-Disposition: form-data; {head}\r\n\r\n{content}\r\n--b--\r\n");
    let fields = [("content-type", "multipart/form-data; boundary=b")];
    site.try_send("POST /", &fields, in_pieces(body.as_bytes(), piece)).unwrap().line()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

on_every_version! {
    fn a_part_in_base64_is_decoded_and_any_other_transfer_encoding_is_refused_by_name(version) {
        let site = Site::start(version, WebServer::new().post("/", parts));
        for piece in [1, 3, 1000] {
            let send = |names, coding, content| send_part(&site, &format!("{names}\r\nContent-Transfer-Encoding: {coding}"), content, piece);
            assert_eq!(send("name=a", "BASE64", "Wm/Dq\r\nw==\r\n"), "200 text a=Zoë");
            assert_eq!(send("name=a; filename=b", "base64", "aGVs bG8"), "200 file a=b hello 5");
            assert_eq!(send("name=a", "base64", "aGk=aGk="), "200 text a=hihi");
            assert_eq!(send("name=a", "8bit", "aGk="), "200 text a=aGk=");
            assert!(send("name=a", "base64", "a*Gk").starts_with("400 bad value for \"a\": it is not base64"));
            assert!(send("name=a", "quoted-printable", "=41").starts_with("415 unsupported Content-Transfer-Encoding \"quoted-printable\""));
        }
    }

    fn a_backslash_in_a_name_reads_as_its_sender_meant_it(version) {
        let site = Site::start(version, WebServer::new().post("/", parts));
        for (head, expected) in [
            (r#"name="a\"; filename="x.txt""#, r"file a\=x.txt 1 1"),
            (r#"name="a\"; filename=";x""#, r"file a\=;x 1 1"),
            (r#"name="a\""#, r"text a\=1"),
            (r#"name="a\"; filename=\"x.txt""#, r#"text a"; filename="x.txt=1"#),
            (r#"name="a"; filename="say \"hi\".txt""#, r#"file a=say "hi".txt 1 1"#),
            (r#"name="a%22%0D%0Ab""#, "text a\"\r\nb=1"),
        ] {
            assert_eq!(send_part(&site, head, "1", 1000), format!("200 {expected}"), "{head}");
        }
    }

    fn a_number_keeps_every_digit(version) {
        let site = Site::start(version, WebServer::new().post("/", async |req| Ok(Json(req.json::<f64>().await?))));
        assert_eq!(site.send("POST /", &[], "449.49106478873813").text(), "449.49106478873813");
    }

    fn a_declared_charset_wins_over_a_guess(version) {
        let web = WebServer::new()
            .post("/", parts)
            .post("/text", async |req| req.text().await)
            .post("/form", async |req| Ok(Json(req.form().await?)));
        let site = Site::start(version, web);
        for (content_type, body, expected) in [
            ("text/plain; charset=utf-8", "a\0bc", "a\0bc"),
            ("text/plain; charset=utf-8", "a\0\0\0", "a\0\0\0"),
            ("text/plain; charset=latin1", "a\0b\0", "a\0b\0"),
            ("text/plain; charset=utf-16be", "N\0", "一"),
            ("text/plain; charset=utf-16", "\0a\0b", "ab"),
            ("text/plain", "a\0bc", "a\0bc"),
            ("text/plain", "a\0b\0", "ab"),
        ] {
            assert_eq!(site.send("POST /text", &[("content-type", content_type)], body).text(), expected, "{content_type}");
        }
        let form = [("content-type", "application/x-www-form-urlencoded; charset=utf-8")];
        assert_eq!(site.send("POST /form", &form, "a\0=b").text(), r#"{"a\u0000":["b"]}"#);
        assert_eq!(send_part(&site, "name=a", "a\0b\0", 1000), "200 text a=a\0b\0");
    }

    fn what_is_left_of_a_body_does_not_depend_on_how_it_arrived(version) {
        let web = WebServer::new()
            .post("/stream-bytes", async |req| {
                req.stream().chunk().await?;
                req.bytes().await
            })
            .post("/stream-stream", async |req| {
                let mut first = req.stream();
                while first.chunk().await?.is_some() {}
                Ok(Response::stream(req.stream()))
            })
            .post("/bytes-stream-bytes", async |req| {
                req.bytes().await?;
                req.stream().chunk().await?;
                req.bytes().await
            });
        let site = Site::start(version, web);
        for (path, expected) in [("stream-bytes", "500 Internal Server Error"), ("stream-stream", "200 "), ("bytes-stream-bytes", "200 abc")] {
            let line = format!("POST /{path}");
            assert_eq!([site.send(&line, &[], "abc").line(), site.try_send(&line, &[], in_pieces(b"abc", 1)).unwrap().line()], [expected; 2]);
        }
    }

    fn a_compressed_body_is_read_under_its_caps_if_the_server_accepts_such(version) {
        let routes = || WebServer::new()
            .post("/json", async |req| Ok(Json(req.json::<Vec<u8>>().await?)))
            .post(Route::new("/small").max_body_bytes(100), async |req| req.bytes().await)
            .post("/count", async |req| {
                let (mut body, mut count) = (req.stream(), 0);
                while let Some(piece) = body.chunk().await? {
                    count += piece.len();
                }
                Ok(count.to_string())
            });
        let (coded, site) = ([("content-encoding", "gzip")], Site::start(version, routes().accept_compressed(1 << 20)));
        assert_eq!(site.send("POST /json", &coded, gzip(b"[1, 2]")).line(), "200 [1,2]");
        assert_eq!(site.try_send("POST /json", &coded, in_pieces(&gzip(b"[1, 2]"), 1)).unwrap().line(), "200 [1,2]");
        assert_eq!(site.send("POST /count", &coded, gzip(&vec![0; 1 << 20])).line(), "200 1048576");
        assert_eq!(site.send("POST /count", &coded, gzip(&vec![0; (1 << 20) + 1])).status, 413);
        assert_eq!(site.send("POST /small", &coded, gzip(&[0; 101])).status, 413);
        assert_eq!(site.send("POST /json", &coded, gzip(b"[1, 2]")[..15].to_vec()).status, 400);
        assert_eq!(site.send("POST /json", &[("content-encoding", "lzma")], "[]").status, 415);
        assert_eq!(Site::start(version, routes()).send("POST /json", &coded, gzip(b"[]")).status, 415);
    }
}
