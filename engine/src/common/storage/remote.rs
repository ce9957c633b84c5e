//! Object stores. Each process makes its own clients, with credentials from its own environment.
//!
//! Requests run on a few threads that last as long as the process, so that connections outlive any
//! one call, and so that blocking code can wait for them from any thread.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex, mpsc};
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, resolve_bucket_region};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{
    ClientOptions, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig,
};
use tokio::runtime::{Handle, Runtime};
use tokio::task::AbortHandle;

use super::transport::{COPY_PENDING, Connector, UNREADABLE_MARK, silence_limit};
use super::{Location, aws, split_url};
use crate::common::environment::variable;
use crate::common::runtime::locked;
use crate::common::secrets::without_secrets;

/// A machine in the cloud gives its credentials within this time.
const METADATA_WAIT: Duration = Duration::from_secs(3);
/// How long Azure may take over a copy, and the longest pause between looks at it.
const COPY_WAIT: Duration = Duration::from_secs(3600);
const COPY_PAUSE: Duration = Duration::from_secs(2);

fn threads() -> io::Result<&'static Handle> {
    static THREADS: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        let count = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(4));
        tokio::runtime::Builder::new_multi_thread()
            .worker_threads(count)
            .thread_name("network")
            .enable_all()
            .build()
    });
    THREADS
        .as_ref()
        .map(Runtime::handle)
        .map_err(|error| io::Error::new(error.kind(), error.to_string()))
}

/// A request under way. Dropping it abandons it.
pub(crate) struct Pending<T>(mpsc::Receiver<io::Result<T>>, Option<AbortHandle>);

/// Starts a request on the network threads.
pub(crate) fn network<T: Send + 'static>(
    request: impl Future<Output = io::Result<T>> + Send + 'static,
) -> Pending<T> {
    let (sender, receiver) = mpsc::channel();
    let task = match threads() {
        Ok(threads) => {
            Some(threads.spawn(async move { drop(sender.send(request.await)) }).abort_handle())
        }
        Err(error) => sender.send(Err(error)).ok().and(None),
    };
    Pending(receiver, task)
}

impl<T> Pending<T> {
    pub fn wait(self) -> io::Result<T> {
        self.0.recv().map_err(io::Error::other)?
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        self.1.iter().for_each(AbortHandle::abort);
    }
}

/// An object, or a prefix, in a store.
#[derive(Clone)]
pub(crate) struct Object {
    pub store: Arc<dyn ObjectStore>,
    pub key: Path,
}

impl Object {
    /// A bucket's keys are taken as written. A web address has its `%` escapes decoded.
    pub fn at(location: &Location) -> io::Result<Self> {
        let (scheme, rest) =
            split_url(location.as_str()).ok_or_else(|| io::Error::other("it is not a URL"))?;
        let (authority, key) = rest.split_once('/').unwrap_or((rest, ""));
        let key =
            if scheme.starts_with("http") { Path::from_url_path(key) } else { Path::parse(key) };
        let root = format!("{scheme}://{authority}");
        Ok(Self { store: store(&root)?, key: key.map_err(io::Error::other)? })
    }

    /// Runs a request about this object.
    pub fn request<T: Send + 'static, F>(
        &self,
        request: impl FnOnce(Arc<dyn ObjectStore>, Path) -> F,
    ) -> Pending<T>
    where
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let request = request(Arc::clone(&self.store), self.key.clone());
        network(async move { request.await.map_err(io_error) })
    }

    pub fn remove(&self) -> io::Result<()> {
        self.request(async |store, key| store.delete(&key).await).wait()
    }

    pub fn copy_to(&self, other: &Object) -> io::Result<()> {
        let target = other.key.clone();
        self.request(async move |store, key| copy(&*store, &key, &target).await).wait()
    }

    pub fn head(&self) -> io::Result<ObjectMeta> {
        self.request(async |store, key| store.head(&key).await).wait()
    }

    /// With a tag, the request fails if the object has changed since it had that tag.
    pub fn fetch(&self, range: Range<u64>, tag: Option<String>) -> Pending<Bytes> {
        let options = GetOptions { range: Some(range.into()), if_match: tag, ..Default::default() };
        self.request(async |store, key| store.get_opts(&key, options).await?.bytes().await)
    }

    /// The objects under this prefix: each with its key from here.
    pub fn list(&self) -> io::Result<Vec<(String, ObjectMeta)>> {
        let found: Vec<ObjectMeta> =
            self.request(async |store, key| store.list(Some(&key)).try_collect().await).wait()?;
        let relative = |object: &ObjectMeta| {
            object.location.as_ref()[self.key.as_ref().len()..].trim_start_matches('/').to_owned()
        };
        let is_folder_marker = |(key, object): &(String, ObjectMeta)| {
            object.size == 0
                && key.rsplit('/').next().is_some_and(|name| name.chars().eq([UNREADABLE_MARK]))
        };
        Ok(found
            .into_iter()
            .map(|object| (relative(&object), object))
            .filter(|object| !object.0.is_empty() && !is_folder_marker(object))
            .collect())
    }
}

/// Copies an object, and returns only when the copy is whole. Azure may answer before it has begun.
pub(crate) async fn copy(
    store: &dyn ObjectStore,
    from: &Path,
    to: &Path,
) -> object_store::Result<()> {
    store.copy(from, to).await?;
    if !store.to_string().starts_with("MicrosoftAzure") {
        return Ok(());
    }
    let start = std::time::Instant::now();
    loop {
        match store.head(to).await {
            Err(error)
                if with_causes(&error).contains(COPY_PENDING) && start.elapsed() < COPY_WAIT =>
            {
                tokio::time::sleep(start.elapsed().min(COPY_PAUSE)).await;
            }
            outcome => return outcome.map(drop),
        }
    }
}

fn store(root: &str) -> io::Result<Arc<dyn ObjectStore>> {
    static STORES: LazyLock<Mutex<HashMap<String, Arc<dyn ObjectStore>>>> =
        LazyLock::new(Mutex::default);
    let mut stores = locked(&STORES);
    if let Some(known) = stores.get(root) {
        return Ok(Arc::clone(known));
    }
    let retry = RetryConfig {
        max_retries: 6,
        retry_timeout: Duration::from_secs(60),
        ..Default::default()
    };
    macro_rules! built {
        ($builder:expr) => {
            $builder
                .with_url(root)
                .with_retry(retry.clone())
                .with_http_connector(Connector {
                    threads: threads()?.clone(),
                    silence: silence_limit()?,
                })
                .build()
                .map_err(io_error)
        };
    }
    let store: Arc<dyn ObjectStore> = match split_url(root) {
        Some(("s3", bucket)) => Arc::new(s3(bucket, |builder| built!(builder))?),
        Some(("gs", _)) => Arc::new(built!(GoogleCloudStorageBuilder::from_env())?),
        Some(("az", _)) => Arc::new(built!(MicrosoftAzureBuilder::from_env())?),
        _ => {
            let options = ClientOptions::new().with_allow_http(root.starts_with("http:"));
            Arc::new(built!(HttpBuilder::new().with_client_options(options))?)
        }
    };
    Ok(Arc::clone(stores.entry(root.to_owned()).or_insert(store)))
}

/// With no credentials to be had, requests go unsigned, which a public bucket accepts.
fn s3(
    bucket: &str,
    build: impl Fn(AmazonS3Builder) -> io::Result<AmazonS3>,
) -> io::Result<AmazonS3> {
    let (mut builder, has_credentials) = aws::builder()?;
    let places =
        [AmazonS3ConfigKey::Region, AmazonS3ConfigKey::Endpoint, AmazonS3ConfigKey::S3Endpoint];
    if places.iter().all(|key| builder.get_config_value(key).is_none()) {
        let bucket = bucket.to_owned();
        let region = network(async move {
            resolve_bucket_region(&bucket, &ClientOptions::new()).await.map_err(io_error)
        });
        builder = region.wait().into_iter().fold(builder, AmazonS3Builder::with_region);
    }
    let store = build(builder.clone())?;
    let machine_has_some = || {
        let provider = Arc::clone(store.credentials());
        let ask = async move {
            tokio::time::timeout(METADATA_WAIT, provider.get_credential()).await?.map_err(io_error)
        };
        variable("AWS_EC2_METADATA_DISABLED").is_none_or(|own| !own.eq_ignore_ascii_case("true"))
            && network(ask).wait().is_ok()
    };
    if has_credentials || machine_has_some() {
        Ok(store)
    } else {
        build(builder.with_skip_signature(true))
    }
}

pub(super) fn io_error(error: object_store::Error) -> io::Error {
    use object_store::Error::*;
    let kind = match error {
        NotFound { .. } => io::ErrorKind::NotFound,
        AlreadyExists { .. } | Precondition { .. } => io::ErrorKind::AlreadyExists,
        PermissionDenied { .. } | Unauthenticated { .. } => io::ErrorKind::PermissionDenied,
        NotSupported { .. } | NotImplemented { .. } => io::ErrorKind::Unsupported,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, without_secrets(&with_causes(&error)))
}

/// An error's text, and that of each of its causes that it leaves out.
pub(super) fn with_causes(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| cause.source());
    causes.map(ToString::to_string).fold(error.to_string(), |text, cause| {
        if text.contains(&cause) { text } else { format!("{text}: {cause}") }
    })
}
