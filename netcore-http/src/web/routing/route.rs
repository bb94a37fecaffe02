//! A pattern with its options, as a value.

use std::any::TypeId;
use std::borrow::Cow;
use std::fmt;
use std::ops::Add;
use std::str::FromStr;

use super::UrlBuilder;
use crate::web::Middleware;
use crate::web::dispatch::Layer;

/// A parameter that must parse for its route to match.
#[derive(Clone)]
pub(super) struct TypeCheck {
    pub(super) name: Box<str>,
    pub(super) type_id: TypeId,
    pub(super) parses: fn(&str) -> bool,
}

/// A path pattern, with the options of the route that it stands for. A plain string does wherever
/// there are no options.
///
/// | In a pattern | Matches |
/// |---|---|
/// | `:name` | The shortest non-empty run within one segment |
/// | `#name` | The longest run of digits |
/// | `*` | The shortest run of anything, slashes and nothing included |
///
/// A pattern matches the whole path, case-sensitively, and ignores trailing and repeated slashes.
///
/// ```
/// use netcore_http::web::Route;
///
/// const BLOG: Route = Route::new("/blog");
/// let post = BLOG + "/post#id";
/// assert_eq!(post.url().arg("id", 7).query("q", "a&b").build()?, "/blog/post7?q=a%26b");
/// # Ok::<(), netcore_http::web::UrlError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Route {
    pub(super) pattern: Cow<'static, str>,
    pub(super) checks: Vec<TypeCheck>,
    pub(in crate::web) layers: Vec<Layer>,
    pub(in crate::web) max_body_bytes: Option<u64>,
    pub(super) format_extension: bool,
}

impl Route {
    /// A route with no options. The pattern is checked when the server starts.
    pub const fn new(pattern: &'static str) -> Self {
        Self::of(Cow::Borrowed(pattern))
    }

    const fn of(pattern: Cow<'static, str>) -> Self {
        Self {
            pattern,
            checks: Vec::new(),
            layers: Vec::new(),
            max_body_bytes: None,
            format_extension: false,
        }
    }

    /// The pattern.
    pub fn pattern(&self) -> &str {
        &self.pattern
    }

    /// Matches only if the parameter `name` parses as a `T`. Otherwise the next route is tried.
    pub fn typed<T: FromStr + 'static>(mut self, name: &str) -> Self {
        let parses = |text: &str| text.parse::<T>().is_ok();
        self.checks.push(TypeCheck { name: name.into(), type_id: TypeId::of::<T>(), parses });
        self
    }

    /// Runs `middleware` around the route's handler, inside any that was added before.
    pub fn wrap(mut self, middleware: impl Middleware) -> Self {
        self.layers.push(Layer::new(middleware));
        self
    }

    /// The most that a request's body may have, whether it is read whole or streamed. Past it the
    /// answer is 413. By default a whole body has the [server's limit](crate::web::Config::max_body_bytes),
    /// and a streamed one has none.
    pub fn max_body_bytes(mut self, bytes: u64) -> Self {
        self.max_body_bytes = Some(bytes);
        self
    }

    /// Also answers the path with a [format's](crate::web::Negotiation::format) extension, such as
    /// `.json`. The extension is cut off before any interceptor or middleware sees the path.
    pub fn format_extension(mut self) -> Self {
        self.format_extension = true;
        self
    }

    /// Starts on a URL that this route matches.
    pub fn url(&self) -> UrlBuilder {
        UrlBuilder::new(&self.pattern)
    }

    /// `inner`, mounted under this prefix.
    pub(in crate::web) fn join(&self, inner: Self) -> Self {
        let slash = if inner.pattern.starts_with('*') { "/" } else { "" };
        let is_malformed = !inner.pattern.is_empty() && !inner.pattern.starts_with(['/', '*']);
        let prefix = if is_malformed { "" } else { &self.pattern };
        let doubles_slash = !inner.pattern.is_empty();
        let prefix = if doubles_slash { prefix.trim_end_matches('/') } else { prefix };
        Self {
            pattern: format!("{prefix}{slash}{}", inner.pattern).into(),
            checks: [&self.checks[..], &inner.checks].concat(),
            layers: [&self.layers[..], &inner.layers].concat(),
            max_body_bytes: inner.max_body_bytes.or(self.max_body_bytes),
            format_extension: self.format_extension || inner.format_extension,
        }
    }
}

/// Appends to the pattern, and keeps the options.
impl Add<&str> for Route {
    type Output = Self;

    fn add(mut self, suffix: &str) -> Self {
        self.pattern.to_mut().push_str(suffix);
        self
    }
}

impl From<&str> for Route {
    fn from(pattern: &str) -> Self {
        pattern.to_owned().into()
    }
}

impl From<String> for Route {
    fn from(pattern: String) -> Self {
        Self::of(pattern.into())
    }
}

impl From<&Route> for Route {
    fn from(route: &Route) -> Self {
        route.clone()
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Route").field(&self.pattern).finish()
    }
}
