//! One loaded model, and one call's use of it.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::{
    BatchShape, Cancel, EmbedError, Embedding, Input, LoadError, Model, ModelInfo, Pool, Priority,
    Role, Splitter, Ticket, Weights,
};

/// A bulk call keeps this many batches queued for each slot: enough to keep it busy and to
/// group by length, and few enough that other calls get their turn.
const QUEUED_BATCHES: usize = 4;
const LEAST_QUEUED_PER_SLOT: usize = 8;
/// Searches are served oldest first, which keeps their waits even. One that has had this
/// many texts goes to the back, so that it cannot hold up the others for long.
const TEXTS_PER_TURN: usize = 64;

pub struct Encoder {
    model: Arc<Model>,
    pool: Arc<Pool>,
}

impl Encoder {
    pub(crate) fn prepare(model: Model, pool: Arc<Pool>) -> Result<Self, LoadError> {
        let encoder = Self { model: Arc::new(model), pool };
        encoder.pool.devices().iter().try_for_each(|device| device.prepare(&encoder.model))?;
        Ok(encoder)
    }

    pub fn info(&self) -> &ModelInfo {
        &self.model.info
    }

    /// Unset only while remote workers decide it and none has answered; so always set once
    /// anything has been embedded. It never changes after that.
    pub fn weights(&self) -> Option<Weights> {
        self.model.weights()
    }

    pub fn splitter(&self) -> &dyn Splitter {
        &*self.model.splitter
    }

    /// The slots and batch shape of each device that can run it now.
    pub fn shapes(&self) -> Vec<(usize, BatchShape)> {
        self.pool.shapes(&self.model)
    }

    /// How many passages take about as long together as one does alone.
    pub fn parallelism(&self) -> usize {
        self.shapes().iter().map(|(slots, shape)| slots * shape.cheap_texts()).sum::<usize>().max(1)
    }

    /// How many texts it takes to keep every device busy.
    pub fn appetite(&self) -> usize {
        let each = |(slots, shape): &(usize, BatchShape)| {
            slots * (shape.max_texts * QUEUED_BATCHES).max(LEAST_QUEUED_PER_SLOT)
        };
        self.shapes().iter().map(each).sum::<usize>().max(LEAST_QUEUED_PER_SLOT)
    }

    /// As much of `text` as can affect its embedding.
    pub fn readable_start<'a>(&self, text: &'a str) -> &'a str {
        &text[..text.floor_char_boundary(self.splitter().max_passage_bytes())]
    }

    pub fn input(&self, text: &str, role: Role) -> Input {
        Input { role, text: self.readable_start(text).into(), query: None }
    }

    /// For a reranker, whose answer is one score.
    pub fn pair(&self, query: &str, passage: &str) -> Input {
        Input {
            query: Some(self.readable_start(query).into()),
            ..self.input(passage, Role::Passage)
        }
    }

    /// Fails at once if too many calls of this priority are under way.
    pub fn caller(&self, priority: Priority) -> Result<Caller<'_>, EmbedError> {
        self.pool.admit(priority)?;
        Ok(Caller { encoder: self, priority, turn: None, texts_in_turn: 0 })
    }
}

impl Drop for Encoder {
    fn drop(&mut self) {
        self.pool.devices().iter().for_each(|device| device.release(&self.model));
    }
}

/// An admitted call. It is never refused after that, so it must bound what it queues.
pub struct Caller<'a> {
    pub encoder: &'a Encoder,
    priority: Priority,
    turn: Option<u64>,
    texts_in_turn: usize,
}

impl Caller<'_> {
    pub fn submit(&mut self, inputs: Vec<Input>) -> Vec<Ticket> {
        if self.priority != Priority::Search || self.texts_in_turn >= TEXTS_PER_TURN {
            (self.turn, self.texts_in_turn) = (None, 0);
        }
        self.texts_in_turn += inputs.len();
        self.encoder.pool.submit(&self.encoder.model, inputs, self.priority, &mut self.turn)
    }

    pub fn embed(
        &mut self,
        text: &str,
        role: Role,
        cancel: &Cancel,
    ) -> Result<Embedding, EmbedError> {
        let ticket = self.submit(vec![self.encoder.input(text, role)]).pop();
        ticket.ok_or_else(|| EmbedError::failed("it gave no ticket"))?.wait(cancel)
    }

    /// Embeds passages on all devices, and returns the vectors end to end.
    pub fn embed_passages<T: AsRef<str>, E: From<EmbedError>>(
        &mut self,
        passages: impl IntoIterator<Item = Result<T, E>>,
        cancel: &Cancel,
    ) -> Result<Vec<f32>, E> {
        let mut vectors = Vec::new();
        self.embed_each(
            passages,
            |_| None,
            cancel,
            |_, embedding, _| vectors.extend_from_slice(&embedding),
        )?;
        Ok(vectors)
    }

    /// Gives `take` each passage in order, with its embedding and whether that was computed
    /// because `known` did not have it.
    pub fn embed_each<T: AsRef<str>, E: From<EmbedError>>(
        &mut self,
        passages: impl IntoIterator<Item = Result<T, E>>,
        known: impl Fn(&str) -> Option<Embedding>,
        cancel: &Cancel,
        mut take: impl FnMut(T, Embedding, bool),
    ) -> Result<(), E> {
        let (encoder, mut passages) = (self.encoder, passages.into_iter().fuse());
        let (mut owed, mut tickets) = (VecDeque::new(), VecDeque::new());
        loop {
            let appetite = encoder.appetite();
            // In steps, so that the first batch runs while later passages are still being cut.
            let step = appetite.div_ceil(QUEUED_BATCHES);
            while owed.len() + step <= appetite {
                let (mut inputs, before) = (Vec::new(), owed.len());
                for passage in passages.by_ref().take(step) {
                    let passage = passage?;
                    let embedding = known(passage.as_ref());
                    inputs.extend(
                        embedding.is_none().then(|| encoder.input(passage.as_ref(), Role::Passage)),
                    );
                    owed.push_back((passage, embedding));
                }
                if owed.len() == before {
                    break;
                }
                tickets.extend(self.submit(inputs));
            }
            if owed.is_empty() {
                return Ok(());
            }
            for (passage, embedding) in owed.drain(..step.min(owed.len())) {
                match embedding {
                    Some(embedding) => take(passage, embedding, false),
                    None => {
                        let ticket = tickets
                            .pop_front()
                            .ok_or_else(|| EmbedError::failed("it gave no ticket"))?;
                        take(passage, ticket.wait(cancel)?, true);
                    }
                }
            }
        }
    }
}

impl Drop for Caller<'_> {
    fn drop(&mut self) {
        self.encoder.pool.dismiss(self.priority);
    }
}
