//! A JSON service on a database, through sqlx.

mod database;
mod store;

use std::process::ExitCode;
use std::time::Duration;

use netcore::EventLoopGroup;
use netcore::task::{spawn_local, timeout};
use netcore_http::StatusCode;
use netcore_http::web::{
    Error, Flow, IntoResponse, Json, Request, RequestIds, RequestTimeout, Response, Result, Stage,
    Trace, WebServer,
};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value, json};
use store::{Store, Todo};

const MAX_TITLE_CHARS: usize = 10_000;
const PAGE: usize = 200;

/// A list of things to do, as JSON at /todos
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,

    /// sqlite://FILE, which is made if it is absent, or postgres://USER@HOST/NAME
    #[arg(long, value_name = "URL", default_value = "sqlite://todos.db")]
    database: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Input {
    /// A client may send back the whole of what it has read.
    id: Option<i64>,
    #[serde(default, deserialize_with = "not_null")]
    title: Option<String>,
    #[serde(default, deserialize_with = "not_null")]
    done: Option<bool>,
}

fn not_null<'a, D: Deserializer<'a>, T: Deserialize<'a>>(value: D) -> Result<Option<T>, D::Error> {
    T::deserialize(value).map(Some)
}

fn invalid(field: &str, cause: &str) -> Error {
    Error::new(StatusCode::UNPROCESSABLE_ENTITY, format!("bad value for {field:?}: {cause}"))
}

async fn input(request: &Request, id: Option<i64>) -> Result<Input> {
    // serde would take an array for the fields in their order.
    request.json::<Map<String, Value>>().await?;
    let input: Input = request.json().await?;
    match &input.title {
        _ if input.id.is_some() && input.id != id => Err(invalid("id", "the server sets it")),
        Some(title) if title.trim().is_empty() => Err(invalid("title", "it is empty")),
        Some(title) if title.contains('\0') => Err(invalid("title", "it holds a NUL")),
        Some(title) if title.chars().count() > MAX_TITLE_CHARS => {
            Err(invalid("title", &format!("it has over {MAX_TITLE_CHARS} characters")))
        }
        _ => Ok(input),
    }
}

async fn create(request: Request) -> Result<Response> {
    let Input { title, done, .. } = input(&request, None).await?;
    let title = title.ok_or_else(|| invalid("title", "it is missing"))?;
    let todo = request.state::<Store>().add(title, done.unwrap_or(false)).await?;
    Ok(Response::created(format!("/todos/{}", todo.id)).with_body(Json(todo)))
}

/// A long list is sent page by page, so it is never in memory as a whole.
async fn list(request: Request) -> Result<Response> {
    let store = request.state::<Store>().clone();
    let mut page = store.page(0, PAGE).await?;
    if page.len() < PAGE {
        return Ok(Response::json(&page));
    }
    let array = Response::writer(async move |body| {
        let mut separator = "[";
        while let Some(last) = page.last().map(|todo| todo.id) {
            let json = serde_json::to_string(&page)?;
            body.send(format!("{separator}{}", &json[1..json.len() - 1])).await;
            (separator, page) = (",", store.page(last, PAGE).await?);
        }
        body.send("]").await;
        Ok(())
    });
    Ok(array.with_header("content-type", "application/json"))
}

async fn show(request: Request) -> Result<Option<Json<Todo>>> {
    Ok(request.state::<Store>().get(request.param("id")?).await?.map(Json))
}

async fn change(request: Request) -> Result<Option<Json<Todo>>> {
    let id = request.param("id")?;
    let Input { title, done, .. } = input(&request, Some(id)).await?;
    Ok(request.state::<Store>().change(id, title, done).await?.map(Json))
}

async fn remove(request: Request) -> Result<Option<StatusCode>> {
    let removed = request.state::<Store>().remove(request.param("id")?).await?;
    Ok(removed.map(|_| StatusCode::NO_CONTENT))
}

fn database_failed(error: &sqlx::Error, _: &Request) -> Response {
    if store::is_outage(error) {
        let away = (StatusCode::SERVICE_UNAVAILABLE, "the database is unavailable");
        away.into_response().with_header("retry-after", "1")
    } else {
        (StatusCode::INTERNAL_SERVER_ERROR, "the database has failed").into_response()
    }
}

/// Puts the text of every refusal into JSON, be it ours or the router's.
async fn error_as_json(_: &mut Request, response: &mut Response) -> Result<Flow> {
    let text = String::from_utf8_lossy(response.body().map_or(&[], |text| text));
    response.set_body(Json(json!({ "error": text })));
    Ok(Flow::Continue)
}

fn todos(store: Store) -> WebServer {
    WebServer::new()
        .state(store)
        .wrap(RequestIds::new())
        .wrap(Trace::new())
        .wrap(RequestTimeout::new(Duration::from_secs(30)))
        .on_error(database_failed)
        .intercept(Stage::Error, "*", error_as_json)
        .get("/todos", list)
        .post("/todos", create)
        .get("/todos/:id", show)
        .patch("/todos/:id", change)
        .delete("/todos/:id", remove)
}

fn main() -> ExitCode {
    cli::run(|Args { web, database }| {
        // The loop that waits for a query also watches the database's socket, in sqlx's runtime.
        let workers = web.server.workers().drive_tokio().build()?;
        let pool = workers.next().spawn(async { spawn_local(database::open(database)).await? });
        let pool = pool.wait()??;
        let served = web.serve_on(workers, todos(Store(pool.clone())));
        // This leaves all of SQLite's data in its one file. Nothing is lost if it does not end.
        let close = async move { timeout(cli::GRACE, pool.close()).await };
        let _ = EventLoopGroup::new(1).and_then(|last| last.next().spawn(close).wait());
        served
    })
}
