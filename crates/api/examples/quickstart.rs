//! Adds two documents and searches them: `cargo run --example quickstart -- http://127.0.0.1:7433`.

use std::error::Error;

use featherdex_api::tonic::Code;
use featherdex_api::v1::{AddRequest, CreateCollectionRequest, Document, Filter, SearchRequest};
use featherdex_api::{ConnectOptions, fields_to_json};
use serde_json::json;

pub async fn best_match(url: &str) -> Result<String, Box<dyn Error>> {
    let mut options = ConnectOptions::default();
    options.api_key = std::env::var("FEATHERDEX_API_KEY").ok();
    let mut client = options.connect(url).await?;

    let create = CreateCollectionRequest { name: "animals".into(), ..Default::default() };
    match client.create_collection(create).await {
        Err(status) if status.code() != Code::AlreadyExists => return Err(status.into()),
        _ => {}
    }
    let documents = vec![
        Document::new("a", "Otters hold hands while they sleep.").with("year", json!(2024))?,
        Document::new("b", "Cats sleep for most of the day.").with("year", json!(1999))?,
    ];
    client.add(AddRequest { collection: "animals".into(), documents }).await?;

    let filter = Filter::new("year >= :since").bind("since", json!(2020))?;
    let search = SearchRequest {
        k: Some(1),
        filter: Some(filter),
        ..SearchRequest::new("animals", "sleepy cats")
    };
    let hit = client.search(search).await?.into_inner().hits.pop().ok_or("nothing was found")?;
    Ok(format!("{} ({}): {}", hit.id, fields_to_json(hit.metadata)?["year"], hit.text))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let url = std::env::args().nth(1).ok_or("name the server's URL")?;
    println!("{}", best_match(&url).await?);
    Ok(())
}
