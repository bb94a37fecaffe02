//! Patterns, routes and routers.

use netcore_http::web::{Flow, Next, Request, Route, Router, Stage, WebServer};

use crate::client::Site;

async fn captures(request: Request) -> String {
    request.params().map(|(_, value)| value).collect::<Vec<_>>().join(",")
}

/// A pattern, the paths that it matches with their captures, and paths that it does not match.
type Row = (&'static str, &'static [(&'static str, &'static str)], &'static [&'static str]);

const PATTERNS: [Row; 12] = [
    ("*", &[("/any/thing", "/any/thing")], &[]),
    ("/", &[("/", ""), ("//", "")], &["/user"]),
    (
        "/user",
        &[("/user", ""), ("/user/", ""), ("//user", "")],
        &["/", "/user234", "/user/john", "/USER"],
    ),
    (
        "/user/:name",
        &[("/user/john", "john"), ("/user/a%2Fb%2520", "a/b%20")],
        &["/user", "/user/john/status"],
    ),
    ("/user/#id", &[("/user/234", "234")], &["/user", "/user/john"]),
    (
        "/user#id/:action",
        &[("/user234/info", "234,info"), ("/user567/delete", "567,delete")],
        &["/user234", "/users/list", "/user234/info/send"],
    ),
    ("/user*", &[("/user", ""), ("/user234/info", "234/info")], &["/page/user234"]),
    (
        "/files/*.css",
        &[("/files/fonts.css", "fonts"), ("/files/css/main/fonts.css", "css/main/fonts")],
        &["/uploads/fonts.css"],
    ),
    ("/*/*#id", &[("/user/id234", "user,id,234")], &["/user", "/id234", "/user/john"]),
    ("/:type#id", &[("/item123", "item,123")], &["/item"]),
    ("/:type/:name.:ext", &[("/img/123.jpg", "img,123,jpg")], &["/img/123"]),
    ("/file(2).jpg", &[("/file(2).jpg", "")], &["/file2.jpg"]),
];

on_every_version! {
    fn each_pattern_matches_what_its_row_says(version) {
        for (pattern, matching, others) in PATTERNS {
            let site = Site::start(version, WebServer::new().get(pattern, captures));
            for (path, expected) in matching {
                assert_eq!(site.get(path).line(), format!("200 {expected}"), "{pattern} on {path}");
            }
            others.iter().for_each(|path| assert_eq!(site.get(path).status, 404, "{pattern} on {path}"));
        }
    }

    fn the_most_specific_route_wins_and_a_typed_one_only_if_it_parses(version) {
        let web = WebServer::new()
            .get("/a/*", async |_| "wildcard")
            .get("/a/:name", async |_| "name")
            .get("/a/#id", async |_| "digits")
            .get("/a/7", async |_| "literal")
            .get(Route::new("/t/:x").typed::<uuid::Uuid>("x"), async |_| "uuid")
            .get(Route::new("/t/:x").typed::<f64>("x"), async |_| "float")
            .get("/u8/#n", async |req| Ok(req.param::<u8>("n")?.to_string()));
        let site = Site::start(version, web);
        let paths = ["/a/7", "/a/8", "/a/x", "/a/x/y", "/t/-1.5", "/t/67e55044-10b1-426f-9247-bb680e5fe0c8", "/t/x"];
        let expected = ["literal", "digits", "name", "wildcard", "float", "uuid", "Not Found"];
        assert_eq!(paths.map(|path| site.get(path).text().to_owned()), expected);
        assert!(site.get("/u8/256").line().starts_with(r#"400 bad value for "n""#));
    }

    fn methods_have_their_routes_and_the_rest_get_405_head_or_options(version) {
        let method = async |req: Request| req.method().to_string();
        let web = WebServer::new().get_or_post("/a/:id", method).put("/a/:id", method).patch("/b", method).delete("/b", method);
        let site = Site::start(version, web.any("/any", method).head("/h", async |_| "four").options("/h", method));
        for line in ["GET /a/1", "POST /a/1", "PUT /a/1", "PATCH /b", "DELETE /b", "PURGE /any", "OPTIONS /h"] {
            assert!(line.starts_with(site.ask(line, &[]).text().trim_end()) && site.ask(line, &[]).status == 200, "{line}");
        }
        for (line, status) in [("DELETE /a/1", 405), ("OPTIONS /a/1", 204)] {
            let reply = site.ask(line, &[]);
            assert_eq!((reply.status, reply.header("allow")), (status, "GET, HEAD, OPTIONS, POST, PUT"));
        }
        for line in ["HEAD /a/1", "HEAD /h"] {
            let reply = site.ask(line, &[]);
            assert_eq!((reply.line().as_str(), reply.header("content-length")), ("200 ", "4"));
        }
    }

    fn routers_nest_under_parameters_and_middleware_runs_from_the_outside_in(version) {
        let mark = |name: &'static str| {
            async move |request: Request, next: Next<'_>| {
                let mut response = next.run(request).await;
                response.append_header("x-way-out", name);
                response
            }
        };
        let chain = netcore_http::web::Chain::new().then(mark("route")).then(mark("chained"));
        let repos = Router::new().wrap(mark("router")).get(Route::new("/:repo").wrap(chain), captures);
        let web = WebServer::new().wrap(mark("server")).wrap_at("/users", mark("prefix"));
        let site = Site::start(version, web.group("/users/:user", |users| users.wrap(mark("group")).mount("/repos", repos)));
        let way_out = |path| site.get(path).headers.get_all("x-way-out").iter().map(|name| name.to_str().unwrap()).collect::<Vec<_>>().join(" ");
        assert_eq!(site.get("/users/ada/repos/engine").text(), "ada,engine");
        assert_eq!(way_out("/users/ada/repos/engine"), "chained route router group prefix server");
        assert_eq!([way_out("/users"), way_out("/usersx")], ["prefix server", "server"]);
    }

    fn no_spelling_of_a_url_slips_past_a_guard(version) {
        let web = WebServer::new().get("/admin/panel", async |_| "secret").intercept(Stage::PreRequest, "/admin/*", async |_, response| {
            response.set_status(http::StatusCode::FORBIDDEN);
            Ok(Flow::Stop)
        });
        let site = Site::start(version, web);
        for path in ["/admin/panel", "//admin//panel/", "/%61dmin/panel", "/x/../admin/panel", "/./admin/panel", "/x/%2e%2E/admin/panel"] {
            assert!(matches!(site.get(path).status, 400 | 403), "{path}");
        }
        assert_eq!(site.get("/admin%2Fpanel").status, 404);
    }

    fn an_interceptor_and_a_route_each_see_their_own_captures_under_load(version) {
        let web = WebServer::new()
            .intercept(Stage::PreExecution, "/api/:a/things", async |request, response| {
                netcore::task::sleep(std::time::Duration::from_millis(1)).await;
                response.set_header("x-a", request.param::<String>("a")?);
                Ok(Flow::Continue)
            })
            .get("/api/:b/things", async |req| Ok(format!("{} {}", req.param::<String>("b")?, req.param::<String>("a").is_err())));
        let site = Site::start(version, web);
        std::thread::scope(|scope| {
            for client in 0..8 {
                let site = &site;
                scope.spawn(move || {
                    for value in (0..10).map(|nth| format!("{client}-{nth}")) {
                        let reply = site.get(&format!("/api/{value}/things"));
                        assert_eq!((reply.header("x-a"), reply.text()), (&*value, &*format!("{value} true")));
                    }
                });
            }
        });
    }
}

#[test]
fn a_malformed_pattern_or_a_duplicate_route_is_named_at_start_up() {
    let error = |web: WebServer| web.build().unwrap_err().to_string();
    assert!(
        error(WebServer::new().get("/a/:", captures)).starts_with(r#"malformed pattern "/a/:""#)
    );
    assert!(error(WebServer::new().get("a", captures)).starts_with(r#"malformed pattern "a""#));
    let twice = error(WebServer::new().get("/a/:x", captures).get("/a/:y/", captures));
    assert!(
        twice.starts_with("duplicate route") && twice.contains("/a/:x") && twice.contains("/a/:y"),
        "{twice}"
    );
}

#[test]
fn a_route_turns_back_into_a_url_that_it_matches() {
    const BLOG: Route = Route::new("/blog/:title");
    let post = BLOG + "/post#id";
    let url = post.url().arg("title", "a/b é?").arg("id", 7).query("q", "x&y z").build().unwrap();
    let application = WebServer::new().get(&post, async |req| {
        Ok(format!("{} {:?}", req.param::<String>("title")?, req.query()?.get("q")))
    });
    let response = application
        .build()
        .unwrap()
        .call(netcore_http::Request::new(http::Method::GET, url).unwrap());
    assert_eq!(response.unwrap().body(), r#"a/b é? Some("x&y z")"#);
    assert!(post.url().arg("title", "x").arg("id", "seven").build().is_err());
}

#[test]
fn a_url_is_refused_if_its_wildcard_would_lose_a_trailing_slash() {
    let url = |rest| Route::new("/files/*").url().arg("*", rest).build().ok();
    assert_eq!(
        [url("a/b"), url(""), url("a/")],
        [Some("/files/a/b".into()), Some("/files/".into()), None]
    );
}
