//! Connecting, proxies, and the HTTP client.

mod bodies;
mod calls;
mod connecting;
mod examples;
mod limits;
mod outside;
mod pooling;
mod redirects;
mod retries;
mod reverse_proxy;
mod script;
mod site;
mod tunnels;
