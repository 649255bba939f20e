//! `featherdex get` and `featherdex export`.

use std::collections::HashSet;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use featherdex_api::{Client, fields_to_json, v1};
use serde_json::json;

use crate::output::{WholeFile, counted, printable};

const PAGE_SIZE: u32 = 1000;

/// Streamed, so that no limit on replies applies.
async fn for_each_of(
    client: &mut Client,
    request: v1::GetStreamRequest,
    mut take: impl FnMut(v1::Document) -> Result<()>,
) -> Result<()> {
    let (mut pieces, mut begun) =
        (client.get_stream(request).await?.into_inner(), None::<v1::Document>);
    while let Some(v1::GetStreamResponse { document, continues }) = pieces.message().await? {
        let piece = document.unwrap_or_default();
        match &mut begun {
            Some(document) => document.text += &piece.text,
            None => begun = Some(piece),
        }
        begun.take_if(|_| !continues).map_or(Ok(()), &mut take)?;
    }
    Ok(())
}

/// The form that `import` takes back exactly.
fn write_row(out: &mut dyn Write, v1::Document { id, text, metadata }: v1::Document) -> Result<()> {
    let row = json!({ "id": id, "text": text, "metadata": fields_to_json(metadata)? });
    Ok(writeln!(out, "{row}")?)
}

pub async fn get(
    mut client: Client,
    collection: String,
    ids: Vec<String>,
    json: bool,
) -> Result<()> {
    let (mut out, mut found) = (io::stdout().lock(), HashSet::new());
    let show = |document: v1::Document| {
        found.insert(document.id.clone());
        match () {
            () if json => write_row(&mut out, document)?,
            () if out.is_terminal() => writeln!(out, "{}", printable(document.text.trim_end()))?,
            // Exactly the stored bytes, so that `get > file` gives the file back.
            () if ids.len() == 1 => write!(out, "{}", document.text)?,
            () => writeln!(out, "{}", document.text)?,
        }
        Ok(out.flush()?)
    };
    for_each_of(&mut client, v1::GetStreamRequest { collection, ids: ids.clone() }, show).await?;
    let missing: Vec<_> =
        ids.iter().filter(|&id| !found.contains(id)).map(|id| format!("{id:?}")).collect();
    if !missing.is_empty() {
        bail!("no document has the id {}", missing.join(" or "));
    }
    Ok(())
}

pub async fn export(
    client: Client,
    collection: String,
    filter: Option<v1::Filter>,
    output: Option<PathBuf>,
) -> Result<()> {
    let Some(path) = output else {
        let mut out = BufWriter::new(io::stdout().lock());
        write_all(client, collection, filter, &mut out).await?;
        return Ok(out.flush()?);
    };
    let mut file = WholeFile::create(&path)?;
    let count = write_all(client, collection, filter, &mut file.writer).await?;
    file.finish()?;
    eprintln!("Exported {}.", counted(count, "document"));
    Ok(())
}

async fn write_all(
    mut client: Client,
    collection: String,
    filter: Option<v1::Filter>,
    out: &mut dyn Write,
) -> Result<u64> {
    let (mut page_token, mut count) = (String::new(), 0);
    let mut write = |document| write_row(out, document).map(|()| count += 1);
    loop {
        let request = v1::ListDocumentsRequest {
            collection: collection.clone(),
            page_size: PAGE_SIZE,
            page_token,
            filter: filter.clone(),
            omit_text: false,
        };
        let page = client.list_documents(request).await?.into_inner();
        page.documents.into_iter().try_for_each(&mut write)?;
        if !page.oversized_ids.is_empty() {
            let request =
                v1::GetStreamRequest { collection: collection.clone(), ids: page.oversized_ids };
            for_each_of(&mut client, request, &mut write).await?;
        }
        page_token = page.next_page_token;
        if page_token.is_empty() {
            return Ok(count);
        }
    }
}
