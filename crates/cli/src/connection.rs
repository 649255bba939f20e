//! Reaching the server, and putting its errors into words.

use anyhow::anyhow;
use featherdex_api::{Client, ConnectError, ConnectOptions};
use tonic::{Code, Status};

use crate::settings_flags::AccessFlags;

pub async fn connect(url: &str, mut access: AccessFlags) -> anyhow::Result<Client> {
    let url = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    let mut options = ConnectOptions::default();
    options.api_key = access.api_key.pop().filter(|key| !key.is_empty());
    options.tls_ca = access.tls_ca;
    (options.tls_cert, options.tls_key) =
        (access.tls_cert.map(Into::into), access.tls_key.map(Into::into));
    options.connect(&url).await.map_err(|error| match error {
        ConnectError::Transport(error) => anyhow!(
            "cannot reach a Featherdex server at {url} ({}).\nStart one with `featherdex serve`, \
             or name yours with --url or FEATHERDEX_URL, and its authority with --tls-ca",
            anyhow!(error).root_cause()
        ),
        other => anyhow!("cannot use {url}: {other}"),
    })
}

pub fn describe(error: &anyhow::Error) -> String {
    let mut parts = Vec::new();
    for cause in error.chain() {
        let Some(status) = cause.downcast_ref::<Status>() else {
            let text = cause.to_string();
            // Many errors repeat their source in their own message.
            if !parts.iter().any(|part: &String| part.contains(&text)) {
                parts.push(text);
            }
            continue;
        };
        parts.push(match status.code() {
            // One with a source was made here, for a connection that failed.
            code if code == Code::Unknown || std::error::Error::source(status).is_some() => {
                let cause = error.chain().last().filter(|_| std::error::Error::source(status).is_some());
                let cause = cause.map_or(status.message().to_owned(), ToString::to_string);
                format!("the server went away, wants TLS or a client certificate, or is not Featherdex ({cause})")
            }
            code if status.message().is_empty() => code.description().to_owned(),
            _ => status.message().to_owned(),
        });
        break;
    }
    parts.join(": ")
}
