//! `Accept`, `Accept-Language` and `Accept-Encoding`. The input is the value of all three.

#![no_main]

use std::sync::LazyLock;

use netcore_fuzz::web::ask;
use netcore_http::web::{Application, Preferences, WebServer};
use netcore_http::{Method, Request};

fn choice(preferences: &Preferences, offers: &[&'static str]) -> Option<&'static str> {
    let weights: Vec<_> = preferences.iter().map(|(_, weight)| weight).collect();
    assert!(weights.len() <= 128 && weights.iter().all(|weight| (0.0..=1.0).contains(weight)));
    assert!(weights.is_sorted_by(|first, second| first >= second));
    let best = preferences.best(offers);
    let mut named = preferences.iter().filter(|(name, _)| Some(*name) == best);
    assert!(named.next().is_none_or(|(_, weight)| weight > 0.0), "a refused offer is chosen");
    assert_eq!(best.is_some(), offers.iter().any(|offer| preferences.best(&[offer]).is_some()));
    best
}

static APPLICATION: LazyLock<Application> = LazyLock::new(|| {
    let server = WebServer::new().get("/", async |request| {
        let choices = [
            choice(&request.accepted_types(), &["text/html", "application/json", "image/png"]),
            choice(&request.accepted_languages(), &["en", "en-us", "de-ch"]),
            choice(&request.accepted_encodings(), &["br", "gzip", "identity"]),
        ];
        request.negotiate(&choices).with_header("choices", format!("{choices:?}"))
    });
    server.build().unwrap()
});

fn answer<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Option<netcore_http::Response> {
    let mut request = Request::new(Method::GET, "/").unwrap();
    for line in lines {
        for name in ["accept", "accept-language", "accept-encoding"] {
            request.headers_mut().append(name, line).ok()?;
        }
    }
    Some(ask(&APPLICATION, request))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(response) = answer([input].into_iter()) else { return };
    assert!(matches!(response.status().as_u16(), 200 | 406));
    let shouted = input.to_ascii_uppercase();
    assert_eq!(answer([&shouted[..]].into_iter()).as_ref(), Some(&response), "in upper case");
    if input.is_ascii() && !input.contains(&b'"') {
        let lines = input.split(|&byte| byte == b',');
        assert_eq!(answer(lines).as_ref(), Some(&response), "with a line for each member");
    }
});
