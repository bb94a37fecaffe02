//! The route of a folder: from a request's path to a file, and to that file's other paths.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use http::Method;
use netcore::__private::BoxedFuture;

use super::disk::Found;
use super::serve::{Variant, serve};
use super::sharing::Shelf;
use super::snapshot::Snapshot;
use super::{StaticFiles, precompressed};
use crate::web::dispatch::{Answer, Endpoint, Step, own_endpoint, refuse_method, resume};
use crate::web::routing::{Captures, ENCODED_SLASH, encode_path};
use crate::web::{IntoResponse, Request, RequestError, Response, Result};

pub(super) struct Folder {
    options: StaticFiles,
    shelf: Shelf,
}

struct Located {
    file: Rc<Snapshot>,
    /// Which of the index files it is, if the request named its folder.
    index: Option<usize>,
}

/// What each route found before the guards ran. It is what they have vetted, so it is what is sent.
#[derive(Default)]
struct Vetted(RefCell<Vec<(usize, Result<Option<Located>>)>>);

impl Vetted {
    fn take(request: &Request) -> Option<Result<Option<Located>>> {
        let vetted = request.extension::<Rc<Self>>()?;
        let mut all = vetted.0.borrow_mut();
        let at = all.iter().position(|(route, _)| *route == request.captures.pattern)?;
        Some(all.swap_remove(at).1)
    }
}

/// The path of the mount, and the path below it.
fn split_key(request: &Request) -> (&str, &str) {
    let key = request.exchange.key();
    let from = request.captures.spans.last().map_or(key.len(), |&(from, _)| from as usize);
    (key[..from].trim_end_matches('/'), &key[from..])
}

/// Whether any name in `path` starts with a dot, were a backslash a separator too.
fn has_dot_name(path: &str) -> bool {
    path.starts_with('.') || path.as_bytes().windows(2).any(|pair| matches!(pair, b"/." | b"\\."))
}

fn is_read(request: &Request) -> bool {
    matches!(*request.method(), Method::GET | Method::HEAD)
}

fn next_route(request: &Request) -> Option<Captures> {
    request.exchange.find_route(request.captures.pattern + 1)
}

impl Endpoint for Folder {
    fn start(&self, request: Request) -> Answer {
        BoxedFuture::new(async move {
            let this: &Self = own_endpoint(&request.exchange, request.captures.pattern);
            if is_read(&request) || next_route(&request).is_none() {
                let located = match Vetted::take(&request) {
                    Some(located) => located,
                    None => this.locate(&request).await,
                };
                match located {
                    Ok(Some(located)) => return this.send(&request, located).await.into_response(),
                    Ok(None) => {}
                    Err(error) => return error.into_response(),
                }
            }
            let next = next_route(&request);
            resume(Step::RouteMiddleware(next), request).await
        })
    }

    fn aliases<'a>(&'a self, request: &'a Request) -> BoxedFuture<'a, Option<Vec<String>>> {
        BoxedFuture::new(async move {
            if !is_read(request) {
                return None;
            }
            let located = self.locate(request).await;
            let aliases = match &located {
                Ok(found) => found.as_ref().map(|located| self.paths_of(request, located)),
                Err(_) => Some(Vec::new()),
            };
            let vetted = request.extension::<Rc<Vetted>>().unwrap_or_default();
            vetted.0.borrow_mut().push((request.captures.pattern, located));
            request.set_extension(vetted);
            aliases
        })
    }
}

impl Folder {
    pub(super) fn new(options: StaticFiles) -> Self {
        Self { shelf: Shelf::new(options.root.clone()), options }
    }

    async fn locate(&self, request: &Request) -> Result<Option<Located>> {
        let StaticFiles { index_files, dotfiles, .. } = &self.options;
        let outside = || RequestError::Path { cause: "it leads outside the root" };
        let (_, relative) = split_key(request);
        // As a separator, it would name a file by a path that no guard has seen.
        if relative.contains(ENCODED_SLASH) {
            let refusal = RequestError::Path { cause: "no file's name holds an encoded slash" };
            let fallback = request.site().table.fallback(request.exchange.key());
            return next_route(request).or(fallback).map(|_| None).ok_or_else(|| refusal.into());
        } else if relative.starts_with('/') {
            return Err(outside().into());
        } else if has_dot_name(relative) {
            let is_hidden = |(depth, name): (usize, &str)| {
                name.starts_with('.') && (depth, name) != (0, ".well-known")
            };
            if relative.split(['/', '\\']).any(|name| name == "..") {
                return Err(outside().into());
            } else if !dotfiles && relative.split('/').enumerate().any(is_hidden) {
                return Ok(None);
            }
        }
        let (relative, mut index) = (Path::new(relative), None);
        let visit = self.shelf.visit(request, relative).await;
        let mut found = visit.open(relative).await?;
        let is_folder = matches!(found, Found::Folder);
        for (at, name) in index_files.iter().enumerate().filter(|_| is_folder) {
            (found, index) = (visit.open(&relative.join(name)).await?, Some(at));
            if matches!(found, Found::File(_) | Found::Outside) {
                break;
            }
        }
        match found {
            Found::File(file) => Ok(Some(Located { file, index })),
            Found::Nothing | Found::Folder => Ok(None),
            Found::Outside => Err(outside().into()),
        }
    }

    /// The paths that stand for the content of a file: its own, that of a link's target, that of
    /// the file which it is a compressed copy of, and that of the folder which it is the index of.
    fn paths_of(&self, request: &Request, located: &Located) -> Vec<String> {
        let (mount, relative) = split_key(request);
        let index = located.index.map_or("", |at| &self.options.index_files[at]);
        let join = |parts: &[&str]| {
            let path = parts
                .iter()
                .filter(|part| !part.is_empty())
                .map(|part| part.trim_start_matches('/'));
            format!("/{}", path.collect::<Vec<_>>().join("/"))
        };
        let mut paths = vec![join(&[mount, relative, index])];
        paths.extend(located.file.real.iter().map(|real| join(&[mount, &real.to_string_lossy()])));
        for at in 0..paths.len() {
            paths.extend(precompressed::original(&paths[at]).map(String::from));
        }
        for at in 0..paths.len() {
            let (folder, name) = paths[at].rsplit_once('/').unwrap_or_default();
            let is_index = self.options.index_files.iter().any(|index| index == name);
            paths.extend(is_index.then(|| join(&[folder])));
        }
        paths
    }

    async fn send(&self, request: &Request, located: Located) -> Result<Response> {
        let (Located { file, index }, head) = (located, &request.exchange.head);
        if !is_read(request) {
            return Ok(refuse_method(request, &[Method::GET]));
        } else if index.is_some() && !head.path().ends_with('/') {
            // Without the slash, the page's relative links would lead one folder up.
            let query = head.query().map(|query| format!("?{query}")).unwrap_or_default();
            let folder = encode_path(request.exchange.key().trim_end_matches('/'));
            return Ok(Response::redirect_permanently(format!("{folder}/{query}")));
        }
        let (file, variant) = match self.options.precompressed {
            true => Box::pin(self.best_variant(request, file, index)).await?,
            false => (file, Variant::Only),
        };
        let mut response = serve(request, &file, variant);
        if let Some(rule) =
            self.options.cache_control.as_ref().filter(|_| response.status().as_u16() < 400)
        {
            response.headers_mut().push(b"cache-control", rule.as_bytes());
        }
        Ok(response)
    }

    async fn best_variant(
        &self,
        request: &Request,
        file: Rc<Snapshot>,
        index: Option<usize>,
    ) -> Result<(Rc<Snapshot>, Variant)> {
        let mut path = PathBuf::from(split_key(request).1);
        path.extend(index.map(|at| &self.options.index_files[at]));
        let visit = self.shelf.visit(request, &path).await;
        Ok(match precompressed::best(request, &path, &file, visit).await? {
            Some((copy, coding)) => {
                (copy, Variant::Coded { coding, content_type: file.content_type })
            }
            None => (file, Variant::Plain),
        })
    }
}
