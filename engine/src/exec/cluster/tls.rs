//! Mutual TLS. Whoever holds a certificate of the cluster's authority is a member, and nobody else gets in.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ballista_core::extension::EndpointOverrideFn;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tonic::transport::{ClientTlsConfig, Endpoint, Identity};

use crate::common::certificates::{Tls, provider, read_certificates, read_key};
use crate::common::failure::{Failure, Result};

/// A certificate with this name serves on any host, since an executor's address is often not known beforehand.
const ANY_HOST: &str = "table2graph";
const HANDSHAKE_WAIT: Duration = Duration::from_secs(10);
/// The pause after a failure to accept, as when no file descriptor is free.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// What a process has read from its [`Tls`] files.
#[derive(Clone)]
pub(super) struct Credentials {
    pub client: ClientConfig,
    server: Arc<ServerConfig>,
    identity: Identity,
    verifier: Arc<Verifier>,
}

impl Credentials {
    pub fn load(files: &Tls) -> Result<Self> {
        Self::read(files).map_err(|cause| {
            Failure::usage(format!("TLS cannot be set up: {cause}"))
                .help("give a certificate, its own key and the authority's certificate, as deploy/make-certificates makes them")
        })
    }

    fn read(files: &Tls) -> Result<Self, Box<dyn Error>> {
        let (chain, key) = (read_certificates(&files.certificate)?, read_key(&files.key)?);
        let mut roots = RootCertStore::empty();
        read_certificates(&files.authority)?.into_iter().try_for_each(|root| roots.add(root))?;
        let roots = Arc::new(roots);
        let servers =
            WebPkiServerVerifier::builder_with_provider(Arc::clone(&roots), provider()).build()?;
        let verifier = Arc::new(Verifier(servers));
        let client = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::clone(&verifier) as _)
            .with_client_auth_cert(chain.clone(), key.clone_key())?;
        let mut server = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(
                WebPkiClientVerifier::builder_with_provider(roots, provider()).build()?,
            )
            .with_single_cert(chain, key)?;
        server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let identity =
            Identity::from_pem(std::fs::read(&files.certificate)?, std::fs::read(&files.key)?);
        Ok(Self { client, server: Arc::new(server), identity, verifier })
    }

    /// Makes a gRPC endpoint use TLS. Ballista writes every address with `http://`, so it is made anew.
    pub fn endpoints(&self) -> EndpointOverrideFn {
        let (identity, verifier) = (self.identity.clone(), Arc::clone(&self.verifier));
        Arc::new(move |plain: Endpoint| {
            let place = plain.uri().authority().ok_or("an address has no host")?;
            let host = place.host().trim_matches(['[', ']']);
            let tls = ClientTlsConfig::new()
                .identity(identity.clone())
                .domain_name(host)
                .timeout(HANDSHAKE_WAIT);
            let endpoint = super::endpoint(format!("https://{place}"))?;
            Ok(endpoint.tls_config_with_verifier(tls, Arc::clone(&verifier) as _)?)
        })
    }

    pub fn guard(&self, listener: TcpListener) -> Guarded {
        Guarded { listener, acceptor: Arc::clone(&self.server).into(), handshakes: JoinSet::new() }
    }
}

/// A port that gives only the connections of members. A slow handshake holds up no other.
pub(super) struct Guarded {
    listener: TcpListener,
    acceptor: TlsAcceptor,
    handshakes: JoinSet<(io::Result<TlsStream<TcpStream>>, SocketAddr)>,
}

impl axum::serve::Listener for Guarded {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                accepted = self.listener.accept() => {
                    let Ok((socket, peer)) = accepted else {
                        tokio::time::sleep(ACCEPT_PAUSE).await;
                        continue;
                    };
                    let _ = socket.set_nodelay(true);
                    let handshake = tokio::time::timeout(HANDSHAKE_WAIT, self.acceptor.accept(socket));
                    self.handshakes.spawn(async move { (handshake.await.unwrap_or_else(|late| Err(late.into())), peer) });
                }
                Some(Ok((outcome, peer))) = self.handshakes.join_next() => match outcome {
                    Ok(connection) => return (connection, peer),
                    Err(error) => tracing::info!("{peer} is turned away: {error}"),
                },
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// The usual checks, but for the name, which may also be [`ANY_HOST`].
#[derive(Debug)]
struct Verifier(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let verify = |name: &ServerName<'_>| self.0.verify_server_cert(own, chain, name, ocsp, now);
        let for_any_host = ServerName::try_from(ANY_HOST).ok().and_then(|name| verify(&name).ok());
        for_any_host.map_or_else(|| verify(host), Ok)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, own, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, own, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
