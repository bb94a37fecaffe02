//! URLs: which can be called, and the credentials in them.

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use url::{Position, Url};

use super::error::ClientFault;

/// Text, or a [`Url`] that is parsed already.
pub trait IntoUrl: sealed::Parse {}

mod sealed {
    pub trait Parse {
        fn parse_url(self) -> Result<super::Url, super::ClientFault>;
    }
}

macro_rules! into_url {
    ($($source:ty: $this:ident => $url:expr;)*) => {$(
        impl IntoUrl for $source {}

        impl sealed::Parse for $source {
            fn parse_url(self) -> Result<Url, ClientFault> {
                let $this = self;
                $url
            }
        }
    )*};
}

into_url! {
    Url: url => callable(url);
    &Url: url => callable(url.clone());
    &str: text => resolve(None, text);
    &String: text => resolve(None, text);
    String: text => resolve(None, &text);
}

fn callable(url: Url) -> Result<Url, ClientFault> {
    match url.scheme() {
        "http" | "https" => Ok(url),
        _ => Err(ClientFault::InvalidUrl(censored(url.as_str()))),
    }
}

/// `text` as an `http` or `https` URL. It may be relative to `base`.
pub(super) fn resolve(base: Option<&Url>, text: &str) -> Result<Url, ClientFault> {
    let url = Url::options().base_url(base).parse(text);
    url.map_err(|_| ClientFault::InvalidUrl(censored(text))).and_then(callable)
}

/// `text` without anything that may have been meant as credentials, and of a bearable length.
pub(super) fn censored(text: &str) -> Box<str> {
    let shown = match text.rsplit_once('@') {
        None => text.into(),
        Some((before, after)) => match before.split_once("://") {
            Some((scheme, _)) if !scheme.contains(':') => format!("{scheme}://{after}"),
            _ => after.into(),
        },
    };
    shown[..shown.floor_char_boundary(256)].into()
}

/// The scheme, the host and any port, in their one spelling. `url` has no credentials.
pub(super) fn origin(url: &Url) -> &str {
    &url[..Position::BeforePath]
}

/// Takes the user name and the password out of `url`, and decodes them.
pub(super) fn take_credentials(url: &mut Url) -> Option<(Vec<u8>, Vec<u8>)> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let decoded = |text| percent_decode_str(text).collect();
    let credentials = (decoded(url.username()), decoded(url.password().unwrap_or_default()));
    // These fail only without a host, and then there are no credentials.
    let _ = (url.set_password(None), url.set_username(""));
    Some(credentials)
}

/// The value of an `Authorization` header in the `Basic` scheme (RFC 7617).
pub(super) fn basic(user: &[u8], password: &[u8]) -> String {
    format!("Basic {}", BASE64_STANDARD.encode([user, b":", password].concat()))
}
