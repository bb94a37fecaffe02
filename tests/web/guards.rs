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

on_both_versions! {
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
