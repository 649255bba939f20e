//! From a URL and the environment to a client for the store.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};
use url::Url;

/// The library's own limit is three minutes, which is longer than any caller waits.
const RETRY_FOR: Duration = Duration::from_secs(10);
/// With one of these the client does not ask the machine's metadata service.
const AWS_CREDENTIALS: [&str; 4] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
];

#[derive(Debug, thiserror::Error)]
pub enum BucketError {
    #[error(
        "a store's URL is s3://BUCKET/PREFIX, gs://BUCKET/PREFIX, az://CONTAINER/PREFIX or \
         file:///FOLDER, with no password, `?` or `#`"
    )]
    Url,
    #[error("cannot use {url}: {reason}")]
    Unusable { url: String, reason: String },
}

/// The whole bucket, and the prefix within it.
pub fn connect(text: &str) -> Result<(Arc<dyn ObjectStore>, Path), BucketError> {
    let url = Url::parse(text).map_err(|_| BucketError::Url)?;
    if url.password().is_some() || url.query().is_some() || url.fragment().is_some() {
        return Err(BucketError::Url);
    }
    let unusable = |reason: &dyn ToString| BucketError::Unusable {
        url: text.into(),
        reason: reason.to_string(),
    };
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds quickly")]
    let provider = rustls::crypto::ring::default_provider();
    // It fails only if one is installed already.
    _ = provider.install_default();
    let backoff = BackoffConfig {
        init_backoff: Duration::from_millis(40),
        max_backoff: Duration::from_secs(1),
        base: 2.0,
    };
    let retry = RetryConfig { backoff, max_retries: 100, retry_timeout: RETRY_FOR };
    let store: object_store::Result<Arc<dyn ObjectStore>> = match url.scheme() {
        "s3" | "s3a" => {
            let builder = s3().map_err(|reason| unusable(&reason))?;
            builder.with_url(text).with_retry(retry).build().map(|it| Arc::new(it) as _)
        }
        "gs" => {
            let builder = GoogleCloudStorageBuilder::from_env().with_url(text);
            builder.with_retry(retry).build().map(|it| Arc::new(it) as _)
        }
        "az" | "azure" | "abfs" | "abfss" => {
            let builder = MicrosoftAzureBuilder::from_env().with_url(text);
            builder.with_retry(retry).build().map(|it| Arc::new(it) as _)
        }
        "file" if url.host().is_none() => {
            Ok(Arc::new(LocalFileSystem::new().with_fsync(true).with_automatic_cleanup(true)))
        }
        _ => return Err(BucketError::Url),
    };
    // Tools for buckets take a path as it is written, and Hive's partitions do contain `%`.
    let written = text.splitn(4, '/').nth(3).unwrap_or_default();
    let is_encoded = url.scheme() == "file" && !std::path::Path::new("/").join(written).exists();
    let prefix = if is_encoded { Path::from_url_path(url.path()) } else { Path::parse(written) };
    Ok((store.map_err(|it| unusable(&it))?, prefix.map_err(|it| unusable(&it))?))
}

fn s3() -> Result<AmazonS3Builder, &'static str> {
    let variable = |name: &str| std::env::var(name).unwrap_or_default();
    let is_on = |name: &str| variable(name).eq_ignore_ascii_case("true");
    let has_credentials = AWS_CREDENTIALS.iter().any(|name| !variable(name).is_empty());
    // The library does not know this variable, but other AWS tools do.
    if is_on("AWS_EC2_METADATA_DISABLED") && !has_credentials && !is_on("AWS_SKIP_SIGNATURE") {
        return Err("there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
    }
    let builder = AmazonS3Builder::from_env();
    let endpoint = builder.get_config_value(&AmazonS3ConfigKey::S3Endpoint);
    let endpoint = endpoint.or_else(|| builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
    // Whoever writes http:// means it.
    let is_plain = endpoint.is_some_and(|it| it.starts_with("http://"));
    Ok(match is_plain && variable("AWS_ALLOW_HTTP").is_empty() {
        true => builder.with_allow_http(true),
        false => builder,
    })
}
