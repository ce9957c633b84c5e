//! What a scheduler's REST interface tells: its version, its executors and its jobs' tasks.

use std::fmt;
use std::time::Duration;

use ballista_core::extension::EndpointOverrideFn;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tonic::transport::Channel;
use url::Url;

use super::tls::Credentials;
use super::{MAX_MESSAGE_BYTES, VERSION, endpoint};
use crate::common::certificates::Tls;
use crate::common::failure::{Failure, Result};
use crate::common::storage::network;

pub(super) const DEFAULT_PORT: u16 = 50050;
const TIMEOUT: Duration = Duration::from_secs(5);

/// A scheduler's address, and the means to ask it things.
#[derive(Clone)]
pub(super) struct Directory {
    host: String,
    port: u16,
    pub credentials: Option<Credentials>,
    http: reqwest::Client,
}

#[derive(Deserialize)]
pub(super) struct ExecutorEntry {
    pub id: String,
    host: String,
    pub specification: Specification,
}

#[derive(Deserialize)]
pub(super) struct Specification {
    pub vcores: usize,
}

pub(super) fn mismatch(who: &str, theirs: &str, ours: &str) -> Failure {
    Failure::cluster(format!(
        "version mismatch: {who} runs Table2Graph {theirs}, and this is {ours}"
    ))
    .help("run the same build of `table2graph` everywhere")
}

/// Checks the version that a process's id starts with.
fn check_id(who: &str, id: &str) -> Result<()> {
    match id.strip_prefix("table2graph-").and_then(|rest| rest.rsplit_once('-')) {
        Some((VERSION, _)) => Ok(()),
        Some((version, _)) => Err(mismatch(who, version, VERSION)),
        None => Err(Failure::cluster(format!("version mismatch: {who} is not Table2Graph's"))
            .help("start it with `table2graph`, which has our operators")),
    }
}

impl Directory {
    pub fn new(address: &str, tls: Option<&Tls>) -> Result<Self> {
        let plain = |url: &Url| {
            url.scheme() == "df"
                && url.username().is_empty()
                && url.password().is_none()
                && url.query().is_none()
        };
        let url = Url::parse(address).ok().filter(plain);
        let (host, port) = url
            .as_ref()
            .and_then(|url| Some((url.host_str()?.to_owned(), url.port().unwrap_or(DEFAULT_PORT))))
            .ok_or_else(|| {
                Failure::usage("that is not a scheduler's address")
                    .help(format!("write df://HOST:PORT, as in df://localhost:{DEFAULT_PORT}"))
            })?;
        // Ballista's own connections take no proxy either, and a cluster trusts only its own authority.
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_built_in_root_certs(false)
            .redirect(reqwest::redirect::Policy::none())
            .timeout(TIMEOUT);
        let credentials = tls.map(Credentials::load).transpose()?;
        let http = credentials
            .iter()
            .fold(http, |http, own| http.use_preconfigured_tls(own.client.clone()));
        Ok(Self { host, port, credentials, http: http.build().map_err(Failure::internal)? })
    }

    fn http_url(&self) -> String {
        let scheme = if self.credentials.is_some() { "https" } else { "http" };
        format!("{scheme}://{}:{}", self.host, self.port)
    }

    /// What a connection to any of the cluster's processes must pass through, if the cluster is closed.
    pub fn endpoints(&self) -> Option<EndpointOverrideFn> {
        self.credentials.as_ref().map(Credentials::endpoints)
    }

    /// The connection lives on the network threads, so that jobs can be cancelled after a call's own
    /// threads have stopped.
    pub fn connect(&self) -> Result<SchedulerGrpcClient<Channel>> {
        let mut endpoint = endpoint(self.http_url()).map_err(|error| self.unreachable(&error))?;
        if let Some(secure) = self.endpoints() {
            endpoint = secure(endpoint).map_err(|error| self.unreachable(&*error))?;
        }
        let channel =
            network(async move { endpoint.connect().await.map_err(std::io::Error::other) }).wait();
        Ok(SchedulerGrpcClient::new(channel.map_err(|error| self.unreachable(&error))?)
            .max_encoding_message_size(MAX_MESSAGE_BYTES)
            .max_decoding_message_size(MAX_MESSAGE_BYTES))
    }

    pub fn unreachable(&self, cause: &dyn std::error::Error) -> Failure {
        let root =
            std::iter::successors(Some(cause), |cause| cause.source()).last().unwrap_or(cause);
        let about_tls = match self.credentials {
            Some(_) => {
                "it must use TLS too, under the same authority, and its certificate must name that host or `table2graph`"
            }
            None => "if it uses TLS, give --tls-cert, --tls-key and --tls-ca",
        };
        Failure::cluster(format!("cannot reach the scheduler at {self}: {root}")).help(format!(
            "check the address, and that `table2graph scheduler` runs there; {about_tls}"
        ))
    }

    async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let answer = async {
            self.http.get(format!("{}/api/{path}", self.http_url())).send().await?.bytes().await
        };
        let answer = answer.await.map_err(|error| self.unreachable(&error))?;
        serde_json::from_slice(&answer).map_err(|_| {
            Failure::cluster(format!("{self} does not answer as a scheduler"))
                .help("check the port")
        })
    }

    pub async fn scheduler_id(&self) -> Result<String> {
        #[derive(Deserialize)]
        struct State {
            #[serde(default)]
            scheduler_id: String,
        }
        Ok(self.get::<State>("state").await?.scheduler_id)
    }

    pub fn check_scheduler(&self, id: &str) -> Result<()> {
        check_id(&format!("the scheduler at {self}"), id)
    }

    pub async fn executors(&self) -> Result<Vec<ExecutorEntry>> {
        self.get("executors").await
    }

    /// How many of a job's partitions are done, over all its stages.
    pub async fn partitions_done(&self, job: &str) -> Result<usize> {
        let job: serde_json::Value = self.get(&format!("job/{job}/stages")).await?;
        let tasks = job["stages"]
            .as_array()
            .into_iter()
            .flatten()
            .flat_map(|stage| stage["tasks"].as_array())
            .flatten();
        Ok(tasks.filter(|task| task["status"] == "Successful").count())
    }
}

impl ExecutorEntry {
    pub fn check(&self) -> Result<()> {
        check_id(&format!("the executor on {}", self.host), &self.id)
    }
}

impl fmt::Display for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "df://{}:{}", self.host, self.port)
    }
}
