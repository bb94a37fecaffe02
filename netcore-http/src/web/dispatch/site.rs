//! What the requests of one application share.

use std::any::Any;
use std::sync::OnceLock;

use netcore::EventLoopGroup;

use super::{Interceptor, Layer};
use crate::web::routing::Table;
use crate::web::server::Codings;
use crate::web::{Config, Error, Negotiation, Request, Response, Router, SetupError};

pub(in crate::web) type ErrorHandler =
    Box<dyn Fn(&mut Error, &Request) -> Option<Response> + Send + Sync>;

/// All that requests share, and none changes.
pub(in crate::web) struct Site {
    pub(in crate::web) table: Table,
    /// Each with the number of its pattern.
    pub(super) interceptors: Vec<(usize, Interceptor)>,
    pub(super) layers: Vec<Layer>,
    /// Whether any interceptor or middleware goes by the path.
    pub(super) has_guards: bool,
    pub(in crate::web) error_handlers: Vec<ErrorHandler>,
    #[cfg(feature = "web-files")]
    pub(in crate::web) error_pages: Option<crate::web::files::ErrorPages>,
    #[cfg(feature = "web-service")]
    pub(in crate::web) proxies: Option<crate::web::TrustedProxies>,
    pub(in crate::web) state: Vec<Box<dyn Any + Send + Sync>>,
    pub(in crate::web) negotiation: Negotiation,
    pub(in crate::web) codings: Codings,
    pub(in crate::web) automatic_options: bool,
    pub(in crate::web) max_body_bytes: u64,
    pub(super) log_requests: bool,
    /// Started by the first call that has no socket.
    pub(super) call_loop: OnceLock<netcore::Result<EventLoopGroup>>,
}

impl Site {
    pub(in crate::web) fn new(router: Router, config: &Config) -> Result<Self, SetupError> {
        router.fault.map_or(Ok(()), Err)?;
        let mut table = Table::new(router.entries)?;
        let (mut interceptors, mut layers) = (Vec::new(), Vec::new());
        for (pattern, interceptor) in router.interceptors {
            interceptors.push((table.add_pattern(pattern.pattern())?, interceptor));
        }
        for (scope, mut layer) in router.scoped {
            layer.scope = scope.map(|scope| table.add_pattern(scope.pattern())).transpose()?;
            layers.push(layer);
        }
        let of_routes = table.entries.iter().flat_map(|entry| &entry.route.layers);
        of_routes.chain(&layers).try_for_each(Layer::check)?;
        Ok(Self {
            has_guards: table.patterns.len() > table.entries.len(),
            table,
            interceptors,
            layers,
            error_handlers: Vec::new(),
            #[cfg(feature = "web-files")]
            error_pages: None,
            #[cfg(feature = "web-service")]
            proxies: None,
            state: Vec::new(),
            negotiation: Negotiation::new(),
            codings: Codings::default(),
            automatic_options: true,
            max_body_bytes: config.max_body_bytes,
            log_requests: config.log_requests,
            call_loop: OnceLock::new(),
        })
    }
}
