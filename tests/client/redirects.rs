//! Redirects, and the cookies and credentials that go with them.

use netcore_http::client::{Body, ClientFault, CookieJar, Step};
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
    assert_eq!(
        limited(1).unwrap_err().cause().downcast_ref(),
        Some(&ClientFault::TooManyRedirects(1))
    );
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

#[test]
fn a_cookie_expires_by_a_date_in_any_spelling_that_servers_use() {
    let url = "http://a.test/".parse().unwrap();
    let is_kept = |attributes: &str| {
        let jar = CookieJar::new();
        jar.set(&url, "a=1");
        jar.set(&url, &format!("a=2; {attributes}"));
        jar.get(&url).is_some()
    };
    let past = [
        "Thu, 01 Jan 1970 00:00:00 GMT",
        "Thu, 01 Jan 1970 00:00:00 -0000",
        "Thu, 01 Jan 1970 00:00:00 UTC",
        "Thu, 1 Jan 1970 0:0:0 GMT",
        "Thu, 01-Jan-70 00:00:01 GMT",
        "Thursday, 01-January-1970 00:00:01 GMT",
        "Thu Jan 01 1970 01:00:00 GMT+0100 (CET)",
        "Mon Jan  1 00:00:00 2001",
        "29 feb 04 23:59:59",
    ];
    let kept: Vec<_> = past.iter().filter(|date| is_kept(&format!("Expires={date}"))).collect();
    assert!(kept.is_empty(), "{kept:?}");
    for attributes in [
        "expires=Fri, 31 Dec 9999 23:59:59 -0000",
        "expires=1 Jan 69 00:00:00",
        "expires=30 Feb 2001 00:00:00",
        "expires=1 Jan 2001 24:00:00",
        "expires=1 Jan 1600 00:00:00",
        "expires=1 Jan 2001",
        "expires=é",
        "max-age=1000; expires=Thu, 01 Jan 1970 00:00:00 UTC",
    ] {
        assert!(is_kept(attributes), "{attributes}");
    }
}

#[test]
fn expired_cookies_make_room_before_a_live_one_does() {
    let (jar, url) = (CookieJar::new(), "http://a.test/".parse().unwrap());
    jar.set(&url, "login=1");
    (0..179).for_each(|number| _ = jar.set(&url, &format!("nonce{number}=1; Max-Age=1")));
    support::eventually("they expire", || jar.get(&url).unwrap() == "login=1");
    jar.set(&url, "next=1");
    assert_eq!(jar.get(&url).unwrap(), "login=1; next=1");
}
