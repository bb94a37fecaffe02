//! Validators and ranges never join or confirm bytes of another version of a file.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use netcore_http::compression::CompressionOptions;
use netcore_http::web::{StaticFiles, WebServer};

use crate::client::Site;

/// Puts a new file in place, as a deployment does.
fn deploy(path: &Path, content: &str, time: Duration) {
    let draft = path.with_extension("draft");
    fs::write(&draft, content).unwrap();
    File::options().write(true).open(&draft).unwrap().set_modified(UNIX_EPOCH + time).unwrap();
    fs::rename(draft, path).unwrap();
}

on_every_version! {
    fn a_new_file_of_the_same_size_and_time_is_not_taken_for_the_old(version) {
        let folder = tempfile::tempdir().unwrap();
        let site = Site::start(version, WebServer::new().files("/", StaticFiles::new(folder.path())));
        for time in [Duration::from_secs(1), Duration::from_secs(1_700_000_000), Duration::new(1_700_000_000, 5)] {
            for size in [10, 100_000] {
                deploy(&folder.path().join("index.html"), &"a".repeat(size), time);
                let old = site.get("/");
                let known = [("if-none-match", old.header("etag"))];
                assert_eq!(site.ask("GET /", &known).status, 304);
                deploy(&folder.path().join("index.html"), &"b".repeat(size), time);
                assert_eq!(site.ask("GET /", &known).status, 200);
                assert_eq!(site.ask("GET /", &[("range", "bytes=1-"), ("if-range", old.header("etag"))]).status, 200);
            }
        }
    }

    fn a_time_that_a_build_has_made_up_is_no_validator(version) {
        let folder = tempfile::tempdir().unwrap();
        let site = Site::start(version, WebServer::new().files("/", StaticFiles::new(folder.path())));
        deploy(&folder.path().join("index.html"), "a", Duration::from_secs(1));
        let reply = site.ask("GET /", &[("if-modified-since", "Thu, 01 Jan 1970 00:00:01 GMT")]);
        assert_eq!((reply.status, reply.header("last-modified")), (200, ""));
    }

    fn a_small_file_with_a_fixed_time_has_one_tag_wherever_it_is_deployed(version) {
        let folder = tempfile::tempdir().unwrap();
        let site = Site::start(version, WebServer::new().files("/", StaticFiles::new(folder.path())));
        let tags = [(); 2].map(|()| {
            deploy(&folder.path().join("a"), "same", Duration::from_secs(1));
            site.get("/a").header("etag").to_owned()
        });
        assert_eq!(tags[0], tags[1]);
        assert_eq!(site.ask("GET /a", &[("range", "bytes=1-2")]).line(), "206 am");
    }

    fn a_ready_made_copy_goes_to_the_clients_that_accept_it(version) {
        let (folder, time) = (tempfile::tempdir().unwrap(), Duration::from_secs(1_700_000_000));
        for name in ["index.html", "index.html.br", "index.html.zst", "index.html.gz", "a.js", "a.js.gz", "lone.gz"] {
            deploy(&folder.path().join(name), name, time);
        }
        deploy(&folder.path().join("a.js.br"), "stale", time / 2);
        let files = StaticFiles::new(folder.path());
        let web = WebServer::new().compression(CompressionOptions::new().min_bytes(20));
        let site = Site::start(version, web.files("/off", files.clone()).files("/", files.precompressed(true)));
        for (path, accepted, body, coding) in [
            ("/", "gzip, deflate, br, zstd", "index.html.br", "br"),
            ("/", "gzip, zstd", "index.html.zst", "zstd"),
            ("/", "br;q=0.5, GZIP", "index.html.gz", "gzip"),
            ("/", "*, br;q=0", "index.html.zst", "zstd"),
            ("/", "identity, gzip;q=0.5", "index.html", ""),
            ("/", "", "index.html", ""),
            ("/a.js", "br, zstd, gzip", "a.js.gz", "gzip"),
        ] {
            let reply = site.ask(&format!("GET {path}"), &[("accept-encoding", accepted)]);
            assert_eq!((reply.text(), reply.header("content-encoding")), (body, coding), "{accepted}");
            assert_eq!((reply.header("content-type"), reply.header("vary")), (site.get(path).header("content-type"), "Accept-Encoding"));
        }
        let gzip = ("accept-encoding", "gzip");
        assert_eq!((site.ask("GET /off/a.js", &[gzip]).text(), site.ask("GET /lone", &[gzip]).status), ("a.js", 404));

        let coded = site.ask("GET /a.js", &[gzip]);
        let known = ("if-none-match", coded.header("etag"));
        let unchanged = site.ask("GET /a.js", &[gzip, known]);
        assert_eq!((unchanged.status, unchanged.header("vary"), site.ask("GET /a.js", &[known]).status), (304, "Accept-Encoding", 200));
        let (range, tag, date) = (("range", "bytes=2-"), ("if-range", coded.header("etag")), ("if-range", coded.header("last-modified")));
        assert_eq!(site.ask("GET /a.js", &[gzip, range, tag]).line(), "206 js.gz");
        assert_eq!([site.ask("GET /a.js", &[range, tag]).line(), site.ask("GET /a.js", &[range, date]).line()], ["200 a.js"; 2]);
    }

    fn a_date_does_not_resume_a_download_that_may_have_been_compressed(version) {
        let folder = tempfile::tempdir().unwrap();
        for name in ["a.txt", "a.mp4"] {
            fs::write(folder.path().join(name), "a".repeat(5000)).unwrap();
        }
        let web = WebServer::new().compression(CompressionOptions::new()).files("/", StaticFiles::new(folder.path()));
        let site = Site::start(version, web);
        let resume = |line, validator| {
            let first = site.ask(line, &[("accept-encoding", "gzip")]);
            site.ask(line, &[("range", "bytes=10-"), ("if-range", first.header(validator))]).status
        };
        assert_eq!([resume("GET /a.txt", "last-modified"), resume("GET /a.txt", "etag"), resume("GET /a.mp4", "last-modified")], [200, 200, 206]);
        let part = site.ask("GET /a.txt", &[("range", "bytes=10-"), ("if-range", site.get("/a.txt").header("etag"))]);
        assert_eq!((part.status, &*part.header("vary").to_lowercase()), (206, "accept-encoding"));
    }
}
