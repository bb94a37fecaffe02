//! Making responses, and choosing among them.

use std::sync::Arc;
use std::time::Duration;

use netcore_http::web::{
    Cookie, Error, Event, FormatSource, Html, Json, Negotiation, Response, Route, SameSite,
    WebServer, escape_html,
};

use crate::client::{Site, whole};
use support::eventually;

#[derive(serde::Serialize)]
struct Customer {
    name: &'static str,
}

fn customers(negotiation: Negotiation) -> WebServer {
    WebServer::new()
        .negotiation(negotiation)
        .get(Route::new("/customer").format_extension(), async |req| {
            req.negotiate(&Customer { name: "A & B" })
        })
        .get("/branch", async |req| req.negotiate_type(&["text/html", "text/plain"]))
        .get("/language", async |req| req.accepted_languages().best(&["en", "fr"]))
        .get("/coding", async |req| {
            req.accepted_encodings().iter().map(|(name, _)| name).collect::<Vec<_>>().join(" ")
        })
}

on_every_version! {
    fn each_kind_of_body_brings_its_type_and_an_explicit_one_wins(version) {
        let web = WebServer::new()
            .get("/text", async |_| "a")
            .get("/html", async |_| Html(format!("<p>{}</p>", escape_html("<'&\">"))))
            .get("/json", async |_| Json([1]))
            .get("/bytes", async |_| vec![b'b'])
            .get("/own", async |_| Response::ok().with_header("Content-Type", "text/csv").with_body(Json(2)));
        let site = Site::start(version, web);
        let seen = |path| format!("{} {}", site.get(path).header("content-type"), site.get(path).text());
        let expected = [
            "text/plain; charset=utf-8 a",
            "text/html; charset=utf-8 <p>&lt;&#39;&amp;&quot;&gt;</p>",
            "application/json [1]",
            "application/octet-stream b",
            "text/csv 2",
        ];
        assert_eq!(["/text", "/html", "/json", "/bytes", "/own"].map(seen), expected);
    }

    fn redirects_and_cookies_carry_their_text_as_text(version) {
        let cookie = Cookie::new("id", "a;b c").path("/p").domain("example.com").max_age(Duration::from_secs(9));
        let cookie = cookie.secure(true).http_only(true).same_site(SameSite::Strict);
        let web = WebServer::new()
            .get("/to", async |req| Ok(Response::redirect(req.query()?.required::<String>("to")?)))
            .get("/moved", async |_| Response::redirect_permanently("/new"))
            .get("/back", async |req| Response::redirect_back(&req, "/home"))
            .get("/made", async |_| Response::created("/things/1"))
            .get("/cookie", async move |_| Response::ok().with_cookie(cookie.clone()))
            .get("/split", async |_| Response::ok().with_header("x", "a\r\nset-cookie: b=c"));
        let site = Site::start(version, web);
        let cases = [
            ("/to?to=/a%0d%0ax:+%C3%A9", "", "302 /a%0D%0Ax:%20%C3%A9"),
            ("/moved", "", "301 /new"),
            ("/made", "", "201 /things/1"),
            ("/back", "http://example.com/list", "302 http://example.com/list"),
            ("/back", "http://elsewhere.example/", "302 /home"),
        ];
        for (target, referrer, expected) in cases {
            let reply = site.ask(&format!("GET {target}"), &[("referer", referrer)]);
            assert_eq!(format!("{} {}", reply.status, reply.header("location")), expected);
        }
        let expected = "id=a%3Bb%20c; HttpOnly; SameSite=Strict; Secure; Path=/p; Domain=example.com; Max-Age=9";
        assert_eq!(site.get("/cookie").header("set-cookie"), expected);
        assert_eq!((site.get("/split").status, site.get("/split").header("set-cookie")), (500, ""));
    }

    fn a_stream_that_fails_is_seen_to_be_cut_short_and_head_runs_none_of_it(version) {
        let failing = async |_| Response::writer(async |body| {
            body.send("start").await;
            Err(Error::other("broken"))
        });
        let site = Site::start(version, WebServer::new().get("/", failing));
        assert!(site.try_send("GET /", &[], whole("")).is_err());
        assert_eq!(site.ask("HEAD /", &[]).line(), "200 ");
    }

    fn events_arrive_as_they_are_sent_and_handlers_are_dropped_when_the_client_goes(version) {
        let token = Arc::new(());
        let (for_events, for_waiting) = (Arc::downgrade(&token), Arc::downgrade(&token));
        let web = WebServer::new()
            .get("/events", async move |_| {
                let held = for_events.upgrade();
                Response::events(async move |events| {
                    let _held = held;
                    events.send(Event::data("two\nlines").name("a\nb").id(1)).await;
                    std::future::pending().await
                })
            })
            .get("/waiting", async move |_| {
                let _held = for_waiting.upgrade();
                std::future::pending::<()>().await
            });
        let site = Site::start(version, web);
        let mut events = site.wait(site.begin("GET /events", &[], whole(""))).unwrap().into_body();
        assert_eq!(site.next_piece(&mut events), "event: a b\nid: 1\ndata: two\ndata: lines\n\n");
        let waiting = site.runtime.spawn(site.begin("GET /waiting", &[], whole("")));
        eventually("both handlers run", || Arc::strong_count(&token) == 3);
        waiting.abort();
        drop(events);
        eventually("both are dropped", || Arc::strong_count(&token) == 1);
    }

    fn the_format_comes_from_the_query_then_the_extension_then_accept(version) {
        let site = Site::start(version, customers(Negotiation::new()));
        let (json, xml) = (r#"200 {"name":"A & B"}"#, "200 <Customer><name>A &amp; B</name></Customer>");
        let cases = [
            ("/customer", "*/*", json),
            ("/customer", "application/json;q=0.5, APPLICATION/XML", xml),
            ("/customer", "application/vnd.acme.v2+json", json),
            ("/customer.xml", "application/json", xml),
            ("/customer.xml?format=json", "text/xml", json),
            ("/branch", "text/*;q=0.1, text/plain", "200 text/plain"),
        ];
        for (target, accept, expected) in cases {
            assert_eq!(site.ask(&format!("GET {target}"), &[("accept", accept)]).line(), expected, "{target} {accept}");
        }
        let refusal = site.ask("GET /customer", &[("accept", "image/png")]);
        assert_eq!((refusal.status, &*refusal.header("vary").to_lowercase()), (406, "accept"));
    }

    fn the_sources_the_mappings_and_the_serializers_can_be_set(version) {
        let negotiation = Negotiation::new()
            .sources([FormatSource::Accept, FormatSource::Query("as".into())])
            .format("table", "text/csv")
            .serializer("text/csv", |value| Ok(value["name"].to_string().into()));
        let site = Site::start(version, customers(negotiation));
        assert_eq!(site.get("/customer?as=table").text(), r#""A & B""#);
        assert!(site.ask("GET /customer?as=table", &[("accept", "text/xml")]).text().starts_with('<'));
    }

    fn languages_and_encodings_are_ordered_by_weight(version) {
        let site = Site::start(version, customers(Negotiation::new()));
        let reply = site.ask("GET /language", &[("accept-language", "de, en-US;q=0.4, FR-ca;q=0.8")]);
        assert_eq!((reply.text(), &*reply.header("vary").to_lowercase()), ("fr", "accept-language"));
        assert_eq!(site.ask("GET /coding", &[("accept-encoding", "gzip;q=0.5, BR")]).text(), "br gzip");
    }
}
