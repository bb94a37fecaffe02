//! The `todos` example, on SQLite and on PostgreSQL.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Stdio;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use http::Version;
use serde_json::{Value, json};
use sqlx::{AnyConnection, Connection};
use support::{Example, eventually, example_command};

use crate::client::{Reply, Site};
use crate::postgres::{Postgres, free_port};

/// Makes two tests of each function, one for each database.
macro_rules! on_both_databases {
    ($(fn $name:ident($url:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            fn check($url: &str) $body

            #[test]
            fn on_sqlite() {
                let folder = tempfile::tempdir().unwrap();
                check(&format!("sqlite://{}/my todos.db", folder.path().display()));
            }

            #[test]
            fn on_postgres() {
                Postgres::new().inspect(|database| check(&database.url()));
            }
        }
    )*};
}

fn start(url: &str) -> (Example, Site) {
    let flags = ["--port", "0", "--workers", "2", "--database", url];
    let server = Example::from_command(example_command("todos").args(flags).stderr(Stdio::null()));
    let site = Site::at(Version::HTTP_11, server.address);
    (server, site)
}

fn send(site: &Site, line: &str, body: Value) -> Reply {
    site.send(line, &[("content-type", "application/json")], body.to_string())
}

#[track_caller]
fn parsed(reply: &Reply, status: u16) -> Value {
    assert_eq!(
        (reply.status, reply.header("content-type")),
        (status, "application/json"),
        "{}",
        reply.text()
    );
    serde_json::from_slice(&reply.body).unwrap()
}

/// The one line that it prints when it cannot start.
fn refusal(url: &str) -> String {
    let run = example_command("todos").args(["--port", "0", "--database", url]).output().unwrap();
    let log = String::from_utf8(run.stderr).unwrap();
    assert!(!run.status.success() && run.stdout.is_empty() && log.lines().count() == 1, "{log}");
    log
}

fn execute(url: &str, sql: &'static str) {
    sqlx::any::install_default_drivers();
    let url = if url.starts_with("sqlite") { format!("{url}?mode=rwc") } else { url.into() };
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut connection = AnyConnection::connect(&url).await.unwrap();
        sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
    });
}

on_both_databases! {
    fn todos_are_made_read_changed_and_removed_and_bad_input_names_its_field(url) {
        let (_server, site) = start(url);
        assert_eq!(parsed(&site.get("/todos"), 200), json!([]));
        let title = "café 🍰'); DROP TABLE todos; --";
        let made = send(&site, "POST /todos", json!({ "title": title }));
        let mut todo = json!({ "id": 1, "title": title, "done": false });
        assert_eq!((parsed(&made, 201), made.header("location")), (todo.clone(), "/todos/1"));
        for (field, value) in [("done", json!(true)), ("title", json!("007")), ("id", json!(1))] {
            todo[field] = value.clone();
            assert_eq!(parsed(&send(&site, "PATCH /todos/1", json!({ field: value })), 200), todo);
        }
        for (line, body, field) in [
            ("POST /todos", json!({}), "title"),
            ("POST /todos", json!({ "title": 7 }), "title"),
            ("POST /todos", json!({ "title": " " }), "title"),
            ("POST /todos", json!({ "title": "a\0b" }), "title"),
            ("POST /todos", json!({ "title": "a".repeat(10_001) }), "title"),
            ("POST /todos", json!({ "title": "a", "colour": "red" }), "colour"),
            ("PATCH /todos/1", json!({ "title": null }), "title"),
            ("PATCH /todos/1", json!({ "done": "yes" }), "done"),
            ("PATCH /todos/1", json!({ "id": 2 }), "id"),
            ("PATCH /todos/one", json!({}), "id"),
            ("GET /todos/99999999999999999999", json!({}), "id"),
        ] {
            let reply = send(&site, line, body);
            assert!(matches!(reply.status, 400 | 422), "{}", reply.line());
            let error = parsed(&reply, reply.status)["error"].as_str().unwrap().to_owned();
            assert!(error.contains(&format!("{field:?}")), "{error}");
        }
        for (line, body) in [("POST /todos", "{"), ("POST /todos", r#"[null, "a"]"#), ("GET /todos/%zz", "")] {
            assert!(parsed(&site.send(line, &[], body), 400)["error"].is_string());
        }
        assert_eq!(parsed(&site.ask("PUT /todos", &[]), 405), json!({ "error": "Method Not Allowed" }));
        assert_eq!(parsed(&site.get("/todos/1"), 200), todo);
        assert_eq!(parsed(&site.get("/todos"), 200), json!([todo]));
        assert_eq!(site.ask("DELETE /todos/1", &[]).line(), "204 ");
        for line in ["GET /todos/1", "PATCH /todos/1", "DELETE /todos/1", "GET /absent"] {
            assert_eq!(parsed(&send(&site, line, json!({})), 404), json!({ "error": "Not Found" }));
        }
    }

    fn what_was_acknowledged_survives_a_kill(url) {
        let ((server, _), count) = (start(url), AtomicUsize::new(0));
        let address = server.address;
        let write = |writer: usize| {
            let mut acknowledged = Vec::new();
            loop {
                let title = format!("{writer} {}", acknowledged.len());
                let Some(todo) = try_post(address, &title) else { return acknowledged };
                acknowledged.push(todo);
                count.fetch_add(1, Ordering::Relaxed);
            }
        };
        let acknowledged = thread::scope(|scope| {
            let writers = [0, 1, 2, 3].map(|writer| scope.spawn(move || write(writer)));
            // More than two of the pages that a list is sent in.
            eventually("enough is written", || count.load(Ordering::Relaxed) > 450);
            server.process.signal("KILL");
            writers.map(|writer| writer.join().unwrap()).concat()
        });
        let (_server, site) = start(url);
        let kept = parsed(&site.get("/todos"), 200);
        let kept = kept.as_array().unwrap();
        assert!(acknowledged.iter().all(|todo| kept.contains(todo)));
        assert!(kept.len() <= acknowledged.len() + 4);
    }

    fn a_database_of_schema_1_opens_and_one_from_the_future_is_refused(url) {
        let is_sqlite = url.starts_with("sqlite");
        execute(url, if is_sqlite { include_str!("schema_1/sqlite.sql") } else { include_str!("schema_1/postgres.sql") });
        let (server, site) = start(url);
        let old = json!([{ "id": 1, "title": "café", "done": true }, { "id": 2, "title": "tea", "done": false }]);
        assert_eq!(parsed(&site.get("/todos"), 200), old);
        assert_eq!(send(&site, "POST /todos", json!({ "title": "new" })).header("location"), "/todos/4");
        drop(server);
        execute(url, "UPDATE _sqlx_migrations SET version = 1000 WHERE version = 1");
        assert!(refusal(url).contains("a newer program has brought it to schema 1000"));
    }
}

/// The todo that was acknowledged, or `None` once the server has gone.
fn try_post(address: SocketAddr, title: &str) -> Option<Value> {
    let (mut stream, mut reply) = (TcpStream::connect(address).ok()?, String::new());
    let body = json!({ "title": title }).to_string();
    let request = format!("POST /todos HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut reply)).ok()?;
    let (head, todo) = reply.split_once("\r\n\r\n")?;
    assert!(head.contains(" 201 "), "{reply}");
    serde_json::from_str(todo).ok()
}

#[test]
fn it_runs_with_no_flags_in_an_empty_folder_and_stops_on_a_signal() {
    let folder = tempfile::tempdir().unwrap();
    for location in ["/todos/1", "/todos/2"] {
        let mut server = Example::from_command(
            example_command("todos").args(["--port", "0"]).current_dir(&folder),
        );
        let site = Site::at(Version::HTTP_2, server.address);
        assert_eq!(
            send(&site, "POST /todos", json!({ "title": "a" })).header("location"),
            location
        );
        drop(site);
        server.process.signal("TERM");
        assert!(server.process.exit_status().success());
        let files = folder.path().read_dir().unwrap().map(|file| file.unwrap().file_name());
        assert_eq!(files.collect::<Vec<_>>(), ["todos.db"]);
    }
}

#[test]
fn a_database_that_cannot_be_opened_is_one_clear_line() {
    assert!(refusal("mysql://127.0.0.1/a").contains("must start with sqlite:// or postgres://"));
    assert!(refusal("sqlite:///absent/folder/todos.db").contains("unable to open database file"));
    let line = refusal(&format!("postgres://test:secret@127.0.0.1:{}/a", free_port()));
    assert!(line.contains("Connection refused") && !line.contains("secret"), "{line}");
}

#[test]
fn while_the_database_is_away_the_answer_is_503_and_then_it_recovers() {
    let Some(mut database) = Postgres::new() else { return };
    let (_server, site) = start(&database.url());
    let todo = parsed(&send(&site, "POST /todos", json!({ "title": "kept" })), 201);
    for signal in ["INT", "QUIT"] {
        database.stop(signal);
        for line in ["GET /todos", "POST /todos"] {
            let reply = send(&site, line, json!({ "title": "lost" }));
            assert_eq!(parsed(&reply, 503), json!({ "error": "the database is unavailable" }));
            assert_eq!(reply.header("retry-after"), "1");
        }
        database.start();
        eventually("it recovers", || site.get("/todos").status != 503);
        assert_eq!(parsed(&site.get("/todos"), 200), json!([todo]));
    }
}
