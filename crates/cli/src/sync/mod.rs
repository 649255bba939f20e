//! `featherdex sync`: keeps a collection equal to some folders.
//!
//! All that it knows is in the collection, so it can be stopped at any point and run again.

mod pass;
mod stored;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use featherdex_api::Client;
use notify::{EventKind, RecursiveMode, Watcher};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::connection::describe;
use crate::file_flags::SyncArguments;
use crate::output::printable;
use pass::Syncer;

/// Editors save in several steps, so a pass waits until the changes have stopped for this long.
const QUIET_FOR: Duration = Duration::from_millis(300);
const LONGEST_WAIT_FOR_QUIET: Duration = Duration::from_secs(5);
/// Network file systems send no events.
const LOOK_ANYWAY_EVERY: Duration = Duration::from_secs(30);
const RETRY_AFTER: Duration = Duration::from_secs(3);

pub async fn run(client: Client, arguments: SyncArguments) -> Result<()> {
    let readable = |folder: &PathBuf| {
        let checked = folder.read_dir().and_then(|_| folder.canonicalize());
        checked.with_context(|| {
            format!("cannot read the folder {}; nothing was changed", folder.display())
        })
    };
    let roots = arguments.folders.iter().map(readable).collect::<Result<Vec<_>>>()?;
    let mut syncer = Syncer::new(client, &arguments, roots.clone())?;
    if !arguments.watch {
        return syncer.pass().await?.verdict();
    }
    let (changed, mut changes) = mpsc::channel(1);
    // Before the first pass, so that no change falls between.
    let mut _watcher = watch(&roots, changed.clone());
    syncer.pass().await?;
    eprintln!("Watching for changes. Stop with Ctrl-C.");
    let mut wait = LOOK_ANYWAY_EVERY;
    loop {
        _ = timeout(wait, changes.recv()).await;
        let latest = Instant::now() + LONGEST_WAIT_FOR_QUIET;
        while timeout(QUIET_FOR, changes.recv()).await.is_ok() && Instant::now() < latest {}
        if wait == RETRY_AFTER {
            // A folder that was away and has come back is another one to the system.
            _watcher = watch(&roots, changed.clone());
        }
        wait = match syncer.pass().await {
            Ok(_) => LOOK_ANYWAY_EVERY,
            Err(error) => {
                eprintln!("error: {}; trying again", printable(&describe(&error)));
                RETRY_AFTER
            }
        };
    }
}

fn watch(roots: &[PathBuf], changed: mpsc::Sender<()>) -> Option<impl Watcher + use<>> {
    let start = || -> notify::Result<_> {
        let mut watcher =
            notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
                // Our own reading makes these.
                if !event.is_ok_and(|event| matches!(event.kind, EventKind::Access(_))) {
                    _ = changed.try_send(());
                }
            })?;
        roots.iter().try_for_each(|root| watcher.watch(root, RecursiveMode::Recursive))?;
        Ok(watcher)
    };
    let explain = |error: &notify::Error| {
        eprintln!("cannot watch ({error}); looking every {LOOK_ANYWAY_EVERY:?}")
    };
    start().inspect_err(explain).ok()
}
