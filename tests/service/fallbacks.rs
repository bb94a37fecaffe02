//! What answers a path that has no route.

use std::fs;

use http::StatusCode;
use netcore_http::web::{Next, Request, Router, StaticFiles, WebServer};

use crate::client::Site;

const BROWSER: &str = "text/html,application/xhtml+xml,*/*;q=0.8";

on_every_version! {
    fn a_fallback_takes_the_place_of_404_and_not_of_405(version) {
        let api = Router::new()
            .wrap(async |request: Request, next: Next| next.run(request).await.with_header("api", "1"))
            .fallback(async |_| (StatusCode::NOT_FOUND, "no such call"))
            .get("/time", async |_| "noon");
        let web = WebServer::new().fallback(async |req| format!("lost at {}", req.path())).mount("/api", api);
        let site = Site::start(version, web);
        assert_eq!(site.get("/api/time").line(), "200 noon");
        assert_eq!(site.ask("PUT /a/b", &[]).line(), "200 lost at /a/b");
        assert_eq!(site.get("/").line(), "200 lost at /");
        let reply = site.get("/api/date");
        assert_eq!((&*reply.line(), reply.header("api")), ("404 no such call", "1"));
        let reply = site.ask("POST /api/time", &[]);
        assert_eq!((reply.status, reply.header("allow")), (405, "GET, HEAD, OPTIONS"));
    }

    fn a_single_page_app_gets_the_pages_and_leaves_the_api_true(version) {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("index.html"), "the page").unwrap();
        fs::write(folder.path().join("app.js"), "the script").unwrap();
        let web = WebServer::new()
            .post("/api/orders", async |_| "ordered")
            .files("/", StaticFiles::new(folder.path()))
            .single_page_app(folder.path().join("index.html"), &["/api/"]);
        let site = Site::start(version, web);
        for (line, accept, expected) in [
            ("GET /orders/7", BROWSER, "200 the page"),
            ("GET /users/ada.lovelace", BROWSER, "200 the page"),
            ("GET /projects/team%2Fsite", BROWSER, "200 the page"),
            ("GET /app.js/about", BROWSER, "200 the page"),
            ("GET /api/team%2Fsite", BROWSER, "404 Not Found"),
            ("GET /apiary", "*/*", "200 the page"),
            ("GET /app.js", "*/*", "200 the script"),
            ("GET /old.js", "*/*", "404 Not Found"),
            ("GET /orders/7", "application/json", "404 Not Found"),
            ("POST /orders/7", BROWSER, "404 Not Found"),
            ("GET /api", BROWSER, "404 Not Found"),
            ("GET //%61pi/nothing", BROWSER, "404 Not Found"),
            ("GET /api/orders", BROWSER, "405 Method Not Allowed"),
        ] {
            assert_eq!(site.ask(line, &[("accept", accept)]).line(), expected, "{line} {accept}");
        }
        let reply = site.get("/orders");
        assert_eq!((reply.header("cache-control"), reply.header("vary")), ("no-cache", "Accept"));
    }
}

#[test]
fn two_fallbacks_a_missing_page_or_a_pattern_as_a_prefix_stop_the_start() {
    let web = WebServer::new;
    for (server, cause) in [
        (web().fallback(async |_| ()).fallback(async |_| ()), "duplicate route fallback"),
        (web().single_page_app("absent.html", &[]), "cannot use absent.html"),
        (web().single_page_app("Cargo.toml", &["/:version/api"]), "a plain path"),
    ] {
        let error = server.build().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
