//! What ends the process: SIGINT, SIGTERM and, if it is attached, the end of the program that started it.

use std::time::Duration;

use tokio::sync::mpsc;

pub struct Signals {
    #[cfg(unix)]
    streams: [tokio::signal::unix::Signal; 2],
    detached: mpsc::Receiver<()>,
}

impl Signals {
    pub fn listen(is_attached: bool) -> std::io::Result<Self> {
        #[cfg(unix)]
        use tokio::signal::unix::{SignalKind, signal};
        let (sender, detached) = mpsc::channel(1);
        if is_attached {
            watch_parent(sender)?;
        }
        Ok(Self {
            #[cfg(unix)]
            streams: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?],
            detached,
        })
    }

    pub async fn next(&mut self) {
        #[cfg(unix)]
        let signal = async {
            let [interrupt, terminate] = &mut self.streams;
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        };
        #[cfg(not(unix))]
        let signal = tokio::signal::ctrl_c();
        tokio::select! { _ = signal => {}, Some(()) = self.detached.recv() => {} }
        // Both watchers may fire, which must not count as a second signal.
        self.detached.close();
        _ = self.detached.try_recv();
    }
}

fn watch_parent(detached: mpsc::Sender<()>) -> std::io::Result<()> {
    // A process that the parent has forked may keep the pipe open.
    #[cfg(unix)]
    {
        use std::os::unix::process::parent_id;
        let (detached, parent) = (detached.clone(), parent_id());
        tokio::spawn(async move {
            while parent_id() == parent {
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            _ = detached.try_send(());
        });
    }
    let read_to_end = move || {
        _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        _ = detached.try_send(());
    };
    std::thread::Builder::new().name("attached".into()).spawn(read_to_end).map(drop)
}
