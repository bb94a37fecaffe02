//! The doctests of this crate are the Rust blocks of the README and the manual.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        mod $name {}
    )*};
}

pages! {
    readme: "../../README.md",
    backpressure: "../../docs/backpressure.md",
    deployment: "../../docs/deployment.md",
    http: "../../docs/http.md",
    http2: "../../docs/http2.md",
    tls: "../../docs/tls.md",
    toolkit: "../../docs/toolkit.md",
    web: "../../docs/web.md",
    websocket: "../../docs/websocket.md",
}
