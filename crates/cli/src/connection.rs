//! Reaching the server, and putting its errors into words.

use anyhow::{anyhow, bail};
use featherdex_api::Client;
use tonic::{Code, Status};

pub async fn connect(url: &str) -> anyhow::Result<Client> {
    let url = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    if !url.starts_with("http://") {
        bail!("cannot use {url}: the server's URL must start with http://");
    }
    featherdex_api::connect(&url).await.map_err(|error| {
        anyhow!(
            "cannot reach a Featherdex server at {url} ({}).\nStart one with `featherdex serve`, \
             or name yours with --url or FEATHERDEX_URL",
            anyhow!(error).root_cause()
        )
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
                format!("the server went away, or is not Featherdex ({})", status.message())
            }
            code if status.message().is_empty() => code.description().to_owned(),
            _ => status.message().to_owned(),
        });
        break;
    }
    parts.join(": ")
}
