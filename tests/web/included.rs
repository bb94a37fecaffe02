//! Conditional requests, compression, authentication and CORS.

use std::io::{Read, Write};
use std::time::Duration;

use http::Method;
use netcore_http::compression::CompressionOptions;
use netcore_http::web::{
    AuthenticatedUser, BasicAuth, ConditionalGet, Cors, Event, Response, StaticFiles, WebServer,
    constant_time_eq,
};

use crate::client::{Site, whole};

const GZIP: (&str, &str) = ("accept-encoding", "gzip");

on_every_version! {
    fn a_buffered_response_gets_an_etag_and_then_304(version) {
        let site = Site::start(version, WebServer::new().wrap(ConditionalGet::new()).get("/:text", async |req| req.param::<String>("text")));
        let tag = format!("\"other\", W/{}", site.get("/a").header("etag"));
        assert_eq!(["GET /a", "GET /b"].map(|line| site.ask(line, &[("if-none-match", &tag)]).line()), ["304 ", "200 b"]);
    }

    fn compression_follows_the_client_the_size_and_the_type(version) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.txt"), "x".repeat(100_000)).unwrap();
        let web = WebServer::new()
            .compression(CompressionOptions::new())
            .get("/text/#n", async |req| Ok("x".repeat(req.param("n")?)))
            .get("/binary", async |_| vec![0u8; 5000])
            .files("/", StaticFiles::new(folder.path()));
        let site = Site::start(version, web);
        for coding in ["gzip", "deflate", "br", "zstd"] {
            let reply = site.ask("GET /text/1024", &[("accept-encoding", coding)]);
            assert!(reply.header("content-encoding") == coding && reply.body.len() < 100, "{coding}");
            assert_eq!(reply.header("vary").to_lowercase(), "accept-encoding");
        }
        for (line, more) in [("GET /text/1023", GZIP), ("GET /binary", GZIP), ("GET /a.txt", ("range", "bytes=0-4999"))] {
            assert_eq!(site.ask(line, &[GZIP, more]).header("content-encoding"), "", "{line}");
        }
        let mut text = String::new();
        flate2::read::GzDecoder::new(&site.ask("GET /a.txt", &[GZIP]).body[..]).read_to_string(&mut text).unwrap();
        assert_eq!(text.len(), 100_000);
    }

    fn what_a_paused_stream_has_sent_can_be_decoded_at_once_and_events_stay_plain(version) {
        let web = WebServer::new()
            .compression(CompressionOptions::new())
            .get("/stream", async |_| {
                let paused = Response::writer(async |body| {
                    body.send("so far").await;
                    std::future::pending().await
                });
                paused.with_header("content-type", "text/plain")
            })
            .get("/events", async |_| Response::events(async |events| {
                events.send(Event::data("x".repeat(5000))).await;
                Ok(())
            }));
        let site = Site::start(version, web);
        let mut body = site.wait(site.begin("GET /stream", &[GZIP], whole(""))).unwrap().into_body();
        let mut decoder = flate2::write::GzDecoder::new(Vec::new());
        while decoder.get_ref() != b"so far" {
            decoder.write_all(&site.next_piece(&mut body)).and_then(|()| decoder.flush()).unwrap();
        }
        assert!(site.ask("GET /events", &[GZIP]).text().starts_with("data: x"));
    }

    fn basic_auth_admits_only_whom_its_predicate_accepts(version) {
        let auth = BasicAuth::new("area", async |name: &str, password: &str| name == "ada" && constant_time_eq(password, "a:b"));
        let site = Site::start(version, WebServer::new().wrap(auth).get("/", async |req| req.extension::<AuthenticatedUser>().map(|user| user.0)));
        assert!(site.get("/").header("www-authenticate").starts_with("Basic realm=\"area\""));
        let status = |value| site.ask("GET /", &[("authorization", value)]).status;
        assert_eq!(["basic YWRhOmE6Yg==", "Basic YWRhOmE=", "Basic ***", "Bearer YWRhOmE6Yg=="].map(status), [200, 401, 401, 401]);
    }

    fn cors_answers_preflights_names_the_origin_and_varies_by_it(version) {
        let cors = Cors::origins(["https://app.example"]).methods([Method::PUT]).headers(["x-token"]).credentials(true);
        let web = WebServer::new().wrap_at("/api", cors.max_age(Duration::from_secs(5))).put("/api/:id", async |_| "done").put("/own", async |_| "");
        let (site, origin) = (Site::start(version, web), ("origin", "https://app.example"));
        let preflight = |method| site.ask("OPTIONS /api/1", &[origin, ("access-control-request-method", method), ("access-control-request-headers", "X-Token")]);
        let names = ["allow-origin", "allow-credentials", "max-age"].map(|name| preflight("PUT").header(&format!("access-control-{name}")).to_owned());
        assert_eq!(names, ["https://app.example", "true", "5"]);
        assert_eq!(preflight("DELETE").header("access-control-allow-origin"), "");
        for (line, sender, allowed, vary) in [
            ("PUT /api/1", origin, origin.1, "Origin"),
            ("PUT /api/1", ("origin", "https://evil.example"), "", "Origin"),
            ("PUT /own", origin, "", ""),
        ] {
            let reply = site.ask(line, &[sender]);
            assert_eq!((reply.header("access-control-allow-origin"), reply.header("vary")), (allowed, vary));
        }
    }
}

#[test]
fn any_origin_together_with_credentials_is_refused_at_start_up() {
    let error = WebServer::new().wrap(Cors::any_origin().credentials(true)).build().unwrap_err();
    assert!(error.to_string().contains("any origin cannot be allowed together with credentials"));
}
