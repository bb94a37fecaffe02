//! The web examples, as their users run them.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use futures_util::{StreamExt, stream};
use http::Version;
use serde_json::{Value, json};

use crate::client::{Site, flags, in_pieces, origin, streamed};
use support::chromium::Chromium;
use support::{Example, eventually, example_command};

const ABC_SHA256: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

fn showcase(version: Version, folder: &tempfile::TempDir, log: Stdio) -> Example {
    std::fs::write(folder.path().join("abc.txt"), "abc").unwrap();
    Example::from_command(
        example_command("showcase")
            .args(flags(version, &["--port", "0"]))
            .arg("--static")
            .arg(folder.path())
            .stderr(log),
    )
}

on_every_version! {
    fn web_hello_answers_its_two_routes(version) {
        let server = Example::start("web_hello", &flags(version, &[]));
        let site = Site::at(version, server.address);
        assert_eq!([site.get("/plaintext").text(), site.get("/json").text()], ["Hello, World!", r#"{"message":"Hello, World!"}"#]);
    }

    fn each_route_of_the_showcase_answers_and_is_logged(version) {
        let folder = tempfile::tempdir().unwrap();
        let mut server = showcase(version, &folder, Stdio::piped());
        let site = Site::at(version, server.address);
        let routes = [
            ("GET /users/a%20b", "200 a b"),
            ("GET /", "200 <!doctype html>"),
            ("PUT /inspect/x?a=1&a=2", r#""path":"/inspect/x","query":{"a":["1","2"]}"#),
            ("GET /posts/12", "200 12"),
            ("POST /echo", "200 abc"),
            ("POST /digest", ABC_SHA256),
            ("POST /json", "400 bad JSON"),
            ("POST /form", r#"200 {"abc":[""]}"#),
            ("GET /customer.xml", "200 <Customer>"),
            ("GET /greeting", "200 Hello"),
            ("GET /bytes/3", "200 xxx"),
            ("GET /stream/3?delay_ms=1", "200 0\n1\n2\n"),
            ("GET /delay/1", "200 done"),
            ("GET /blocking/1", "200 done"),
            ("GET /status/409", "409 "),
            ("GET /status/99", "400 "),
            ("GET /redirect?to=/", "302 "),
            ("GET /counter", "200 1"),
            ("GET /private", "401 "),
            ("GET /teapot", "418 "),
            ("GET /panic", "500 Internal Server Error"),
            ("GET /static/abc.txt", "200 abc"),
            ("POST /broadcast/room", "200 "),
            ("GET /metrics", "netcore_channels{loop=\"worker-0\"}"),
        ];
        for (line, expected) in routes {
            let reply = site.send(line, &[], if line.starts_with("POST") { "abc" } else { "" }).line();
            assert!(reply.contains(expected), "{line}: {reply}");
        }
        assert_eq!(site.get("/bytes/200000").body.len(), 200_000);
        let mut log = BufReader::new(server.process.child.stderr.take().unwrap()).lines();
        assert!(log.any(|line| line.unwrap().contains(r#"method="GET" path="/users/a%20b" status=200 size=3 time="#)));
    }

    fn a_paste_survives_a_kill_and_a_refused_one_leaves_no_file(version) {
        let folder = tempfile::tempdir().unwrap();
        let start = || Example::start("pastebin", &flags(version, &["--dir", folder.path().to_str().unwrap()]));
        let files = || folder.path().join("v1").read_dir().unwrap().count();
        let server = start();
        let site = Site::at(version, server.address);
        let reply: Value = serde_json::from_slice(&site.send("POST /", &[], "<b>kept</b>").body).unwrap();
        assert_eq!(site.send("POST /", &[], "").status, 400);
        assert_eq!(site.send("POST /", &[], vec![0; (10 << 20) + 1]).status, 413);
        assert_eq!(site.try_send("POST /", &[], in_pieces(&vec![0; (10 << 20) + 1], 1 << 20)).unwrap().status, 413);
        eventually("only the paste is there", || files() == 1);
        let half = streamed(stream::iter([Ok("half".into())]).chain(stream::pending()));
        site.runtime.spawn(site.begin("POST /", &[("content-length", "9")], half));
        eventually("the upload has begun", || files() == 2);
        drop(server);

        // A paste as version 1 of the folder keeps it, which every later release must read.
        std::fs::write(folder.path().join("v1/67e55044-10b1-426f-9247-bb680e5fe0c8"), "old").unwrap();
        let server = start();
        let site = Site::at(version, server.address);
        assert_eq!(site.get(reply["url"].as_str().unwrap().strip_prefix(origin(version)).unwrap()).text(), "<b>kept</b>");
        assert_eq!((site.get("/67e55044-10b1-426f-9247-bb680e5fe0c8").text(), files()), ("old", 2));
        assert_eq!([site.get("/00000000-0000-0000-0000-000000000000").status, site.get("/v1").status], [404; 2]);
    }

    fn the_embedded_example_shows_over_http_what_its_own_protocol_added(version) {
        let server = Example::start("embedded", &flags(version, &["--http-port", "0"]));
        let http = server.process.next_line().strip_prefix("listening on ").unwrap().parse().unwrap();
        let mut client = server.connect();
        client.write_all(b"40\n2\n").unwrap();
        assert_eq!(BufReader::new(client).lines().nth(1).unwrap().unwrap(), "42");
        assert_eq!(Site::at(version, http).get("/").text(), "42");
    }
}

#[test]
fn a_large_echo_stays_in_flat_memory() {
    let folder = tempfile::tempdir().unwrap();
    let server = showcase(Version::HTTP_11, &folder, Stdio::null());
    let reply = Site::at(Version::HTTP_11, server.address).try_send(
        "POST /echo",
        &[],
        in_pieces(&vec![1; 128 << 20], 1 << 20),
    );
    assert_eq!(reply.unwrap().body.len(), 128 << 20);
    assert!(server.process.peak_resident_kib().unwrap_or(0) < 48 << 10);
}

#[test]
fn chromium_sends_forms_uploads_cookies_preflights_and_ranges_and_hears_events() {
    let Some(mut browser) = Chromium::start() else { return };
    let folder = tempfile::tempdir().unwrap();
    let [server, other] = [(); 2].map(|()| showcase(Version::HTTP_11, &folder, Stdio::null()));
    let script = format!(
        r#"(async () => {{
            const text = async (...request) => (await fetch(...request)).text();
            const counts = [await text("/counter"), await text("/counter"), document.cookie];
            const crossOrigin = await text("http://{}/json", {{ method: "POST", headers: {{ "content-type": "application/json", "x-own": "1" }}, body: "[1]" }});
            const range = await text("/static/abc.txt", {{ headers: {{ range: "bytes=1-" }} }});
            const event = await new Promise(done => new EventSource("/events").onmessage = e => e.data == "1" && done(e.data));
            window.results = [...counts, crossOrigin, range, event];
        }})()"#,
        other.address
    );
    let tab = browser.open(server.address);
    browser.evaluate(&tab, &script);
    browser.wait_for(&tab, "!!window.results");
    assert_eq!(browser.evaluate(&tab, "results"), json!(["1", "2", "", "[1]", "bc", "1"]));

    let choose_file = "const picked = new DataTransfer(); picked.items.add(new File(['abc'], 'résumé 1.txt')); upload.file.files = picked.files";
    for (submit, expected) in [
        ("form.submit()".into(), vec!["héllo & goodbye"]),
        (format!("{choose_file}; upload.submit()"), vec!["résumé 1.txt", ABC_SHA256, "a note"]),
    ] {
        let tab = browser.open(server.address);
        browser.evaluate(&tab, &submit);
        browser.wait_for(&tab, &format!("location.pathname != '/' && {}.every(text => document.body.textContent.includes(text))", json!(expected)));
    }
}
