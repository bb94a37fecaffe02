//! Signed and encrypted cookies.

use http::Version;
use netcore_http::web::{Cookie, CookieKey, Response, WebServer};

use crate::client::Site;

const VALUE: &str = "ada; \"é\" 100%";

fn key(byte: u8) -> CookieKey {
    CookieKey::new([byte; 32]).unwrap()
}

fn site(key: CookieKey) -> Site {
    let web = WebServer::new()
        .state(key)
        .post("/signed", async |req| {
            Response::ok().with_cookie(Cookie::new("user", VALUE).signed(req.state()))
        })
        .post("/encrypted", async |req| {
            Response::ok().with_cookie(Cookie::new("user", VALUE).encrypted(req.state()))
        })
        .get("/signed/:name", async |req| {
            Ok(req.signed_cookie(&req.param::<String>("name")?, req.state()))
        })
        .get("/encrypted/:name", async |req| {
            Ok(req.encrypted_cookie(&req.param::<String>("name")?, req.state()))
        });
    Site::start(Version::HTTP_11, web)
}

#[test]
fn a_value_comes_back_only_unchanged_under_its_own_name_and_key() {
    let (first, other, rotated) = (site(key(1)), site(key(2)), site(key(2).or_previous(key(1))));
    for kind in ["signed", "encrypted"] {
        let issue = |site: &Site| {
            let reply = site.ask(&format!("POST /{kind}"), &[]);
            reply.header("set-cookie").split(';').next().unwrap().to_owned()
        };
        let is_read = |site: &Site, name: &str, cookies: &str| {
            let reply = site.ask(&format!("GET /{kind}/{name}"), &[("cookie", cookies)]);
            assert!(reply.status == 404 || reply.text() == VALUE, "{}", reply.line());
            reply.status == 200
        };
        let pair = issue(&first);
        assert_eq!(pair.contains("ada%3B"), kind == "signed", "{pair}");
        assert!(is_read(&first, "user", &pair));
        assert!(is_read(&first, "user", &format!("user=stale; {pair}")));
        assert!(is_read(&rotated, "user", &pair));
        assert!(is_read(&other, "user", &issue(&rotated)));
        assert!(!is_read(&other, "user", &pair));
        assert!(!is_read(&first, "admin", &pair.replacen("user", "admin", 1)));
        for forged in
            [&format!("{pair}A"), &pair[..pair.len() - 4], "user=ada", "user=", "user=%C3%A9"]
        {
            assert!(!is_read(&first, "user", forged), "{forged}");
        }
    }
}

#[test]
fn a_short_secret_is_refused() {
    let error = CookieKey::new("hunter2").unwrap_err().to_string();
    assert_eq!(error, "bad setting CookieKey: the secret has 7 bytes, and needs 32");
}
