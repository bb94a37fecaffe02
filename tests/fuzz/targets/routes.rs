//! Route patterns and paths, against a matcher that backtracks.
//!
//! The input is a path, and then a pattern on each line.

#![no_main]

use std::ops::Range;

use netcore_fuzz::web::ask;
use netcore_http::web::{Json, Route, WebServer};
use netcore_http::{Method, Request, StatusCode};

/// The rules in the documentation of `Route`, written down as directly as can be.
fn captures(pattern: &str, path: &str, at: usize) -> Option<Vec<Range<usize>>> {
    let rest = &path[at..];
    let Some(first) = pattern.chars().next() else { return rest.is_empty().then(Vec::new) };
    let after_name = || pattern[1..].trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
    let ends = (at..=path.len()).filter(|&end| path.is_char_boundary(end));
    let (pattern, ends): (_, Vec<_>) = match first {
        '*' => (&pattern[1..], ends.collect()),
        ':' => (after_name(), ends.skip(1).filter(|&end| !path[at..end].contains('/')).collect()),
        '#' => {
            let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
            (after_name(), (at + 1..=at + digits).rev().collect())
        }
        _ if !rest.starts_with(first) => return None,
        _ => return captures(&pattern[first.len_utf8()..], path, at + first.len_utf8()),
    };
    ends.into_iter().find_map(|end| {
        let mut found = captures(pattern, path, end)?;
        found.insert(0, at..end);
        Some(found)
    })
}

fn expected(pattern: &str, path: &str) -> Option<Vec<String>> {
    // A pattern for all below a folder takes the folder itself too.
    let folder = || pattern.ends_with("/*").then(|| captures(pattern, &format!("{path}/"), 0))?;
    let text = |span: Range<usize>| path.get(span).unwrap_or_default().to_owned();
    Some(captures(pattern, path, 0).or_else(folder)?.into_iter().map(text).collect())
}

/// Whether the text needs no decoding or tidying, which the matcher above does not do, and is
/// short enough for backtracking.
fn is_plain(text: &str) -> bool {
    let is_untidy =
        text.contains("//") || text.contains("/.") || text.len() > 1 && text.ends_with('/');
    !is_untidy
        && !text.contains('%')
        && text.len() < 24
        && text.matches(['*', ':', '#']).count() < 5
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    let Some((path, patterns)) = input.split_once('\n') else { return };
    let patterns: Vec<_> = patterns.lines().take(4).collect();
    let server = patterns.iter().enumerate().fold(WebServer::new(), |server, (at, &pattern)| {
        server.get(pattern, async move |request| {
            let params: Vec<(String, String)> =
                request.params().map(|(name, value)| (name.into(), value.into())).collect();
            Json((at, params))
        })
    });
    let (Ok(application), Ok(request)) = (server.build(), Request::new(Method::GET, path)) else {
        return;
    };
    let path = request.path().to_owned();
    let is_checked = is_plain(&path) && patterns.iter().all(|pattern| is_plain(pattern));
    let response = ask(&application, request);
    if response.status() != StatusCode::OK {
        assert!(!is_checked || patterns.iter().all(|pattern| expected(pattern, &path).is_none()));
        return;
    }
    let (at, params): (usize, Vec<(String, String)>) =
        serde_json::from_slice(response.body()).unwrap();
    if is_checked {
        let values: Vec<_> = params.iter().map(|(_, value)| value.clone()).collect();
        assert_eq!(Some(values), expected(patterns[at], &path));
    }

    // A URL that is built of the same values leads back to them.
    let url = params
        .iter()
        .fold(Route::from(patterns[at]).url(), |url, (name, value)| url.arg(name, value));
    if let (Ok(url), [_]) = (url.build(), &patterns[..]) {
        assert_eq!(
            ask(&application, Request::new(Method::GET, url).unwrap()).body(),
            response.body()
        );
    }
});
