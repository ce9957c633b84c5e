//! The arguments of a cluster's processes.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::Args;
use table2graph_engine::Tls;

use super::bytes;

#[derive(Args)]
pub struct Scheduler {
    /// The address to listen on; beyond loopback, use TLS [default: 127.0.0.1]
    #[arg(long, value_name = "ADDRESS")]
    pub bind: Option<IpAddr>,
    /// The port to listen on, or 0 for a free one [default: 50050]
    #[arg(long)]
    pub port: Option<u16>,
    /// The name by which executors reach it [default: its address, or the machine's name]
    #[arg(long, value_name = "NAME")]
    pub host: Option<String>,
    /// After this much silence an executor is lost, and its tasks go to others [default: 15]
    #[arg(long, value_name = "SECONDS")]
    pub executor_timeout: Option<u64>,
    #[command(flatten)]
    pub tls: TlsFiles,
}

#[derive(Args)]
pub struct Executor {
    /// The scheduler, as df://HOST:PORT
    #[arg(long, value_name = "URL")]
    pub scheduler: String,
    /// The address to listen on; beyond loopback, use TLS [default: 127.0.0.1]
    #[arg(long, value_name = "ADDRESS")]
    pub bind: Option<IpAddr>,
    /// The name by which the others reach it [default: its address]
    #[arg(long, value_name = "NAME")]
    pub host: Option<String>,
    /// The port that serves results to executors and clients [default: a free one]
    #[arg(long)]
    pub port: Option<u16>,
    /// The port that takes tasks from the scheduler [default: a free one]
    #[arg(long, value_name = "PORT")]
    pub task_port: Option<u16>,
    /// How many tasks to run at once [default: one for each core]
    #[arg(long, value_name = "N", alias = "threads")]
    pub cores: Option<usize>,
    /// The most memory to use, such as 32GB [default: 3/4 of the machine's or its cgroup's]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    pub memory_limit: Option<usize>,
    /// The folder for shuffle and spill files [default: the temporary folder]
    #[arg(long, value_name = "FOLDER")]
    pub work_dir: Option<PathBuf>,
    #[command(flatten)]
    pub tls: TlsFiles,
}

#[derive(Args)]
pub struct TlsFiles {
    /// This process's certificate, for a cluster with mutual TLS
    #[arg(long, value_name = "FILE", requires_all = ["tls_key", "tls_ca"])]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The certificate of the cluster's authority
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_ca: Option<PathBuf>,
}

impl TlsFiles {
    pub fn given(self) -> Option<Tls> {
        Some(Tls::new(self.tls_cert?, self.tls_key?, self.tls_ca?))
    }
}
