//! Collecting routes, middleware and interceptors.

use std::fmt;

use http::Method;

use super::Route;
use crate::web::dispatch::{Endpoint, Interceptor, Layer, endpoint};
use crate::web::{IntoResponse, Middleware, Request, SetupError};

/// The methods that a route is declared for.
#[derive(Clone, PartialEq, Eq)]
pub(in crate::web) enum Methods {
    These(Vec<Method>),
    Any,
    /// A folder of files, which passes on what it cannot serve.
    Files,
    /// Any, but only if the path has no route for any method.
    Fallback,
}

impl Methods {
    /// Whatever answers or guards `GET` does the same for `HEAD`.
    #[inline]
    pub(in crate::web) fn accept(&self, method: &Method) -> bool {
        match (self, method) {
            (Self::These(methods), &Method::GET) if matches!(methods[..], [Method::GET, ..]) => {
                true
            }
            _ => self.accept_any(method),
        }
    }

    #[inline(never)]
    fn accept_any(&self, method: &Method) -> bool {
        let Self::These(methods) = self else {
            return !matches!(self, Self::Fallback) && method != Method::CONNECT;
        };
        methods.contains(method) || (method == Method::HEAD && methods.contains(&Method::GET))
    }
}

pub(in crate::web) struct Entry {
    pub(in crate::web) route: Route,
    pub(in crate::web) methods: Methods,
    pub(in crate::web) endpoint: Box<dyn Endpoint>,
    /// How many interceptors were added before it.
    pub(in crate::web) order: usize,
}

/// Routes with their middleware and interceptors, to be mounted under a prefix.
///
/// ```
/// use netcore_http::web::{Router, WebServer};
///
/// let repos = Router::new().get("/:repo", async |req| {
///     Ok(format!("{}/{}", req.param::<String>("user")?, req.param::<String>("repo")?))
/// });
/// let server = WebServer::new().mount("/users/:user/repos", repos);
/// ```
#[derive(Default)]
#[must_use]
pub struct Router {
    pub(in crate::web) entries: Vec<Entry>,
    pub(in crate::web) interceptors: Vec<(Route, Interceptor)>,
    /// Middleware for paths, routed or not.
    pub(in crate::web) scoped: Vec<(Option<Route>, Layer)>,
    /// Middleware for this router's routes.
    layers: Vec<Layer>,
    /// The first fault, which is reported at start-up.
    pub(in crate::web) fault: Option<SetupError>,
}

/// The methods that [`Router`] and `WebServer` share. The type supplies `router_mut`.
macro_rules! routing_methods {
    (@verbs $($name:ident: $($method:ident)|+, $doc:literal;)*) => {$(
        #[doc = $doc]
        pub fn $name<R: $crate::web::IntoResponse>(
            self,
            route: impl Into<$crate::web::Route>,
            handler: impl AsyncFn($crate::web::Request) -> R + Send + Sync + 'static,
        ) -> Self {
            self.route([$(http::Method::$method),+], route, handler)
        }
    )*};
    () => {
        routing_methods! { @verbs
            get: GET, "Answers `GET`, and `HEAD` unless that has a route of its own.";
            post: POST, "Answers `POST`.";
            get_or_post: GET | POST, "Answers `GET` and `POST`.";
            put: PUT, "Answers `PUT`.";
            patch: PATCH, "Answers `PATCH`.";
            delete: DELETE, "Answers `DELETE`.";
            head: HEAD, "Answers `HEAD`.";
            options: OPTIONS, "Answers `OPTIONS`, in place of the automatic answer.";
        }

        /// Answers every method but `CONNECT`.
        pub fn any<R: $crate::web::IntoResponse>(
            mut self,
            route: impl Into<$crate::web::Route>,
            handler: impl AsyncFn($crate::web::Request) -> R + Send + Sync + 'static,
        ) -> Self {
            self.router_mut().add($crate::web::routing::Methods::Any, route.into(), handler);
            self
        }

        /// Answers the given methods.
        pub fn route<R: $crate::web::IntoResponse>(
            mut self,
            methods: impl IntoIterator<Item = http::Method>,
            route: impl Into<$crate::web::Route>,
            handler: impl AsyncFn($crate::web::Request) -> R + Send + Sync + 'static,
        ) -> Self {
            let methods = $crate::web::routing::Methods::These(methods.into_iter().collect());
            self.router_mut().add(methods, route.into(), handler);
            self
        }

        /// Answers in place of 404 when a path has no route. A path that has a route for another
        /// method still gets 405. That of a mounted router answers below its prefix.
        #[cfg(feature = "web-service")]
        pub fn fallback<R: $crate::web::IntoResponse>(
            mut self,
            handler: impl AsyncFn($crate::web::Request) -> R + Send + Sync + 'static,
        ) -> Self {
            self.router_mut().add($crate::web::routing::Methods::Fallback, "/*".into(), handler);
            self
        }

        /// Hands `prefix` and every path below it to a tower service, which sees the whole path,
        /// as tonic's services expect. See [the `tower` module](crate::web::tower).
        #[cfg(feature = "tower")]
        pub fn service(
            mut self,
            prefix: impl Into<$crate::web::Route>,
            service: impl $crate::web::tower::HttpService,
        ) -> Self {
            let shown = $crate::web::tower::Shown::WholePath;
            $crate::web::tower::mount(self.router_mut(), &prefix.into(), shown, service);
            self
        }

        /// Like [`service`](Self::service), but the service sees the path without the prefix, as
        /// a nested axum `Router` expects.
        #[cfg(feature = "tower")]
        pub fn nest_service(
            mut self,
            prefix: impl Into<$crate::web::Route>,
            service: impl $crate::web::tower::HttpService,
        ) -> Self {
            let shown = $crate::web::tower::Shown::BelowPrefix;
            $crate::web::tower::mount(self.router_mut(), &prefix.into(), shown, service);
            self
        }

        /// Serves a folder under `prefix`. A request for a file that is not there goes on to the
        /// next route.
        #[cfg(feature = "web-files")]
        pub fn files(
            mut self,
            prefix: impl Into<$crate::web::Route>,
            files: $crate::web::StaticFiles,
        ) -> Self {
            files.mount(self.router_mut(), &prefix.into());
            self
        }

        /// Accepts WebSockets on `route`, behind the same interceptors and middleware as any other.
        #[cfg(feature = "websocket")]
        pub fn websocket(
            mut self,
            route: impl Into<$crate::web::Route>,
            sockets: $crate::web::WebSocketRoute,
        ) -> Self {
            sockets.mount(self.router_mut(), route.into());
            self
        }

        /// Adds all of `router` under `prefix`, whose parameters and options its routes share.
        pub fn mount(
            mut self,
            prefix: impl Into<$crate::web::Route>,
            router: $crate::web::Router,
        ) -> Self {
            self.router_mut().adopt(&prefix.into(), router);
            self
        }

        /// [Mounts](Self::mount) the router that `build` fills.
        pub fn group(
            self,
            prefix: impl Into<$crate::web::Route>,
            build: impl FnOnce($crate::web::Router) -> $crate::web::Router,
        ) -> Self {
            self.mount(prefix, build($crate::web::Router::new()))
        }

        /// Runs `middleware` for `prefix` and every path below it, whether or not it has a route.
        /// It also runs for other paths that lead to the same thing, such as the folder of an
        /// index file.
        pub fn wrap_at(mut self, prefix: &str, middleware: impl $crate::web::Middleware) -> Self {
            let mut scope = $crate::web::Route::from(prefix);
            if !prefix.ends_with('*') {
                scope = scope + "/*";
            }
            let layer = $crate::web::dispatch::Layer::new(middleware);
            self.router_mut().scoped.push((Some(scope), layer));
            self
        }

        /// Runs `interceptor` in `stage` for the paths that match `pattern`. It gets the request,
        /// with the pattern's own captures, and the response so far.
        pub fn intercept(
            mut self,
            stage: $crate::web::Stage,
            pattern: &str,
            interceptor: impl AsyncFn(
                &mut $crate::web::Request,
                &mut $crate::web::Response,
            ) -> $crate::web::Result<$crate::web::Flow>
            + Send
            + Sync
            + 'static,
        ) -> Self {
            let interceptor = $crate::web::dispatch::Interceptor::new(stage, None, interceptor);
            self.router_mut().interceptors.push((pattern.into(), interceptor));
            self
        }

        /// Like [`intercept`](Self::intercept), for one method. `GET` includes `HEAD`.
        pub fn intercept_method(
            mut self,
            stage: $crate::web::Stage,
            method: http::Method,
            pattern: &str,
            interceptor: impl AsyncFn(
                &mut $crate::web::Request,
                &mut $crate::web::Response,
            ) -> $crate::web::Result<$crate::web::Flow>
            + Send
            + Sync
            + 'static,
        ) -> Self {
            let interceptor =
                $crate::web::dispatch::Interceptor::new(stage, Some(method), interceptor);
            self.router_mut().interceptors.push((pattern.into(), interceptor));
            self
        }
    };
}

pub(in crate::web) use routing_methods;

impl Router {
    /// A router with no routes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs `middleware` around every route of this router, inside any that was added before.
    pub fn wrap(mut self, middleware: impl Middleware) -> Self {
        self.layers.push(Layer::new(middleware));
        self
    }

    routing_methods!();

    fn router_mut(&mut self) -> &mut Self {
        self
    }

    pub(in crate::web) fn add<R: IntoResponse>(
        &mut self,
        methods: Methods,
        route: Route,
        handler: impl AsyncFn(Request) -> R + Send + Sync + 'static,
    ) {
        self.add_endpoint(methods, route, endpoint(handler));
    }

    pub(in crate::web) fn add_endpoint(
        &mut self,
        methods: Methods,
        route: Route,
        endpoint: Box<dyn Endpoint>,
    ) {
        let order = self.interceptors.len();
        self.entries.push(Entry { route, methods, endpoint, order });
    }

    pub(in crate::web) fn check(&mut self, outcome: Result<(), SetupError>) {
        self.fault = self.fault.take().or(outcome.err());
    }

    pub(in crate::web) fn adopt(&mut self, prefix: &Route, inner: Self) {
        let mut prefix = prefix.clone();
        prefix.layers.extend(inner.layers);
        self.check(inner.fault.map_or(Ok(()), Err));
        for entry in inner.entries {
            let order = self.interceptors.len() + entry.order;
            self.entries.push(Entry { route: prefix.join(entry.route), order, ..entry });
        }
        for (pattern, interceptor) in inner.interceptors {
            self.interceptors.push((prefix.join(pattern), interceptor));
        }
        for (scope, layer) in inner.scoped {
            self.scoped.push((scope.map(|scope| prefix.join(scope)), layer));
        }
    }
}

impl fmt::Debug for Router {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.entries.iter().map(|entry| &entry.route)).finish()
    }
}
