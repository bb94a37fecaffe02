//! A folder of files under a prefix.

use std::path::{Path, PathBuf};
use std::time::Duration;

use http::Method;

use super::disk::{self, Found};
use super::serve::serve;
use crate::web::dispatch::{has_next_route, next_route, refuse_method};
use crate::web::routing::{Methods, encode_path};
use crate::web::{
    IntoResponse, Request, RequestError, Response, Result, Route, Router, SetupError,
};

/// A folder for [`WebServer::files`](crate::web::WebServer::files) to serve.
///
/// Files go out by `sendfile`, with validators and ranges, and a slow disk stalls no loop. A path
/// that leads outside the folder, by `..`, an encoded slash or a link, is answered with 400.
///
/// ```no_run
/// use std::time::Duration;
/// use netcore_http::web::{StaticFiles, WebServer};
///
/// let assets = StaticFiles::new("public").max_age(Duration::from_secs(3600));
/// let server = WebServer::new().files("/static", assets);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct StaticFiles {
    root: PathBuf,
    index_files: Vec<String>,
    cache_control: Option<String>,
    dotfiles: bool,
}

impl StaticFiles {
    /// Serves the folder `root`, which must be there when the server starts.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        let index_files = vec!["index.html".into()];
        Self { root: root.into(), index_files, cache_control: None, dotfiles: false }
    }

    /// The files that stand for their folder, in order. The default is `index.html`.
    pub fn index_files(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.index_files = names.into_iter().map(Into::into).collect();
        self
    }

    /// How long clients may use a file without asking again. By default nothing is said.
    pub fn max_age(mut self, age: Duration) -> Self {
        self.cache_control = Some(format!("max-age={}", age.as_secs()));
        self
    }

    /// Whether files and folders whose names start with a dot are served. The default is false.
    pub fn dotfiles(mut self, serve: bool) -> Self {
        self.dotfiles = serve;
        self
    }

    pub(in crate::web) fn mount(self, router: &mut Router, prefix: &Route) {
        router.check(check_folder(&self.root));
        router.add(Methods::Files, prefix.join(Route::new("/*")), async move |request| {
            let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
            if !is_read && has_next_route(&request) {
                return next_route(request).await;
            }
            match self.answer(&request, is_read).await.transpose() {
                Some(response) => response.into_response(),
                None => next_route(request).await,
            }
        });
    }

    async fn answer(&self, request: &Request, is_read: bool) -> Result<Option<Response>> {
        let outside = || RequestError::Path { cause: "it leads outside the root" };
        let key = request.exchange.key();
        let relative = request.captures.spans.last().map_or("", |&(from, _)| &key[from as usize..]);
        // As a separator, it would name a file by a path that no guard has seen.
        if relative.contains('\0') {
            let refusal = RequestError::Path { cause: "no file's name holds an encoded slash" };
            return if has_next_route(request) { Ok(None) } else { Err(refusal.into()) };
        } else if relative.split(['/', '\\']).any(|name| name == "..") {
            return Err(outside().into());
        } else if !self.dotfiles && relative.split('/').any(|name| name.starts_with('.')) {
            return Ok(None);
        }
        let mut path = self.root.join(relative);
        let mut found = disk::open(&path, Some(&self.root)).await?;
        let is_folder = matches!(found, Found::Folder);
        for name in self.index_files.iter().filter(|_| is_folder) {
            path.push(name);
            found = disk::open(&path, Some(&self.root)).await?;
            if matches!(found, Found::File(..) | Found::Outside) {
                break;
            }
            path.pop();
        }
        let head = &request.exchange.head;
        Ok(Some(match found {
            Found::Outside => return Err(outside().into()),
            Found::Nothing | Found::Folder => return Ok(None),
            Found::File(..) if !is_read => refuse_method(request, &[Method::GET]),
            // Without the slash, the page's relative links would lead one folder up.
            Found::File(..) if is_folder && !head.path().ends_with('/') => {
                let query = head.query().map(|query| format!("?{query}")).unwrap_or_default();
                let folder = encode_path(key.trim_end_matches('/'));
                Response::redirect_permanently(format!("{folder}/{query}"))
            }
            Found::File(file, metadata) => {
                let mut response = serve(request, &path, file, &metadata).await?;
                if let Some(rule) =
                    self.cache_control.as_ref().filter(|_| response.status().as_u16() < 400)
                {
                    response.headers_mut().push(b"cache-control", rule.as_bytes());
                }
                response
            }
        }))
    }
}

pub(super) fn check_folder(path: &Path) -> Result<(), SetupError> {
    path.read_dir().map(drop).map_err(|cause| SetupError::file(path, cause))
}
