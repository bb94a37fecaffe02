//! The flags and the variables of `http_get`.

use std::process::Command;

use support::example_command;

use crate::connecting::refusing;
use crate::outside::proxies;
use crate::site::Site;

/// What it prints: its output if it succeeds, and otherwise its one line of error.
fn http_get(arguments: &[&str], variables: &[(&str, &str)]) -> Result<String, String> {
    let mut command: Command = example_command("http_get");
    let output =
        command.args(arguments).env_clear().envs(variables.iter().copied()).output().unwrap();
    let [out, error] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(error.lines().count(), usize::from(!output.status.success()), "{error}");
    if output.status.success() { Ok(out) } else { Err(error) }
}

#[test]
fn redirects_are_followed_only_when_asked_and_a_timeout_ends_the_wait() {
    let site = Site::plain();
    let redirect = site.url("/redirect/302?/inspect");
    assert!(!http_get(&[&redirect], &[]).unwrap().contains("http_get"));
    assert!(http_get(&["--follow", &redirect], &[]).unwrap().contains("http_get"));
    let error = http_get(&["--timeout", "0.2", &site.url("/stall")], &[]).unwrap_err();
    assert!(error.contains("timed out after 200ms"), "{error}");
    assert!(http_get(&["--timeout", "soon", &redirect], &[]).unwrap_err().contains("--timeout"));
}

#[test]
fn the_flag_and_the_variables_choose_the_proxy() {
    let (site, closed) = (Site::plain(), refusing());
    let (url, dead) = (site.url("/inspect"), format!("http://ada:hunter2@{}", closed.1));
    let error = http_get(&[&url], &[("http_proxy", &dead)]).unwrap_err();
    assert!(error.contains("through the proxy") && !error.contains("hunter2"), "{error}");
    for list in ["a.test, localhost", "a.test;localhost", "a.test,\r\nlocalhost\n"] {
        http_get(&[&url], &[("http_proxy", &dead), ("NO_PROXY", list)]).unwrap();
    }
    for (_proxy, proxy) in proxies() {
        let seen = http_get(&["--proxy", &proxy, &url], &[("http_proxy", &dead)]).unwrap();
        assert_eq!(seen.contains("tinyproxy"), proxy.starts_with("http"), "{seen}");
        http_get(&[&url], &[("ALL_PROXY", &proxy)]).unwrap();
    }
    let error = http_get(&["--proxy", "ftp://127.0.0.1", &url], &[]).unwrap_err();
    assert!(error.contains("is not the http:// or socks5:// URL of a proxy"), "{error}");
}
