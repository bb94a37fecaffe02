//! Sessions, in memory and in a real Redis.

use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use netcore_http::web::{RedisStore, Response, Sessions, WebServer};
use tokio::sync::Barrier;

use crate::client::{Reply, Site, whole};
use support::{Process, eventually, program};

pub fn counting(sessions: Sessions) -> WebServer {
    WebServer::new()
        .wrap(sessions)
        .get("/plain", async |_| "no session needed")
        .get("/count", async |req| {
            let session = req.session().await?;
            let count = session.get::<u32>("count").unwrap_or(0) + 1;
            session.insert("count", count)?;
            Ok(count.to_string())
        })
        .get("/login", async |req| {
            let session = req.session().await?;
            session.renew();
            session.insert("count", 100)?;
            Ok(Response::redirect("/count"))
        })
        .get("/logout", async |req| req.session().await.map(|session| session.destroy()))
}

fn cookie(reply: &Reply) -> String {
    reply.header("set-cookie").split(';').next().unwrap().to_owned()
}

fn with(site: &Site, cookie: &str, path: &str) -> Reply {
    site.ask(&format!("GET {path}"), &[("cookie", cookie)])
}

#[track_caller]
pub fn assert_whole_life(site: &Site) {
    let first = site.get("/count");
    assert!(
        ["HttpOnly", "SameSite=Lax"]
            .iter()
            .all(|attribute| first.header("set-cookie").contains(attribute))
    );
    let anonymous = cookie(&first);
    assert_ne!(anonymous, cookie(&site.get("/count")));
    assert_eq!(with(site, &anonymous, "/count").text(), "2");
    // The redirect is followed at once, so the session must be saved by now.
    let logged_in = cookie(&with(site, &anonymous, "/login"));
    assert_eq!(
        [with(site, &logged_in, "/count").text(), with(site, &anonymous, "/count").text()],
        ["101", "1"]
    );
    with(site, &logged_in, "/logout");
    assert_eq!(with(site, &logged_in, "/count").text(), "1");
}

on_every_version! {
    fn a_session_counts_gets_a_new_id_at_login_and_ends_at_logout(version) {
        assert_whole_life(&Site::start(version, counting(Sessions::new())));
    }

    fn the_valid_one_of_several_cookies_is_the_session(version) {
        let site = Site::start(version, counting(Sessions::new()));
        let (own, unknown) = (cookie(&site.get("/count")), format!("session={}", "A".repeat(43)));
        for (count, cookies) in [("2", format!("session=other; {own}")), ("3", format!("{unknown}; {own}; session="))] {
            assert_eq!(with(&site, &cookies, "/count").text(), count);
        }
    }

    fn a_cookie_with_a_max_age_is_renewed_while_its_session_is_in_use(version) {
        let lasting = Sessions::new().cookie(|cookie| cookie.max_age(Duration::from_secs(600)));
        let site = Site::start(version, counting(lasting).get("/read", async |req| req.session().await.map(drop)));
        let first = site.get("/count");
        for path in ["/count", "/read"] {
            assert_eq!(with(&site, &cookie(&first), path).header("set-cookie"), first.header("set-cookie"));
        }
        assert_eq!(site.get("/read").header("set-cookie"), "");
    }

    fn a_slow_request_does_not_bring_back_the_cookie_from_before_a_login(version) {
        let lasting = Sessions::new().cookie(|cookie| cookie.max_age(Duration::from_secs(600)));
        let gate = Arc::new(Barrier::new(2));
        let site = Site::start(version, counting(lasting).state(gate.clone()).get("/slow", async |req| {
            req.session().await?;
            for _ in 0..2 {
                req.state::<Arc<Barrier>>().wait().await;
            }
            Ok(())
        }));
        let old = cookie(&site.get("/count"));
        let slow = site.runtime.spawn(site.begin("GET /slow", &[("cookie", &old)], whole("")));
        site.wait(gate.wait());
        with(&site, &old, "/login");
        site.wait(gate.wait());
        assert!(!site.wait(slow).unwrap().unwrap().headers().contains_key("set-cookie"));
    }

    fn a_number_in_a_session_keeps_every_digit(version) {
        let site = Site::start(version, counting(Sessions::new()).get("/number", async |req| {
            let session = req.session().await?;
            let before = session.get::<f64>("number");
            session.insert("number", 449.49106478873813)?;
            Ok(format!("{before:?}"))
        }));
        assert_eq!(with(&site, &cookie(&site.get("/number")), "/number").text(), "Some(449.49106478873813)");
    }

    fn a_session_expires(version) {
        let site = Site::start(version, counting(Sessions::new().expiry(Duration::from_millis(20))));
        let own = cookie(&site.get("/count"));
        std::thread::sleep(Duration::from_millis(60));
        assert_eq!(with(&site, &own, "/count").text(), "1");
    }

    fn redis_shares_versioned_sessions_and_its_outage_costs_only_their_requests(version) {
        let Some(program) = program("redis-server") else { return };
        let folder = tempfile::tempdir().unwrap();
        let url = format!("redis+unix://{}/redis.sock", folder.path().display());
        let [one, two] = [(); 2].map(|()| Site::start(version, counting(Sessions::new().store(RedisStore::new(&url).unwrap()))));
        for _ in 0..2 {
            assert_eq!((one.get("/count").status, one.get("/plain").status), (503, 200));
            let flags = ["--port", "0", "--unixsocket", "redis.sock", "--save", ""];
            let _redis = Process::spawn(Command::new(&program).args(flags).current_dir(&folder));
            eventually("sessions work", || one.get("/count").status == 200);
            assert_whole_life(&one);

            let own = cookie(&one.get("/count"));
            let (mut redis, key) = (redis::Client::open(&*url).unwrap(), own.replace('=', ":"));
            let record: String = redis::cmd("GET").arg(&key).query(&mut redis).unwrap();
            assert_eq!(serde_json::from_str::<serde_json::Value>(&record).unwrap()["version"], 1);
            // A record as version 1 stores it, which every later release must read.
            redis::cmd("SET").arg(&key).arg(r#"{"version":1,"values":{"count":41}}"#).exec(&mut redis).unwrap();
            assert_eq!(with(&two, &own, "/count").text(), "42");
        }
    }
}
