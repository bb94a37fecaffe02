//! Redirects, and the cookies and credentials that go with them.

use netcore_http::client::{Body, CookieJar, Fault, Step};
use serde_json::Value;

use crate::site::{Site, builder, client, seen};

#[test]
fn each_status_keeps_or_drops_the_method_and_the_body_as_it_should() {
    let (site, client) = (Site::plain(), client());
    for (status, post, put) in [
        (301, "GET", "PUT"),
        (302, "GET", "PUT"),
        (303, "GET", "GET"),
        (307, "POST", "PUT"),
        (308, "POST", "PUT"),
    ] {
        let url = site.url(&format!("/redirect/{status}?../inspect"));
        for (call, method) in [(client.post(&url), post), (client.put(&url), put)] {
            let (seen, has_body) = (seen(call.json(&1)), method != "GET");
            assert_eq!(seen["method"], method, "{status}");
            assert_eq!(seen["body"], if has_body { "1" } else { "" });
            assert_eq!(seen["content-type"].is_string(), has_body);
        }
    }
    assert_eq!(site.connections(), 1);
}

#[test]
fn credentials_stay_with_their_origin_even_if_the_call_comes_back() {
    let (home, away) = (Site::plain(), Site::plain());
    let client = builder().header("cookie", "a=1").build().unwrap();
    let secrets = |to: String| {
        let call = client.get(home.url(&format!("/redirect/302?{to}"))).bearer_auth("t");
        let seen = seen(call.header("x-trace", "kept"));
        assert_eq!(seen["x-trace"], "kept");
        ["authorization", "cookie"].map(|name| seen[name].is_string())
    };
    assert_eq!(secrets(home.url("/inspect")), [true; 2]);
    assert_eq!(secrets(away.url("/inspect")), [false; 2]);
    assert_eq!(secrets(home.url("/inspect").replace("localhost", "127.0.0.1")), [false; 2]);
    assert_eq!(secrets(away.url(&format!("/redirect/302?{}", home.url("/inspect")))), [false; 2]);
}

#[test]
fn redirects_stop_at_their_limit_or_at_a_url_that_is_not_http() {
    let site = Site::plain();
    let twice = site.url("/redirect/302?/redirect/302?/inspect");
    let limited = |count| builder().max_redirects(count).build().unwrap().get(&twice).send().wait();
    assert_eq!(limited(2).unwrap().url().as_str(), site.url("/inspect"));
    assert_eq!(limited(1).unwrap_err().cause().downcast_ref(), Some(&Fault::TooManyRedirects(1)));
    assert_eq!(limited(0).unwrap().status(), 302);
    for path in ["/redirect/302", "/redirect/302?file:///nothing"] {
        let error = client().get(site.url(path)).send().wait().unwrap_err();
        assert_eq!(error.step(), Step::Redirect, "{error}");
    }
}

#[test]
fn a_redirect_that_needs_a_streamed_body_again_is_the_response() {
    let site = Site::plain();
    let call = client().post(site.url("/redirect/307?/inspect")).body(Body::reader(&b"a"[..]));
    assert_eq!(call.send().wait().unwrap().status(), 307);
}

#[test]
fn cookies_are_kept_across_redirects_and_calls_only_with_a_jar() {
    let (site, jar) = (Site::plain(), CookieJar::new());
    let keeper = builder().cookies(jar.clone()).build().unwrap();
    let set = |cookie| seen(keeper.get(site.url("/cookie")).query(&[("set", cookie)]));
    assert_eq!(set("b=1")["cookie"], "b=1");
    assert_eq!(set("a=2")["cookie"], "b=1; a=2");
    assert_eq!(set("c=3; Path=/inspect")["cookie"], "c=3; b=1; a=2");
    assert_eq!(set("b=; Max-Age=0")["cookie"], "c=3; a=2");
    let own = seen(keeper.get(site.url("/inspect")).header("cookie", "z=0"));
    assert_eq!(own["cookie"], "z=0; c=3; a=2");
    let elsewhere = site.url("/inspect").replace("localhost", "127.0.0.1");
    assert_eq!(seen(keeper.get(elsewhere))["cookie"], Value::Null);
    assert_eq!(seen(client().get(site.url("/cookie?set=a=1")))["cookie"], Value::Null);
}
