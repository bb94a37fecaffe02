//! A guard covers what it names, by whichever path that is asked for.

use std::fs;
use std::os::unix::fs::symlink;

use http::StatusCode;
use netcore_http::web::{Flow, Next, Request, Response, Route, Stage, StaticFiles, WebServer};
use tempfile::TempDir;

use crate::client::Site;

async fn guard(request: Request, next: Next<'_>) -> Response {
    match request.header("key") {
        Some(_) => next.run(request).await,
        None => Response::new(StatusCode::UNAUTHORIZED),
    }
}

async fn refuse(request: &mut Request, response: &mut Response) -> netcore_http::web::Result<Flow> {
    let captured: Vec<_> = request.params().map(|(_, value)| value).collect();
    *response = Response::text(captured.join(",")).with_status(StatusCode::FORBIDDEN);
    Ok(Flow::Stop)
}

fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in
        ["index.html", "report/index.html", "report/a.js", "report/a.js.gz", "open/index.html"]
    {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, name).unwrap();
    }
    symlink("report", folder.path().join("latest")).unwrap();
    folder
}

fn serving(folder: &TempDir) -> WebServer {
    WebServer::new().files("/static", StaticFiles::new(folder.path()))
}

/// Sends each request for `from` to `to`, by an interceptor of each early stage and by middleware.
fn redirecting(folder: &TempDir, from: &str, to: fn(&Request) -> Response) -> Vec<WebServer> {
    let files = |web: WebServer| web.files("/static", StaticFiles::new(folder.path()));
    let stages = [Stage::PreRequest, Stage::PreExecution, Stage::Execution].map(|stage| {
        WebServer::new().intercept(stage, from, async move |request, response| {
            *response = to(request);
            Ok(Flow::Stop)
        })
    });
    let wrapped =
        WebServer::new().wrap_at(from, async move |request: Request, _: Next<'_>| to(&request));
    stages.into_iter().chain([wrapped]).map(files).collect()
}

on_every_version! {
    fn a_redirect_from_an_index_file_to_its_folder_does_not_loop(version) {
        let folder = folder();
        let redirects: [fn(&Request) -> Response; 4] = [
            |_| Response::redirect_permanently("/static/report/"),
            |_| Response::redirect("/static/report/"),
            |_| Response::redirect("./"),
            |request| Response::redirect(request.url().replace("index.html", "")),
        ];
        for web in redirects.into_iter().flat_map(|to| redirecting(&folder, "/static/report/index.html", to)) {
            let site = Site::start(version, web);
            assert!(site.get("/static/report/index.html").header("location").ends_with('/'));
            let page = site.get("/static/report/");
            assert_eq!((&*page.line(), page.header("location")), ("200 report/index.html", ""));
        }
    }

    fn a_redirect_from_a_folder_to_its_index_file_does_not_loop(version) {
        let folder = folder();
        let web = serving(&folder).intercept(Stage::PreRequest, "/static/", async |_, response| {
            *response = Response::redirect("/static/index.html");
            Ok(Flow::Stop)
        });
        let site = Site::start(version, web);
        assert_eq!(site.get("/static/").status, 302);
        assert_eq!(site.get("/static/index.html").line(), "200 index.html");
    }

    fn a_guard_that_redirects_is_not_passed_by_a_client_who_chooses_the_place(version) {
        let folder = folder();
        let redirects: [fn(&Request) -> Response; 4] = [
            |_| Response::redirect("/login"),
            |request| Response::redirect_back(request, "/login"),
            |request| Response::redirect(request.target()).with_header("set-cookie", "seen=1"),
            |request| Response::redirect(request.url().replace("https:", "ftp:").replace("http:", "https:")),
        ];
        for web in redirects.into_iter().flat_map(|to| redirecting(&folder, "/static/report/index.html", to)) {
            let site = Site::start(version, web);
            assert_eq!(site.ask("GET /static/report/", &[("referer", "/static/report/")]).status, 302);
        }
    }

    fn middleware_on_an_index_file_covers_its_folder(version) {
        let (folder, empty) = (folder(), tempfile::tempdir().unwrap());
        let web = serving(&empty).files("/static", StaticFiles::new(folder.path()));
        let site = Site::start(version, web.wrap_at("/static/report/index.html", guard));
        for line in ["GET /static/report/", "HEAD /static/report/", "GET /static/report", "GET /static//report/./", "GET /static/latest/"] {
            assert_eq!(site.ask(line, &[]).status, 401, "{line}");
        }
        assert_eq!(site.ask("GET /static/report/", &[("key", "1")]).text(), "report/index.html");
        assert_eq!([site.get("/static/open/").status, site.get("/static/report/a.js").status], [200; 2]);
    }

    fn an_interceptor_covers_an_index_file_in_any_stage_and_gets_its_captures(version) {
        let folder = folder();
        for stage in [Stage::PreRequest, Stage::PreExecution, Stage::PostExecution, Stage::PostRequest] {
            let site = Site::start(version, serving(&folder).intercept(stage, "/static/*.html", refuse));
            assert_eq!([site.get("/static/report/").line(), site.get("/static/").line()], ["403 report/index", "403 index"]);
        }
    }

    fn an_interceptor_on_a_folder_covers_its_index_file(version) {
        let folder = folder();
        let site = Site::start(version, serving(&folder).intercept(Stage::PreRequest, "/static/report/", refuse));
        assert_eq!([site.get("/static/report/index.html").status, site.get("/static/report/a.js").status], [403, 200]);
    }

    fn a_link_into_a_guarded_folder_is_guarded(version) {
        let folder = folder();
        let site = Site::start(version, serving(&folder).wrap_at("/static/report", guard));
        assert_eq!(site.get("/static/latest/a.js").status, 401);
        assert_eq!(site.ask("GET /static/latest/a.js", &[("key", "1")]).text(), "report/a.js");
    }

    fn a_guard_on_a_file_covers_its_compressed_copy(version) {
        let folder = folder();
        let site = Site::start(version, serving(&folder).wrap_at("/static/report/a.js", guard));
        assert_eq!(site.get("/static/report/a.js.gz").status, 401);
    }

    fn a_guard_covers_a_path_whose_extension_is_cut_off(version) {
        let web = WebServer::new().wrap_at("/list.xml", guard).get(Route::new("/list").format_extension(), async |_| ());
        let site = Site::start(version, web);
        assert_eq!([site.get("/list.xml").status, site.get("/list.json").status], [401, 200]);
    }

    fn an_encoded_slash_in_a_wildcard_does_not_pass_a_guard(version) {
        let web = WebServer::new()
            .wrap_at("/blobs/secret", guard)
            .wrap_at("/users/ada", guard)
            .get("/blobs/*", async |req| req.param::<String>("*"))
            .get("/users/:name", async |req| req.param::<String>("name"));
        let site = Site::start(version, web);
        for path in ["/blobs/secret%2Fa", "/blobs/%2Fsecret/a", "/blobs/x%2F..%2Fsecret/a", "/blobs/..%2F..%2Fblobs%2Fsecret"] {
            assert_eq!(site.get(path).status, 401, "{path}");
        }
        assert_eq!([site.get("/blobs/open%2Fa").line(), site.get("/users/ada%2Fb").line()], ["200 open/a", "200 ada/b"]);
    }
}
