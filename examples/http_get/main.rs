//! A small HTTP client: a URL in, the body out.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use netcore::tls::{TlsClient, TrustRoots};
use netcore::{Error, Result};
use netcore_http::client::Client;
use netcore_http2::Http2;
use netcore_http3::Http3;

/// Fetches a URL and prints the body. It fails if the status is 400 or above
#[derive(clap::Parser)]
struct Args {
    /// What to fetch, such as http://localhost:8080/json
    url: String,

    /// Speak HTTP/2: by prior knowledge for http, and if the server agrees for https
    #[arg(long)]
    http2: bool,

    /// Speak HTTP/3 to https URLs, and fail if the server does not. No proxy can carry it, so a call
    /// that the environment sends through one goes by TCP
    #[arg(long, conflicts_with = "proxy")]
    http3: bool,

    /// For https, trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,

    /// Follow up to 10 redirects
    #[arg(long)]
    follow: bool,

    /// Give up if it all takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,

    /// Go through http://[USER:PASSWORD@]HOST:PORT or socks5://…, and not where http_proxy,
    /// https_proxy, all_proxy and no_proxy say
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("it is not a number above 0")
}

fn get(Args { url, http2, http3, ca, follow, timeout, proxy }: Args) -> Result<()> {
    let scheme = if http3 { "https" } else { "http" };
    let url = if url.contains("://") { url } else { format!("{scheme}://{url}") };
    if http3 && !url.to_lowercase().starts_with("https:") {
        return Err(Error::other("--http3 needs an https URL"));
    }
    let mut client = Client::builder()
        .header("user-agent", "http_get")
        .max_redirects(if follow { 10 } else { 0 })
        .max_decompressed_bytes(u64::MAX)
        .timeout(timeout.unwrap_or(Duration::MAX));
    if http3 {
        client = client.protocol(Http3::new().prior_knowledge());
    }
    if http2 {
        client = client.protocol(Http2::new().prior_knowledge());
    }
    if let Some(ca) = ca {
        client = client.tls(TlsClient::trusting(&TrustRoots::from_pem_file(ca)?));
    }
    if let Some(proxy) = proxy {
        client = client.proxy(&proxy);
    }

    let (mut response, mut out) = (client.build()?.get(url).send().wait()?, io::stdout().lock());
    while let Some(piece) = response.chunk().wait()? {
        out.write_all(&piece).and_then(|()| out.flush())?;
    }
    Ok(response.error_for_status().map(drop)?)
}

fn main() -> ExitCode {
    cli::run(get)
}
