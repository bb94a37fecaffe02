//! Reading requests, as people send them.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use netcore_http::web::{Env, Json, MultipartOptions, Request, Response, Result, Route, WebServer};
use netcore_http2::{Http2, Http2Options};

use crate::client::{Site, in_pieces, streamed};
use support::{PATIENCE, eventually, program};

#[derive(serde::Deserialize, serde::Serialize)]
struct Person {
    name: String,
    age: u8,
}

const JSON: &str = r#"{"name":"Zoë","age":7}"#;

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

fn people() -> WebServer {
    WebServer::new()
        .post("/json", async |req| Ok(Json(req.json::<Person>().await?)))
        .post("/form", async |req| Ok(Json(req.form().await?.parse::<Person>()?)))
        .post("/fields", async |req| Ok(Json(req.form().await?)))
        .post(Route::new("/small").max_body_bytes(10), async |req| req.bytes().await)
        .post("/default", async |req| Ok(req.bytes().await?.len().to_string()))
        .post("/echo", async |req| Response::stream(req.stream()))
}

const UPLOAD: &[u8] = b"--x y\r\nContent-Disposition: form-data; name=note\r\n\r\nhi\r\n--x y\r\n\
    content-disposition: form-data; name=\"file\"; filename=\"C:\\\\dir\\\\a b.txt\"\r\n\r\n\r\n--x\r\nend\r\r\n--x y--\r\n";
const MULTIPART: (&str, &str) = ("content-type", "Multipart/Form-Data; boundary=\"x y\"");

/// Also counts the uploads that reach the handler whole.
fn uploads(options: MultipartOptions) -> (WebServer, Arc<AtomicUsize>) {
    let whole = Arc::new(AtomicUsize::new(0));
    let count = whole.clone();
    let upload = async move |request: Request| -> Result<String> {
        let form = request.multipart(&options).await?;
        count.fetch_add(1, Ordering::SeqCst);
        let content = std::fs::read_to_string(form.files[0].path())?;
        Ok(format!("{:?} {} {content:?}", form.fields.get("note"), form.files[0].file_name()))
    };
    (WebServer::new().post("/", upload), whole)
}

on_every_version! {
    fn a_request_tells_all_about_itself(version) {
        #[derive(Clone)]
        struct User(&'static str);
        let web = WebServer::new()
            .state(7u8)
            .wrap(async |request: Request, next: netcore_http::web::Next<'_>| {
                request.set_extension(User("ada"));
                next.run(request).await
            })
            .put("/*", async |req| {
                let ip = req.peer_address().and_then(|peer| peer.socket_addr()).unwrap().ip();
                let (user, kind) = (req.extension::<User>().unwrap().0, req.content_type().unwrap());
                let (query, cookie) = (req.query()?.get_all("a").collect::<Vec<_>>().join("|"), req.cookie("b").unwrap());
                Ok(format!("{} {} {ip} {user} {} {} {query} {cookie}", req.path(), req.url(), req.state::<u8>(), kind.essence()))
            });
        let reply = Site::start(version, web).ask("PUT /a%20b/?a=1+2&a=&a=3%204", &[("cookie", "a=1; b=\"two\""), ("content-type", "Text/CSV; x=y")]);
        let url = format!("{}/a%20b/?a=1+2&a=&a=3%204", crate::client::origin(version));
        assert_eq!(reply.text(), format!("/a b {url} 127.0.0.1 ada 7 text/csv 1 2||3 4 two"));
    }

    fn json_and_forms_read_the_same_however_they_were_saved(version) {
        let site = Site::start(version, people());
        let cases = [
            ("json", "APPLICATION/JSON", format!("\u{feff} {}\r\n", JSON.replace(',', ",\r\n")).into_bytes()),
            ("json", "application/vnd.api+json", utf16(&format!("\u{feff}{JSON}"), u16::to_le_bytes)),
            ("json", "application/json", utf16(JSON, u16::to_be_bytes)),
            ("json", "application/json ; Charset=\"ISO-8859-1\"", latin1(JSON)),
            ("form", "application/x-www-form-urlencoded", "\u{feff}name=Zo%C3%AB&&age=7\r\n".into()),
            ("form", "application/x-www-form-urlencoded", utf16("\u{feff}name=Zoë&age=7", u16::to_le_bytes)),
            ("form", "application/x-www-form-urlencoded;charset=windows-1252", "name=Zo%EB&age=7".into()),
        ];
        for (path, content_type, body) in cases {
            assert_eq!(site.send(&format!("POST /{path}"), &[("content-type", content_type)], body).text(), JSON, "{content_type}");
        }
        assert_eq!(site.send("POST /fields", &[], "a=1+2&a=3%204&b=&c").text(), r#"{"a":["1 2","3 4"],"b":[""],"c":[""]}"#);
    }

    fn bad_input_gets_a_4xx_that_names_its_cause(version) {
        let site = Site::start(version, people());
        let cases = [
            ("json", "application/json", br#"{"name":"a","age":700}"#.to_vec(), 400, r#""age""#),
            ("json", "application/json", b"{\n\"name\" 1".to_vec(), 400, "line 2"),
            ("json", "application/json", latin1(JSON), 400, "not valid UTF-8 at byte 11"),
            ("json", "text/csv", JSON.into(), 415, "text/csv"),
            ("json", "application/json; charset=klingon", JSON.into(), 415, "klingon"),
            ("form", "application/x-www-form-urlencoded", b"name=a".to_vec(), 400, "age"),
            ("small", "text/plain", vec![0; 11], 413, "limit of 10"),
            ("default", "text/plain", vec![0; (2 << 20) + 1], 413, "limit of 2097152"),
            ("default", "text/plain", vec![0; 2 << 20], 200, "2097152"),
        ];
        for (path, content_type, body, status, cause) in cases {
            let reply = site.send(&format!("POST /{path}"), &[("content-type", content_type)], body);
            assert!(reply.status == status && reply.text().contains(cause), "{}", reply.line());
        }
        assert_eq!(site.try_send("POST /small", &[], in_pieces(&[0; 11], 3)).unwrap().status, 413);
    }

    fn a_streamed_body_has_no_limit_and_comes_back_whole(version) {
        let body: Vec<u8> = (0..=250).cycle().take(5 << 20).collect();
        assert!(Site::start(version, people()).try_send("POST /echo", &[], in_pieces(&body, 50_000)).unwrap().body == body);
    }

    fn a_multipart_body_is_the_same_wherever_it_is_split_and_its_files_are_deleted(version) {
        let folder = tempfile::tempdir().unwrap();
        let site = Site::start(version, uploads(MultipartOptions::new().folder(folder.path())).0);
        for size in 1..=UPLOAD.len() {
            let reply = site.try_send("POST /", &[MULTIPART], in_pieces(UPLOAD, size)).unwrap();
            assert_eq!(reply.text(), r#"Some("hi") a b.txt "\r\n--x\r\nend\r""#, "pieces of {size}");
        }
        eventually("the files are gone", || folder.path().read_dir().unwrap().count() == 0);
    }

    fn a_multipart_body_is_held_to_its_options(version) {
        let cases = [
            (MultipartOptions::new().allow_fields(["file"]), 400, "note"),
            (MultipartOptions::new().max_file_bytes(5), 413, "one file"),
            (MultipartOptions::new().max_files(0), 413, "files"),
            (MultipartOptions::new().max_fields(0), 413, "fields"),
        ];
        for (options, status, cause) in cases {
            let reply = Site::start(version, uploads(options).0).send("POST /", &[MULTIPART], UPLOAD);
            assert!(reply.status == status && reply.text().contains(cause), "{}", reply.line());
        }
        let site = Site::start(version, uploads(MultipartOptions::new()).0);
        assert_eq!(site.send("POST /", &[MULTIPART], &UPLOAD[..UPLOAD.len() - 12]).status, 400);
    }

    fn an_upload_that_is_cut_off_leaves_no_file_and_never_counts_as_whole(version) {
        let folder = tempfile::tempdir().unwrap();
        let (web, whole) = uploads(MultipartOptions::new().folder(folder.path()));
        let (site, files) = (Site::start(version, web), || folder.path().read_dir().unwrap().count());
        let (cut, wait) = tokio::sync::oneshot::channel::<()>();
        let start = Bytes::from([&UPLOAD[..UPLOAD.len() - 12], &[b'x'; 1 << 20]].concat());
        let body = stream::iter([Ok(start)]).chain(stream::once(async { wait.await.map(|()| Bytes::new()).map_err(std::io::Error::other) }));
        site.runtime.spawn(site.begin("POST /", &[MULTIPART], streamed(body)));
        eventually("the file is being written", || files() == 1);
        drop(cut);
        eventually("the file is gone", || files() == 0);
        assert_eq!(whole.load(Ordering::SeqCst), 0);
    }
}

#[test]
fn an_env_file_reads_the_same_however_it_was_saved_and_the_environment_wins() {
    let (file, text) = (
        tempfile::NamedTempFile::new().unwrap(),
        "\u{feff}# note\r\n NETCORE_NAME = \"Zoë\" \r\nexport NETCORE_PORT='80'\r\nPATH=ours\r\n",
    );
    for bytes in
        [text.as_bytes().to_vec(), utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)]
    {
        std::fs::write(&file, bytes).unwrap();
        let env = Env::from_file(&file).unwrap();
        assert_eq!(
            (
                env.require::<String>("NETCORE_NAME").unwrap(),
                env.require::<u16>("NETCORE_PORT").unwrap()
            ),
            ("Zoë".into(), 80)
        );
        assert_eq!(env.get("PATH").unwrap(), std::env::var("PATH").ok());
        assert_eq!(env.fork([("NETCORE_PORT", 81)]).get("NETCORE_PORT").unwrap(), Some(81));
        assert!(env.get::<u8>("NETCORE_NAME").unwrap_err().to_string().contains("NETCORE_NAME"));
    }
    std::fs::write(&file, latin1("A=1\nB=Zoë")).unwrap();
    assert!(
        Env::from_file(&file)
            .unwrap_err()
            .to_string()
            .contains("line 2 is neither UTF-8 nor UTF-16")
    );
}

#[test]
fn curl_shows_why_its_upload_was_refused_however_much_is_left_to_send() {
    let Some(curl) = program("curl") else { return };
    let http2 = Http2::with_options(&Http2Options::new().linger_timeout(PATIENCE));
    let route = Route::new("/").max_body_bytes(3);
    let web = WebServer::new().protocol(http2).post(route, async |req| req.text().await);
    let server = web.bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", server.local_address());
    let upload = tempfile::NamedTempFile::new().unwrap();
    for version in ["--http1.1", "--http2-prior-knowledge"] {
        for size in [4, 60_000, 5_000_000] {
            upload.as_file().set_len(size).unwrap();
            let output = Command::new(&curl)
                .args(["-sS", "--noproxy", "*", "-m", "10", "-w", " %{http_code}", version, &url])
                .args(["--data-binary", &format!("@{}", upload.path().display())])
                .output()
                .unwrap();
            let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
            assert_eq!(shown, "over the limit of 3 bytes in the body 413", "{version}, {size}");
        }
    }
    server.shut_down(std::time::Duration::ZERO).unwrap();
}
