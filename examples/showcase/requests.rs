//! Routes that show how a request is read.

use std::collections::BTreeMap;
use std::fs;

use netcore::task::blocking;
use netcore_http::web::{Fields, Json, MultipartOptions, Request, Response, Result, Route, Router};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

const LARGE: u64 = 64 << 20;

pub fn routes() -> Router {
    Router::new()
        .any("/inspect*", inspect)
        .get("/users/:name", async |req| req.param::<String>("name"))
        .get("/posts/#id", async |req| req.param::<String>("id"))
        .post("/echo", async |req| Response::stream(req.stream()))
        .post(Route::new("/digest").max_body_bytes(LARGE), digest)
        .post("/json", async |req| Ok(Json(req.json::<Value>().await?)))
        .post("/form", async |req| Ok(Json(req.form().await?)))
        // The form's own boundaries and headers come on top of its files.
        .post(Route::new("/upload").max_body_bytes(LARGE + (64 << 10)), upload)
}

async fn inspect(request: Request) -> Result<Json<Value>> {
    let headers = request.headers().iter();
    let headers: Fields =
        headers.map(|h| (h.name().to_lowercase(), String::from_utf8_lossy(h.value()))).collect();
    Ok(Json(json!({
        "method": request.method().as_str(),
        "path": request.path(),
        "version": format!("{:?}", request.version()),
        "host": request.host(),
        "client": request.client_address(),
        "scheme": if request.is_secure() { "https" } else { "http" },
        "query": request.query()?,
        "headers": headers,
        "cookies": request.cookies().collect::<BTreeMap<_, _>>(),
    })))
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

async fn digest(request: Request) -> Result<Json<Value>> {
    let body = request.bytes().await?;
    Ok(Json(blocking(move || json!({ "size": body.len(), "sha256": sha256(&body) })).await?))
}

async fn upload(request: Request) -> Result<Json<Value>> {
    let form = request.multipart(&MultipartOptions::new().max_file_bytes(LARGE)).await?;
    let mut files = Vec::new();
    for file in &form.files {
        let path = file.path().to_owned();
        files.push(json!({
            "field": file.field(),
            "filename": file.file_name(),
            "content_type": file.content_type(),
            "size": file.size(),
            "sha256": blocking(move || fs::read(path).map(|content| sha256(&content))).await??,
        }));
    }
    Ok(Json(json!({ "fields": form.fields, "files": files })))
}
