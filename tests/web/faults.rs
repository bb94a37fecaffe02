//! What goes wrong under a running server: its disk, its handlers and its own shutdown.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use http_body_util::BodyExt;
use netcore::task::sleep;
use netcore_http::web::{Response, StaticFiles, WebServer};

use crate::client::{Site, flags, whole};
use support::{Example, PATIENCE, eventually, example_command};

/// An example whose writes fail as on a full disk, once a file has 512 KiB.
fn short_of_disk(name: &str, flags: &[&str], temporary: &std::path::Path) -> Example {
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"trap "" XFSZ; ulimit -f 1024; exec "$@""#, "sh"]);
    shell.arg(example_command(name).get_program()).args(["--port", "0"]).args(flags);
    Example::from_command(shell.env("TMPDIR", temporary))
}

fn files_under(folder: &std::path::Path) -> usize {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| if path.is_dir() { files_under(&path) } else { 1 }).sum()
}

struct Explosive;

impl Drop for Explosive {
    fn drop(&mut self) {
        panic!("in a destructor");
    }
}

on_every_version! {
    fn an_upload_that_fills_the_disk_gets_500_and_leaves_no_file(version) {
        let [uploads, pastes] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let showcase = short_of_disk("showcase", &flags(version, &[]), uploads.path());
        let pastebin = short_of_disk("pastebin", &flags(version, &["--dir", pastes.path().to_str().unwrap()]), pastes.path());
        for (example, line, folder) in [(showcase, "POST /upload", &uploads), (pastebin, "POST /", &pastes)] {
            let site = Site::at(version, example.address);
            let upload = |size: usize| {
                let head = "--X\r\nContent-Disposition: form-data; name=a; filename=b\r\n\r\n";
                let form = format!("{head}{}\r\n--X--\r\n", "x".repeat(size));
                site.send(line, &[("content-type", "multipart/form-data; boundary=X")], form)
            };
            assert_eq!(upload(1_100_000).line(), "500 Internal Server Error");
            eventually("the part is deleted", || files_under(folder.path()) == 0);
            assert!(upload(1000).status < 300);
        }
    }

    fn a_file_that_is_truncated_while_it_is_sent_is_seen_to_be_cut_short(version) {
        let folder = tempfile::tempdir().unwrap();
        let file = File::create(folder.path().join("large")).unwrap();
        file.set_len(256 << 20).unwrap();
        let site = Site::start(version, WebServer::new().files("/", StaticFiles::new(folder.path())));
        let mut body = site.wait(site.begin("GET /large", &[], whole(""))).unwrap().into_body();
        site.next_piece(&mut body);
        file.set_len(5).unwrap();
        assert!(site.wait(body.collect()).is_err());
        assert_eq!(site.get("/large").body.len(), 5);
    }

    fn a_panic_after_a_timer_in_a_stream_or_in_a_destructor_costs_one_request(version) {
        let web = WebServer::new()
            .get("/", async |_| "alive")
            .get("/late", async |_| {
                sleep(Duration::from_millis(1)).await;
                drop(Explosive);
            })
            .get("/stream", async |_| {
                Response::writer(async |body| {
                    body.send("start").await;
                    panic!("in a stream")
                })
            })
            .get("/abandoned", async |_| {
                Response::writer(async |body| {
                    let _dropped_when_the_client_leaves = Explosive;
                    loop {
                        body.send("more").await;
                    }
                })
            });
        let site = Site::start(version, web);
        // Twice, to reach both loops.
        for _ in 0..2 {
            assert_eq!(site.get("/late").status, 500);
            assert!(site.try_send("GET /stream", &[], whole("")).is_err());
            drop(site.wait(site.begin("GET /abandoned", &[], whole(""))).unwrap());
        }
        let loops = site.server.as_ref().unwrap().workers().loops();
        eventually("every channel is gone", || loops.iter().all(|each| each.metrics().channels == site.idle_channels()));
        (0..2).for_each(|_| assert_eq!(site.get("/").text(), "alive"));
    }

    fn a_shutdown_under_load_answers_every_request_that_a_handler_has_seen(version) {
        let seen = Arc::new(AtomicUsize::new(0));
        let counted = seen.clone();
        let web = WebServer::new().post("/", async move |request| {
            let number = counted.fetch_add(1, Ordering::Relaxed) as u64;
            sleep(Duration::from_millis(number % 4)).await;
            request.bytes().await
        });
        let site = Site::start(version, web);
        let client = |_| site.runtime.spawn(site.keep_asking("x".repeat(20_000)));
        let clients: Vec<_> = (0..16).map(client).collect();
        eventually("the load is on", || seen.load(Ordering::Relaxed) > 300);
        site.server.as_ref().unwrap().shut_down(PATIENCE).unwrap();
        let answered: usize = clients.into_iter().map(|client| site.wait(client).unwrap()).sum();
        assert_eq!(answered, seen.load(Ordering::Relaxed));
    }
}

#[test]
fn a_shutdown_in_the_middle_of_a_response_loses_none_of_it_to_a_slow_client_that_keeps_asking() {
    const GET: &[u8] = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n";
    const SIZE: usize = 8 << 20;
    let seen = Arc::new(AtomicUsize::new(0));
    let counted = seen.clone();
    let web = WebServer::new().get("/", async move |_| {
        counted.fetch_add(1, Ordering::Relaxed);
        vec![0u8; SIZE]
    });
    let server = web.bind("127.0.0.1:0").unwrap();
    let mut client = support::connect(server.local_address().socket_addr().unwrap());
    client.write_all(GET).unwrap();
    client.read_exact(&mut [0]).unwrap();
    let stopped = server.workers().shutdown_gracefully(PATIENCE);
    let (mut received, mut piece) = (0, vec![0; 64 << 10]);
    // A request that is left unread would turn a careless close into a reset.
    while let (_, Ok(length @ 1..)) = (client.write_all(GET), client.read(&mut piece)) {
        received += piece[..length].iter().filter(|&&byte| byte == 0).count();
        std::thread::sleep(Duration::from_millis(2));
    }
    drop(client);
    stopped.wait().unwrap();
    assert_eq!(received, SIZE * seen.load(Ordering::Relaxed));
}
