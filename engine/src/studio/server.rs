//! HTTP on loopback: the page, its files, and its calls.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::body::to_bytes;
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use table2graph_mappings::{MAX_FILE_BYTES, without_passwords};
use tokio::runtime::{Builder, Runtime};

use super::api::Api;
use super::assets;
use super::guard::Guard;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::STACK_BYTES;

/// The page runs only its own scripts, loads nothing from elsewhere, and cannot be framed.
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; \
    img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

pub(super) struct Server {
    runtime: Option<Runtime>,
    port: u16,
    guard: Arc<Guard>,
}

pub(super) fn listen(port: u16) -> Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
        Failure::usage(format!("cannot listen on 127.0.0.1:{port}: {error}"))
            .help("choose another port, or give none")
    })
}

impl Server {
    pub fn start(listener: TcpListener, api: Arc<Api>) -> Result<Self> {
        let guard = Arc::new(Guard::new());
        let routes = Router::new().fallback(answer).with_state((Arc::clone(&guard), api));
        let start = || {
            let port = listener.local_addr()?.port();
            listener.set_nonblocking(true)?;
            let mut builder = Builder::new_multi_thread();
            let runtime =
                builder.worker_threads(1).thread_stack_size(STACK_BYTES).enable_all().build()?;
            runtime.spawn(async {
                axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await
            });
            Ok(Self { runtime: Some(runtime), port, guard })
        };
        start().map_err(Failure::io("start", "the editor's server"))
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/?token={}", self.port, self.guard.token)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // A runtime cannot be waited for inside another, where the caller may be.
        if let Some(runtime) = self.runtime.take() {
            let _ = std::thread::spawn(move || drop(runtime)).join();
        }
    }
}

async fn answer(State((guard, api)): State<(Arc<Guard>, Arc<Api>)>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let path = match guard.admit(&head.uri, &head.headers) {
        Ok(path) => path,
        Err(reason) => return respond(StatusCode::FORBIDDEN, PLAIN_TEXT, reason.into()),
    };
    if let (&Method::POST, "api") = (&head.method, path) {
        let outcome = match to_bytes(body, MAX_FILE_BYTES).await {
            Ok(body) => tokio::task::spawn_blocking(move || api.answer(&body)).await,
            Err(_) => Ok(Err(Failure::usage("the request is too large"))),
        };
        let (status, answer) = match outcome.unwrap_or_else(|panic| Err(Failure::internal(panic))) {
            Ok(answer) => (StatusCode::OK, answer),
            Err(failure) => {
                let message = without_passwords(Error::from(failure).to_string());
                (StatusCode::BAD_REQUEST, json!({"error": message}))
            }
        };
        return respond(status, "application/json", answer.to_string());
    }
    match assets::find(path, &guard.token).filter(|_| head.method == Method::GET) {
        Some((media_type, text)) => respond(StatusCode::OK, media_type, text),
        None => respond(StatusCode::NOT_FOUND, PLAIN_TEXT, "There is no such page.".into()),
    }
}

fn respond(status: StatusCode, media_type: &'static str, body: String) -> Response {
    let headers = [
        ("content-type", media_type),
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
    ];
    (status, headers, body).into_response()
}
