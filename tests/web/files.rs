//! Static files, downloads and the favicon.

use std::fs;
use std::time::Duration;

use netcore_http::web::{Response, Router, StaticFiles, WebServer};
use tempfile::TempDir;

use crate::client::Site;

fn large() -> Vec<u8> {
    (0..=250).cycle().take(3 << 20).collect()
}

fn site(version: http::Version) -> (Site, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("public");
    fs::create_dir_all(root.join("docs")).unwrap();
    fs::create_dir_all(root.join(".well-known")).unwrap();
    for name in [
        "docs/index.html",
        ".well-known/security.txt",
        ".well-known/.key",
        "docs/.well-known",
        "a.txt",
        "отчёт 1.txt",
        ".env",
        "m.mjs",
        "f.woff2",
        "w.wasm",
        "icon.ico",
        "../secret",
    ] {
        fs::write(root.join(name), name).unwrap();
    }
    fs::write(root.join("large.bin"), large()).unwrap();
    std::os::unix::fs::symlink("../secret", root.join("out")).unwrap();
    std::os::unix::fs::symlink("a.txt", root.join("in")).unwrap();
    let (report, files) =
        (root.join("отчёт 1.txt"), StaticFiles::new(&root).max_age(Duration::from_secs(60)));
    let web = WebServer::new()
        .favicon(root.join("icon.ico"))
        .mount("/site", Router::new().files("/static", files))
        .get("/site/*", async |_| "fell through")
        .get("/download", async move |req| {
            Ok(Response::file(&req, &report).await?.download("отчёт 1.txt"))
        });
    (Site::start(version, web), folder)
}

on_every_version! {
    fn files_are_served_with_their_types_and_a_miss_falls_through(version) {
        let (site, _folder) = site(version);
        let get = |path: &str| site.get(&format!("/site/static/{path}"));
        let types = ["m.mjs", "f.woff2", "w.wasm"].map(|name| get(name).header("content-type").to_owned());
        assert_eq!(types, ["text/javascript; charset=utf-8", "font/woff2", "application/wasm"]);
        assert_eq!((get("in").text(), get("a.txt").header("cache-control")), ("a.txt", "max-age=60"));
        assert_eq!([get("none").text(), get(".env").text(), get("%2Eenv").text()], ["fell through"; 3]);
        assert!(get("large.bin").body == large());
        assert_eq!(site.get("/favicon.ico").text(), "icon.ico");
    }

    fn links_out_of_the_root_are_followed_if_that_is_asked_for(version) {
        let (_, folder) = site(version);
        let files = StaticFiles::new(folder.path().join("public")).follow_symlinks(true);
        let site = Site::start(version, WebServer::new().files("/static", files));
        assert_eq!(site.get("/static/out").line(), "200 ../secret");
        assert_eq!([site.get("/static/../secret").status, site.get("/static/..%2Fsecret").status], [400; 2]);
    }

    fn well_known_is_served_and_other_dotfiles_stay_hidden(version) {
        let (site, _folder) = site(version);
        let get = |path| site.get(&format!("/site/static/{path}")).line();
        assert_eq!(get(".well-known/security.txt"), "200 .well-known/security.txt");
        assert_eq!([".well-known/.key", "docs/.well-known", ".well-known/../.env"].map(get), ["200 fell through"; 3]);
    }

    fn a_folder_without_its_slash_redirects_and_keeps_the_prefix(version) {
        let (site, _folder) = site(version);
        assert_eq!(site.get("/site/static/docs?a=1").header("location"), "/site/static/docs/?a=1");
        assert_eq!(site.get("/site/static/docs/").text(), "docs/index.html");
    }

    fn a_name_with_spaces_in_another_script_is_found_and_downloaded_under_it(version) {
        let (site, _folder) = site(version);
        let encoded = "%D0%BE%D1%82%D1%87%D1%91%D1%82%201.txt";
        assert_eq!(site.get(&format!("/site/static/{encoded}")).text(), "отчёт 1.txt");
        assert!(site.get("/download").header("content-disposition").ends_with(&format!("filename*=UTF-8''{encoded}")));
    }

    fn nothing_outside_the_root_is_served(version) {
        let (site, _folder) = site(version);
        for path in ["../secret", "%2e%2e/secret", "docs/../../secret", "..%5Csecret", "out", "a.txt%00"] {
            assert_eq!(site.get(&format!("/site/static/{path}")).status, 400, "{path}");
        }
        assert_ne!(site.get("/site/static/..%2Fsecret").text(), "../secret");
    }

    fn validators_give_304_and_ranges_give_parts_of_the_same_version_only(version) {
        let (site, _folder) = site(version);
        let get = |fields| site.ask("GET /site/static/large.bin", fields);
        let head = site.ask("HEAD /site/static/large.bin", &[]);
        let (tag, modified) = (head.header("etag"), head.header("last-modified"));
        let conditions = [[("if-none-match", tag)], [("if-modified-since", modified)]];
        assert!(conditions.iter().all(|fields| get(fields).line() == "304 "));
        let ranged = [("range", "bytes=100000-2200000"), ("if-range", tag)];
        let part = get(&ranged);
        assert!(part.status == 206 && part.body == large()[100_000..=2_200_000]);
        assert_eq!(get(&[("range", "bytes=-3")]).header("content-range"), "bytes 3145725-3145727/3145728");
        assert_eq!(get(&[("range", "bytes=0-9"), ("if-range", "\"other\"")]).status, 200);
        assert_eq!(get(&[("range", "bytes=9999999-")]).status, 416);
    }
}
