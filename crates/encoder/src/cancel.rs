//! Cancellation that blocked threads can wait on.

use std::convert::Infallible;

use crossbeam_channel::{Receiver, Sender, TryRecvError};

use crate::EmbedError;

#[derive(Clone, Debug)]
pub struct Cancel(pub(crate) Receiver<Infallible>);

/// Cancels when dropped.
#[derive(Debug)]
pub struct CancelGuard {
    _sender: Sender<Infallible>,
}

impl Cancel {
    pub fn new() -> (Self, CancelGuard) {
        let (sender, receiver) = crossbeam_channel::bounded(0);
        (Self(receiver), CancelGuard { _sender: sender })
    }

    pub fn never() -> Self {
        Self(crossbeam_channel::never())
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.try_recv() == Err(TryRecvError::Disconnected)
    }

    pub fn check(&self) -> Result<(), EmbedError> {
        if self.is_cancelled() { Err(EmbedError::Cancelled) } else { Ok(()) }
    }
}
