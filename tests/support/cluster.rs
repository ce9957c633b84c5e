//! Real servers on loopback, each a process of its own.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, mpsc};

/// A process that is killed when this is dropped.
pub struct Server {
    pub process: Child,
    /// The last word of its first line of output.
    pub address: String,
}

impl Server {
    /// Starts a command and waits for its first line.
    pub fn start(mut command: Command) -> Self {
        // On Linux a child dies with the thread that started it. So one thread, which lasts as long as
        // the tests, starts them all, and none outlives the tests however they end.
        static STARTER: LazyLock<mpsc::Sender<(Command, mpsc::Sender<Child>)>> =
            LazyLock::new(|| {
                let (sender, requests) = mpsc::channel::<(Command, mpsc::Sender<Child>)>();
                std::thread::spawn(move || {
                    requests.into_iter().for_each(|(mut command, reply)| {
                        reply.send(command.spawn().unwrap()).unwrap()
                    })
                });
                sender
            });
        #[cfg(target_os = "linux")]
        // SAFETY: `prctl` is safe to call between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM);
                Ok(())
            })
        };
        command.stdin(Stdio::null()).stdout(Stdio::piped());
        let (reply, started) = mpsc::channel();
        STARTER.send((command, reply)).unwrap();
        let mut process = started.recv().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        Self {
            address: line.split_whitespace().last().expect("the server did not start").to_owned(),
            process,
        }
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Cluster {
    pub executors: Vec<Server>,
    pub scheduler: Server,
    /// The executors' work folder.
    pub work: tempfile::TempDir,
}

/// The cluster that tests share, with two executors of one core each.
pub static SHARED: LazyLock<Cluster> = LazyLock::new(|| Cluster::start(2, 60, &[]));

fn server(arguments: &[&str], environment: &[(String, String)]) -> Server {
    let mut command = Command::new(env!("CARGO_BIN_EXE_table2graph"));
    command.args(arguments).envs(environment.iter().cloned()).stderr(Stdio::null());
    Server::start(command)
}

impl Cluster {
    pub fn start(executors: usize, timeout_seconds: u32, environment: &[(String, String)]) -> Self {
        let scheduler = server(
            &["scheduler", "--port", "0", "--executor-timeout", &timeout_seconds.to_string()],
            environment,
        );
        let mut cluster = Self {
            executors: Vec::new(),
            scheduler,
            work: tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(),
        };
        (0..executors).for_each(|_| cluster.add_executor(environment));
        cluster
    }

    pub fn add_executor(&mut self, environment: &[(String, String)]) {
        let work = self.work.path().to_str().unwrap();
        self.executors.push(server(
            &[
                "executor",
                "--scheduler",
                self.url(),
                "--cores",
                "1",
                "--memory-limit",
                "1GB",
                "--work-dir",
                work,
            ],
            environment,
        ));
    }

    pub fn url(&self) -> &str {
        &self.scheduler.address
    }

    /// Asks the scheduler's REST interface.
    pub fn api(&self, path: &str) -> serde_json::Value {
        use std::io::{Read, Write};
        let mut socket =
            std::net::TcpStream::connect(self.url().trim_start_matches("df://")).unwrap();
        write!(socket, "GET /api/{path} HTTP/1.0\r\n\r\n").unwrap();
        let mut answer = String::new();
        socket.read_to_string(&mut answer).unwrap();
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap_or_default()
    }
}
