//! The other paths of what a request asks for. A guard on any of them applies to it.

use crate::web::request::Exchange;
use crate::web::routing::{ENCODED_SLASH, Methods, NormalPath};
use crate::web::{Request, Response};

/// Whether there may be any, and a guard to miss them.
#[inline]
pub(super) fn may_matter(exchange: &Exchange) -> bool {
    let site = exchange.site();
    let is_for_files = || {
        let route = site.table.has_folders().then(|| exchange.find_route(0)).flatten();
        route.is_some_and(|route| site.table.entries[route.pattern].methods == Methods::Files)
    };
    site.has_guards && (exchange.normal().is_some() || is_for_files())
}

pub(super) async fn find(request: &Request) {
    let (exchange, mut view) = (&request.exchange, request.share());
    let (table, key) = (&exchange.site().table, exchange.key());
    let mut aliases = Vec::from_iter(exchange.format_extension().map(|own| format!("{key}.{own}")));
    let mut first = 0;
    while let Some(route) = exchange.find_route(first) {
        first = route.pattern + 1;
        let endpoint = &table.entries[route.pattern].endpoint;
        // The handler cannot tell such a slash from a plain one.
        let names = table.patterns[route.pattern].names.iter();
        if names.zip(&route.spans).any(|(name, &(from, to))| {
            &**name == "*" && key[from as usize..to as usize].contains(ENCODED_SLASH)
        }) {
            aliases.push(with_plain_slashes(key));
        }
        view.captures = route;
        if let Some(own) = endpoint.aliases(&view).await {
            aliases.extend(own);
            break;
        }
    }
    aliases.retain(|alias| alias != key);
    exchange.set_aliases(aliases.into_iter().map(NormalPath::from_key).collect());
}

/// Whether `response`, from a guard that has met `request` by an alias, sends it where it is
/// already. Such a guard only says which of the paths to use, and the client has used that one.
#[cold]
pub(super) fn is_obeyed(request: &Request, response: &Response) -> bool {
    let Some(location) = response.header("location") else { return false };
    // A refusal may send the client back to a place of its own choice, or here with a new cookie.
    let may_refuse =
        response.headers().contains("set-cookie") || request.header("referer") == Some(location);
    let path = request.exchange.head.path();
    let in_folder = &request.target()[path.rfind('/').map_or(0, |slash| slash + 1)..];
    let leads_here = location == request.target()
        || location == request.url()
        || location.strip_prefix("./").unwrap_or(location) == in_folder;
    response.status().is_redirection() && leads_here && !may_refuse
}

fn with_plain_slashes(key: &str) -> String {
    let mut segments = Vec::new();
    for segment in key.split(['/', '\0']) {
        match segment {
            "" | "." => {}
            ".." => _ = segments.pop(),
            name => segments.push(name),
        }
    }
    format!("/{}", segments.join("/"))
}
