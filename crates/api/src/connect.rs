//! Reaching a server or a worker, with a key and TLS where they want them.

use std::path::PathBuf;
use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use crate::v1::search_service_client::SearchServiceClient;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A channel that sends the API key with every call.
pub type KeyedChannel = InterceptedService<Channel, Bearer>;
/// It has a method for each RPC.
pub type Client = SearchServiceClient<KeyedChannel>;

/// Why no connection was made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    #[error("{0}")]
    Options(&'static str),
    #[error("cannot read {path}: {source}")]
    File { path: PathBuf, source: std::io::Error },
    #[error(transparent)]
    Transport(#[from] tonic::transport::Error),
}

/// Start from [`Default`], and set the fields that the server needs.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ConnectOptions {
    pub api_key: Option<String>,
    /// A PEM file of the authorities to trust, in place of the system's.
    pub tls_ca: Option<PathBuf>,
    /// PEM files of this client's certificate and key, for mutual TLS.
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
}

impl ConnectOptions {
    /// Connects to a URL such as `https://search.example:7433`. The client takes replies of any size.
    pub async fn connect(&self, url: &str) -> Result<Client, ConnectError> {
        let mut endpoint = Endpoint::from_shared(url.to_owned())?.connect_timeout(CONNECT_TIMEOUT);
        match endpoint.uri().scheme_str() {
            Some("https") => endpoint = endpoint.tls_config(self.tls()?)?,
            // Whoever names an authority expects to be protected by it.
            Some("http") if self.tls_ca.is_some() => {
                return Err(ConnectError::Options(
                    "a TLS authority is set, so the URL must start with https://",
                ));
            }
            Some("http") => {}
            _ => return Err(ConnectError::Options("the URL must start with http:// or https://")),
        }
        let bearer = self.bearer()?;
        let client = SearchServiceClient::with_interceptor(endpoint.connect().await?, bearer);
        Ok(client.max_decoding_message_size(usize::MAX))
    }

    /// Reads the files that the options name.
    pub fn tls(&self) -> Result<ClientTlsConfig, ConnectError> {
        let read = |path: &PathBuf| {
            std::fs::read(path).map_err(|source| ConnectError::File { path: path.clone(), source })
        };
        let config = match &self.tls_ca {
            Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        match (&self.tls_cert, &self.tls_key) {
            (Some(cert), Some(key)) => {
                Ok(config.identity(Identity::from_pem(read(cert)?, read(key)?)))
            }
            (None, None) => Ok(config),
            _ => Err(ConnectError::Options("a TLS certificate and its key must be given together")),
        }
    }

    /// For a channel of your own.
    pub fn bearer(&self) -> Result<Bearer, ConnectError> {
        let header = |key: &String| {
            let mut header = format!("Bearer {}", key.trim()).parse::<AsciiMetadataValue>().ok()?;
            header.set_sensitive(true);
            Some(header)
        };
        let bad = ConnectError::Options("the API key has characters that no header can carry");
        Ok(Bearer(self.api_key.as_ref().map(|key| header(key).ok_or(bad)).transpose()?))
    }
}

/// Adds the API key to each call.
#[derive(Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

/// Connects to a URL such as `http://127.0.0.1:7433`, without a key.
pub async fn connect(url: &str) -> Result<Client, ConnectError> {
    ConnectOptions::default().connect(url).await
}
