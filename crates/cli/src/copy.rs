//! `featherdex copy`: a collection from one data folder or store to another, with no server.

use anyhow::{Result, anyhow, bail};
use clap::Args;
use featherdex_engine::Cancel;
use featherdex_server::{Offline, Settings};

use crate::output::{counted, print};

#[derive(Args)]
pub struct CopyArguments {
    collection: String,
    /// A data folder that no server is using, or a store's URL. It stays as it is
    #[arg(long, value_name = "PLACE")]
    from: String,
    /// Likewise. It must not have a collection of that name
    #[arg(long, value_name = "PLACE")]
    to: String,
}

pub fn run(CopyArguments { collection, from, to }: CopyArguments) -> Result<()> {
    if !from.contains("://") && !std::path::Path::new(&from).is_dir() {
        bail!("there is no data folder {from:?}");
    }
    let source = Offline::open(&from, &Settings { read_only: true, ..Settings::default() }, false)?;
    source.engine.version(&collection)?;
    let target = Offline::open(&to, &Settings::default(), false)?;
    let ((reader, writer), never) = (std::io::pipe()?, &Cancel::never());
    let (sent, restored) = std::thread::scope(|scope| {
        let sending = scope.spawn(|| source.engine.snapshot(&collection, writer, never));
        let mut reader = reader;
        let restored = target.engine.restore(&collection, &mut reader, never);
        // An archive ends in padding that a restore does not need.
        _ = restored.is_ok().then(|| std::io::copy(&mut reader, &mut std::io::sink()));
        drop(reader);
        (sending.join(), restored)
    });
    let sent = sent.map_err(|_| anyhow!("reading the collection panicked"))?;
    let documents = match (sent, restored) {
        // The restore then only saw an archive that was cut short.
        (Err(cause), Err(featherdex_engine::EngineError::InvalidArgument(_))) => {
            return Err(cause.into());
        }
        (_, restored) => restored?.stats.documents,
    };
    Ok(print(format!("Copied {collection}: {}.", counted(documents, "document")))?)
}
