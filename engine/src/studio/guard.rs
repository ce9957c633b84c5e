//! Decides which requests come from the editor's own page.
//!
//! Any program on the machine can reach loopback, and so can any web page in the browser. The token keeps
//! both out. `Host` and `Origin` are checked too, against a page whose name has been pointed at loopback.

use axum::http::header::{HOST, ORIGIN};
use axum::http::{HeaderMap, Uri};

const LOOPBACK_NAMES: [&str; 2] = ["127.0.0.1", "localhost"];

pub(super) struct Guard {
    pub token: String,
}

impl Guard {
    pub fn new() -> Self {
        Self { token: format!("{:032x}", rand::random::<u128>()) }
    }

    /// The path that a request asks for, or why it is refused. The page itself has the token in its
    /// query. All that it loads has the token as the first part of the path, so no cookie is needed.
    pub fn admit<'a>(&self, uri: &'a Uri, headers: &HeaderMap) -> Result<&'a str, &'static str> {
        let host = headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        // A tunnel may bring the editor to another port.
        let (name, port) = host.split_once(':').unwrap_or((host, "80"));
        if !LOOPBACK_NAMES.contains(&name) || port.parse::<u16>().is_err() {
            return Err("The editor answers only at 127.0.0.1 and localhost.");
        }
        if headers.get_all(ORIGIN).iter().any(|origin| *origin != format!("http://{host}")) {
            return Err("The editor answers only its own page.");
        }
        let in_query = uri.query().and_then(|query| query.strip_prefix("token="));
        let (token, path) = match uri.path().trim_start_matches('/') {
            "" => (in_query.unwrap_or_default(), ""),
            path => path.split_once('/').unwrap_or_default(),
        };
        match is_same(token, &self.token) {
            true => Ok(path),
            false => Err("Open the address that `table2graph studio` printed, with its token."),
        }
    }
}

/// Takes as long wherever they differ.
fn is_same(given: &str, secret: &str) -> bool {
    let differences =
        given.bytes().zip(secret.bytes()).fold(0, |all, (one, other)| all | (one ^ other));
    given.len() == secret.len() && std::hint::black_box(differences) == 0
}
