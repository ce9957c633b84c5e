//! A web address in; a local copy of its file out, for a file that cannot be read in place.
//!
//! An address's query may be a signature or a token, so only the request itself holds it.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex, Weak};

use reqwest::{Client, Response, StatusCode};

use super::remote::{network, with_causes};
use super::transport::{SILENCE_VARIABLE, silence_limit};
use super::{Location, ScratchFolder, is_web_address};
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{ProgressReporter, locked};

/// What a draft has in place of a query.
pub(crate) const QUERY_VARIABLE: &str = "TABLE2GRAPH_URL_QUERY";
/// Parameters that only say in what form a file is wanted.
const PLAIN_PARAMETERS: [&str; 9] =
    ["accesstype", "dl", "download", "export", "format", "gid", "output", "raw", "single"];
const ATTEMPTS: usize = 3;

/// By address, the copies that something still holds.
static DOWNLOADS: LazyLock<Mutex<HashMap<String, Weak<Download>>>> = LazyLock::new(Mutex::default);

/// The copy is removed when this is dropped.
pub(crate) struct Download {
    pub location: Location,
    pub bytes: u64,
    _folder: ScratchFolder,
}

impl std::fmt::Debug for Download {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.location.fmt(f)
    }
}

impl Download {
    pub fn exists(address: &str) -> bool {
        locked(&DOWNLOADS).get(address).is_some_and(|known| known.strong_count() > 0)
    }

    /// The copy of a file, which is made in `parent` unless there is one. `None` if there is no such file.
    pub fn of(
        address: &str,
        parent: &Path,
        reporter: &ProgressReporter,
    ) -> Result<Option<Arc<Self>>> {
        if let Some(known) = locked(&DOWNLOADS).get(address).and_then(Weak::upgrade) {
            return Ok(Some(known));
        }
        let shown = address.split('?').next().unwrap_or_default();
        let url = with_variables(address)?;
        let folder = ScratchFolder::new(parent)?;
        let path = folder.path.join("download");
        let mut attempts = 1..;
        let bytes = loop {
            match fetch(&url, &path, reporter) {
                Ok(bytes) => break bytes,
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                Err(error)
                    if error.kind() == io::ErrorKind::Interrupted
                        && attempts.next() < Some(ATTEMPTS) => {}
                Err(error) => {
                    reporter.check()?;
                    let help = format!(
                        "check the address and the network; {SILENCE_VARIABLE} gives the seconds to wait for a silent server"
                    );
                    return Err(Failure::io("download", shown)(error).help(help));
                }
            }
        };
        let download = Arc::new(Self { location: Location::new(&path)?, bytes, _folder: folder });
        let mut downloads = locked(&DOWNLOADS);
        downloads.retain(|_, known| known.strong_count() > 0);
        downloads.insert(address.to_owned(), Arc::downgrade(&download));
        Ok(Some(download))
    }
}

/// Returns the file's length. What is worth another attempt is `Interrupted`.
fn fetch(url: &str, path: &Path, reporter: &ProgressReporter) -> io::Result<u64> {
    let limit = silence_limit()?;
    let client = Client::builder().connect_timeout(limit).read_timeout(limit).referer(false);
    let client = client
        .user_agent(concat!("table2graph/", env!("CARGO_PKG_VERSION")))
        .build()
        .map_err(io_error)?;
    let request = client.get(url);
    let mut response = network(async {
        request.send().await.and_then(Response::error_for_status).map_err(io_error)
    })
    .wait()?;
    if response.status() != StatusCode::OK {
        return Err(io::Error::other(format!("the server answered {}", response.status())));
    }
    let mut file = File::create(path)?;
    loop {
        reporter.check().map_err(Failure::into_io)?;
        let chunk;
        (chunk, response) =
            network(async { Ok((response.chunk().await.map_err(io_error)?, response)) }).wait()?;
        match chunk {
            Some(bytes) => file.write_all(&bytes)?,
            None => return Ok(file.metadata()?.len()),
        }
    }
}

fn io_error(error: reqwest::Error) -> io::Error {
    let kind = match error.status() {
        Some(StatusCode::NOT_FOUND) => io::ErrorKind::NotFound,
        Some(status) if status.is_client_error() => io::ErrorKind::Other,
        _ if error.is_timeout() || error.is_builder() => io::ErrorKind::Other,
        _ => io::ErrorKind::Interrupted,
    };
    io::Error::new(kind, with_causes(&error.without_url()))
}

/// Replaces each `${env:NAME}` in the query.
fn with_variables(address: &str) -> Result<String> {
    let (plain, mut rest) = address.split_at(address.find('?').unwrap_or(address.len()));
    let mut url = plain.to_owned();
    while let Some((before, after)) = rest.split_once("${env:")
        && let Some((name, after)) = after.split_once('}')
    {
        let unset = |_| {
            Failure::usage(format!("the environment variable `{name}` is not set"))
                .help("set it, and run again")
        };
        url += before;
        url += &std::env::var(name).map_err(unset)?;
        rest = after;
    }
    Ok(url + rest)
}

/// An address with a variable in place of its query, if that may be secret.
pub(crate) fn without_query(address: &str) -> Option<String> {
    let (plain, query) = address.split_once('?').filter(|_| is_web_address(address))?;
    let is_harmless = |parameter: &str| {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, parameter));
        PLAIN_PARAMETERS.contains(&name.to_lowercase().as_str())
            || value.starts_with("${env:") && value.ends_with('}')
    };
    (!query.split('&').all(is_harmless)).then(|| format!("{plain}?${{env:{QUERY_VARIABLE}}}"))
}
