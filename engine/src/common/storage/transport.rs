//! The HTTP client under each store. It gives up on silence, and mends what `object_store` would misread.

use std::future::Future;
use std::io;
use std::pin::Pin;
use std::sync::LazyLock;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http_body::{Body, Frame};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, SpawnedReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};
use regex::bytes::{Captures, Regex};
use tokio::runtime::Handle;
use tokio::time::Sleep;

pub(super) const SILENCE_VARIABLE: &str = "TABLE2GRAPH_STORE_TIMEOUT";
const SILENCE_SECONDS: u64 = 30;
/// The client cannot see an upload's progress, so it allows for an uplink this slow.
const UPLOAD_BYTES_A_SECOND: u64 = 16 << 10;
/// A store may say nothing for so many times as long while it copies an object or joins its parts.
const COPY_PATIENCE: u32 = 30;

/// Is put in a listed key wherever `object_store` would refuse it, and with it the whole listing.
pub(crate) const UNREADABLE_MARK: char = '\u{fdd0}';
/// In the error for a blob that Azure is still copying.
pub(super) const COPY_PENDING: &str = "the store is still copying it";

/// How long a server may say nothing.
pub(super) fn silence_limit() -> io::Result<Duration> {
    let Ok(text) = std::env::var(SILENCE_VARIABLE) else {
        return Ok(Duration::from_secs(SILENCE_SECONDS));
    };
    let seconds = text.parse::<u32>().ok().filter(|&seconds| seconds > 0);
    let wrong = || io::Error::other(format!("{SILENCE_VARIABLE} is not a number of seconds"));
    Ok(Duration::from_secs(seconds.ok_or_else(wrong)?.into()))
}

#[derive(Debug)]
pub(super) struct Connector {
    pub threads: Handle,
    pub silence: Duration,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        // A limit on whole requests that the user has set, as with AWS_TIMEOUT, takes the place of ours.
        let limit = |options: &ClientOptions| options.get_config_value(&ClientConfigKey::Timeout);
        let is_set = limit(options) != limit(&ClientOptions::new());
        let options =
            if is_set { options.clone() } else { options.clone().with_timeout_disabled() };
        Ok(HttpClient::new(Service {
            client: SpawnedReqwestConnector::new(self.threads.clone()).connect(&options)?,
            timer: Timer {
                threads: self.threads.clone(),
                limit: if is_set { Duration::MAX } else { self.silence },
            },
        }))
    }
}

#[derive(Debug, Clone)]
struct Timer {
    threads: Handle,
    limit: Duration,
}

impl Timer {
    fn start(&self) -> Pin<Box<Sleep>> {
        let _context = self.threads.enter();
        Box::pin(tokio::time::sleep(self.limit))
    }

    fn expired(&self) -> HttpError {
        let seconds = self.limit.as_secs();
        let cause = format!(
            "the store was silent for {seconds} s; to wait longer, set {SILENCE_VARIABLE} to more seconds"
        );
        HttpError::new(HttpErrorKind::Timeout, io::Error::other(cause))
    }

    /// The time to wait for the start of the answer to a request.
    fn for_request(&self, request: &HttpRequest) -> Self {
        let is_copy = request.headers().keys().any(|name| name.as_str().ends_with("-copy-source"));
        let query = request.uri().query().unwrap_or_default();
        let joins_parts = request.method() == "POST" && query.contains("uploadId=")
            || query.contains("comp=blocklist");
        let limit =
            self.limit.saturating_mul(if is_copy || joins_parts { COPY_PATIENCE } else { 1 });
        let upload =
            Duration::from_secs(request.body().content_length() as u64 / UPLOAD_BYTES_A_SECOND);
        Self { threads: self.threads.clone(), limit: limit.saturating_add(upload) }
    }
}

#[derive(Debug)]
struct Service {
    client: HttpClient,
    timer: Timer,
}

#[async_trait]
impl HttpService for Service {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let query = request.uri().query().unwrap_or_default();
        let is_listing = query.split('&').any(|pair| ["list-type=2", "comp=list"].contains(&pair));
        let is_head = request.method() == "HEAD";
        let timer = self.timer.for_request(&request);
        let response = tokio::select! {
            response = self.client.execute(request) => response?,
            () = timer.start() => return Err(timer.expired()),
        };
        let failed = |cause| Err(HttpError::new(HttpErrorKind::Unknown, io::Error::other(cause)));
        match response
            .headers()
            .get("x-ms-copy-status")
            .filter(|_| is_head)
            .map(|status| status.as_bytes())
        {
            Some(b"pending") => return failed(COPY_PENDING),
            Some(b"failed" | b"aborted") => {
                return failed("it is a copy that the store did not finish");
            }
            _ => {}
        }
        let (parts, body) = response.into_parts();
        let body = HttpResponseBody::new(Watched { body, timer, waiting: None });
        let body = if is_listing { with_readable_keys(&body.bytes().await?).into() } else { body };
        Ok(HttpResponse::from_parts(parts, body))
    }
}

/// A body that fails if it has to wait too long for its next part.
struct Watched {
    body: HttpResponseBody,
    timer: Timer,
    waiting: Option<Pin<Box<Sleep>>>,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        let Self { body, timer, waiting } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(body).poll_frame(context) {
            *waiting = None;
            return Poll::Ready(frame);
        }
        ready!(waiting.get_or_insert_with(|| timer.start()).as_mut().poll(context));
        Poll::Ready(Some(Err(timer.expired())))
    }
}

/// Marks each part of a key that is empty, `.` or `..`, and replaces each control character.
fn with_readable_keys(listing: &[u8]) -> Vec<u8> {
    static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| {
        [
            "(<Key>|<Blob><Name>)([^<]+)",
            r"[\x00-\x1f\x7f]|&#(x0*(1?[[:xdigit:]]|7[fF])|0*([12]?\d|3[01]|127));",
        ]
        .map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
    });
    let [key, control] = &*PATTERNS;
    let mark = UNREADABLE_MARK.to_string().into_bytes();
    let mended = key.replace_all(listing, |found: &Captures<'_>| {
        let own = control.replace_all(&found[2], &mark[..]);
        let part = |part: &[u8]| {
            [part, if matches!(part, b"" | b"." | b"..") { &mark } else { &[] }].concat()
        };
        [&found[1], &own.split(|&byte| byte == b'/').map(part).collect::<Vec<_>>().join(&b'/')]
            .concat()
    });
    mended.into_owned()
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::sync::mpsc;

    use object_store::azure::{MicrosoftAzure, MicrosoftAzureBuilder};
    use object_store::{ObjectStoreExt, RetryConfig};

    use super::*;
    use crate::common::storage::copy;

    const SILENCE: Duration = Duration::from_millis(1500);

    /// A store on loopback that gives these answers in turn, each in parts with pauses. It also gives each request's method.
    fn store(answers: Vec<Vec<String>>) -> (MicrosoftAzure, mpsc::Receiver<String>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let (sender, methods) = mpsc::channel();
        std::thread::spawn(move || {
            for (parts, socket) in answers.into_iter().zip(listener.incoming()) {
                let mut socket = socket.unwrap();
                let lines = BufReader::new(&socket).lines().map(Result::unwrap);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let _ = sender.send(head[0].split(' ').next().unwrap().to_owned());
                for (index, part) in parts.iter().enumerate() {
                    std::thread::sleep(if index == 0 { Duration::ZERO } else { SILENCE / 5 });
                    socket.write_all(part.as_bytes()).unwrap();
                }
                let _ = io::copy(&mut socket, &mut io::sink());
            }
        });
        let store = MicrosoftAzureBuilder::new()
            .with_account("invented")
            .with_access_key("aW52ZW50ZWQ=")
            .with_container_name("data")
            .with_endpoint(endpoint)
            .with_allow_http(true)
            .with_retry(RetryConfig { max_retries: 0, ..Default::default() })
            .with_http_connector(Connector { threads: Handle::current(), silence: SILENCE });
        (store.build().unwrap(), methods)
    }

    fn head(length: usize, copy_status: &str) -> String {
        format!(
            "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {length}\r\nETag: \"1\"\r\n\
            Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nx-ms-copy-status: {copy_status}\r\n\r\n"
        )
    }

    #[tokio::test]
    async fn a_slow_transfer_goes_on_and_a_silent_one_ends() {
        let slow = [head(7, "success")].into_iter().chain(vec!["x".to_owned(); 7]).collect();
        let (store, _) = store(vec![slow, vec![head(7, "success")], vec![]]);
        let get = async || store.get(&"a".into()).await?.bytes().await;
        assert_eq!(get().await.unwrap(), "xxxxxxx");
        for _ in 0..2 {
            let error = super::super::remote::with_causes(&get().await.unwrap_err());
            assert!(error.contains(SILENCE_VARIABLE), "{error}");
        }
    }

    #[tokio::test]
    async fn a_copy_on_azure_is_done_only_when_the_blob_says_so() {
        for (last, is_done) in [("success", true), ("failed", false)] {
            let (store, methods) = store(
                ["pending", "pending", "pending", last].map(|status| vec![head(0, status)]).into(),
            );
            assert_eq!(copy(&store, &"a".into(), &"b".into()).await.is_ok(), is_done);
            assert_eq!(methods.try_iter().collect::<Vec<_>>(), ["PUT", "HEAD", "HEAD", "HEAD"]);
        }
    }
}
