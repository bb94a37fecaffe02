//! Choosing the media type of a response, and serializing a value as it.

#[cfg(feature = "web-xml")]
mod xml;

use std::fmt;

use serde_core::Serialize;
use serde_json::Value;

use super::{Request, RequestError, Response, Result};

const JSON: &str = "application/json";
const XML: &[&str] = if cfg!(feature = "web-xml") { &["application/xml", "text/xml"] } else { &[] };

/// A place where a client can say which media type it wants.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FormatSource {
    /// The query parameter of this name, whose value is the name of a format.
    Query(String),
    /// The path's extension, on a route that [takes one](super::Route::format_extension).
    Extension,
    /// The `Accept` header.
    Accept,
}

type Serializer = Box<dyn Fn(&Value) -> Result<Vec<u8>> + Send + Sync>;

/// How [`Request::negotiate`] and [`Request::negotiate_type`] choose.
#[must_use]
pub struct Negotiation {
    sources: Vec<FormatSource>,
    formats: Vec<(String, String)>,
    serializers: Vec<(String, Serializer)>,
}

impl Default for Negotiation {
    fn default() -> Self {
        let query = FormatSource::Query("format".into());
        let sources = vec![query, FormatSource::Extension, FormatSource::Accept];
        Self { sources, formats: Vec::new(), serializers: Vec::new() }
            .format("json", JSON)
            .format("xml", "application/xml")
            .format("html", "text/html")
            .format("txt", "text/plain")
    }
}

impl Negotiation {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where to look, in order. The first that the request uses decides. The default is the query
    /// parameter `format`, the extension, then `Accept`.
    pub fn sources(mut self, sources: impl IntoIterator<Item = FormatSource>) -> Self {
        self.sources = sources.into_iter().collect();
        self
    }

    /// Lets `name`, in a query or as an extension, stand for `media_type`. `json`, `xml`, `html`
    /// and `txt` are known by default.
    pub fn format(mut self, name: &str, media_type: &str) -> Self {
        self.formats.insert(0, (name.into(), media_type.into()));
        self
    }

    /// Offers `media_type` after JSON and XML, or takes the place of one of them. `serialize` gets
    /// the handler's value as a tree.
    pub fn serializer(
        mut self,
        media_type: &str,
        serialize: impl Fn(&Value) -> Result<Vec<u8>> + Send + Sync + 'static,
    ) -> Self {
        self.serializers.push((media_type.into(), Box::new(serialize)));
        self
    }

    fn media_type(&self, format: &str) -> Option<&str> {
        self.formats
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(format))
            .map(|(_, own)| &**own)
    }

    pub(super) fn has_extension(&self, extension: &str) -> bool {
        self.sources.contains(&FormatSource::Extension) && self.media_type(extension).is_some()
    }
}

pub(super) fn choose<'a>(request: &Request, offers: &[&'a str]) -> Result<&'a str> {
    let negotiation = &request.site().negotiation;
    let named = |format: &str| {
        let wanted = essence(negotiation.media_type(format)?);
        offers.iter().copied().find(|offer| essence(offer).eq_ignore_ascii_case(wanted))
    };
    let mut decision = None;
    for source in &negotiation.sources {
        decision = match source {
            FormatSource::Query(name) => {
                request.query()?.optional::<String>(name)?.as_deref().map(named)
            }
            FormatSource::Extension => request.exchange.format_extension().map(named),
            FormatSource::Accept => {
                let accepted = request.accepted_types();
                let has_a_wish =
                    accepted.iter().any(|(range, weight)| range != "*/*" || weight == 0.0);
                has_a_wish.then(|| accepted.best(offers))
            }
        };
        if decision.is_some() {
            break;
        }
    }
    decision.unwrap_or(offers.first().copied()).ok_or_else(|| {
        let offered = offers.iter().map(|offer| essence(offer).into()).collect();
        RequestError::NotAcceptable { offered }.into()
    })
}

pub(super) fn serialize(request: &Request, value: &(impl Serialize + ?Sized)) -> Result<Response> {
    let Negotiation { serializers, formats, .. } = &request.site().negotiation;
    let is_vendor = |name: &&str| {
        let vendor = name.strip_prefix("application/vnd.").and_then(|r| r.strip_suffix("+json"));
        vendor.is_some_and(|own| crate::syntax::is_token(own.as_bytes()) && !own.contains('*'))
    };
    let accepted = request.accepted_types();
    let mentioned =
        accepted.iter().map(|(name, _)| name).chain(formats.iter().map(|(_, own)| &**own));
    let own = serializers.iter().map(|(media_type, _)| &**media_type);
    let offers: Vec<_> = [JSON]
        .into_iter()
        .chain(XML.iter().copied())
        .chain(own)
        .chain(mentioned.filter(is_vendor))
        .collect();
    let chosen = choose(request, &offers)?;
    let (body, content_type) =
        match serializers.iter().rfind(|(own, _)| essence(own) == essence(chosen)) {
            Some((own, serialize)) => (serialize(&serde_json::to_value(value)?)?, own.clone()),
            #[cfg(feature = "web-xml")]
            None if XML.contains(&chosen) => {
                (xml::document(value)?.into(), format!("{chosen}; charset=utf-8"))
            }
            None => (serde_json::to_vec(value)?, chosen.into()),
        };
    Ok(Response::bytes(body).with_header("content-type", content_type))
}

fn essence(media_type: &str) -> &str {
    media_type.split(';').next().unwrap_or_default().trim()
}

impl fmt::Debug for Negotiation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Negotiation")
            .field("sources", &self.sources)
            .field("formats", &self.formats)
            .finish_non_exhaustive()
    }
}
