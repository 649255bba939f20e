//! One ONNX Runtime session: padded token ids in, a vector for each text out.

use std::borrow::Cow;
use std::sync::Arc;

use half::f16;
use ort::session::{Session, SessionInputValue};
use ort::value::{DynValue, Outlet, Tensor, TensorElementType};

use crate::Pooling;
use crate::model::{Network, Tokenized};

#[derive(Clone, Copy)]
enum Feed {
    Ids,
    Mask,
    Types,
    Positions,
}

pub struct ModelSession {
    session: Session,
    network: Arc<Network>,
    /// For each of the model's inputs: what goes in, and whether as 32-bit integers.
    feeds: Vec<(Feed, bool)>,
    output: usize,
}

impl ModelSession {
    pub fn new(session: Session, network: Arc<Network>) -> Result<Self, String> {
        let feed = |input: &Outlet| {
            let feed = match input.name() {
                "input_ids" => Feed::Ids,
                "attention_mask" => Feed::Mask,
                "token_type_ids" => Feed::Types,
                "position_ids" => Feed::Positions,
                other => {
                    return Err(format!(
                        "it wants the input {other:?}; export it for the task feature-extraction"
                    ));
                }
            };
            Ok((feed, input.dtype().tensor_type() == Some(TensorElementType::Int32)))
        };
        let feeds = session.inputs().iter().map(feed).collect::<Result<_, _>>()?;
        let outputs = session.outputs();
        let named = |names: &[&str]| outputs.iter().position(|it| names.contains(&it.name()));
        let of_rank = |rank: usize| {
            outputs
                .iter()
                .position(|it| it.dtype().tensor_shape().is_some_and(|it| it.len() == rank))
        };
        let pooled = named(&["sentence_embedding"]).or(of_rank(2));
        let output = if network.head.pooling == [Pooling::Onnx] {
            pooled.ok_or("it has no pooled output; choose another `pooling`")?
        } else {
            let states = named(&["last_hidden_state", "token_embeddings"]).or(of_rank(3));
            states.or(pooled).unwrap_or(0)
        };
        Ok(Self { session, network, feeds, output })
    }

    pub fn run(&mut self, texts: &[&Tokenized]) -> Result<Vec<Vec<f32>>, String> {
        let longest = texts.iter().map(|text| text.ids.len()).max().unwrap_or(0);
        let inputs =
            self.feeds.iter().map(|&(feed, is_narrow)| tensor(texts, longest, feed, is_narrow));
        let inputs = inputs.collect::<ort::Result<Vec<_>>>().map_err(|it| it.to_string())?;
        let outputs = self.session.run(&inputs[..]).map_err(|it| it.to_string())?;
        let (shape, values) = floats(&outputs[self.output]).map_err(|it| it.to_string())?;
        match *shape {
            [count, length, width] if count == texts.len() && length == longest && width > 0 => {
                let each = |(at, text): (usize, &&Tokenized)| {
                    let states = &values[at * longest * width..][..text.ids.len() * width];
                    self.network.head.apply(states, width, text.unpooled)
                };
                Ok(texts.iter().enumerate().map(each).collect())
            }
            [count, 1] if count == texts.len() && self.network.head.has_sigmoid => {
                Ok(values.iter().map(|logit| vec![1.0 / (1.0 + (-logit).exp())]).collect())
            }
            [count, width] if count == texts.len() && width > 0 => {
                Ok(values.chunks(width).map(<[f32]>::to_vec).collect())
            }
            _ => Err(format!("its output has the shape {shape:?}, which is no embedding")),
        }
    }
}

/// Padding goes on the right, where the mask hides it and no position moves.
fn tensor(
    texts: &[&Tokenized],
    longest: usize,
    feed: Feed,
    is_narrow: bool,
) -> ort::Result<SessionInputValue<'static>> {
    let value = |text: &Tokenized, at: usize| match feed {
        Feed::Ids => text.ids.get(at).copied().unwrap_or(0),
        Feed::Mask => u32::from(at < text.ids.len()),
        Feed::Types => text.types.get(at).copied().unwrap_or(0),
        Feed::Positions => at as u32,
    };
    let values = texts.iter().flat_map(|text| (0..longest).map(|at| value(text, at)));
    let shape = [texts.len(), longest];
    Ok(if is_narrow {
        Tensor::from_array((shape, values.map(u32::cast_signed).collect::<Vec<_>>()))?.into()
    } else {
        Tensor::from_array((shape, values.map(i64::from).collect::<Vec<_>>()))?.into()
    })
}

fn floats(output: &DynValue) -> ort::Result<(Vec<usize>, Cow<'_, [f32]>)> {
    let sizes = |shape: &[i64]| shape.iter().map(|&size| size as usize).collect();
    if let Ok((shape, halves)) = output.try_extract_tensor::<f16>() {
        return Ok((sizes(shape), halves.iter().map(|half| half.to_f32()).collect()));
    }
    let (shape, values) = output.try_extract_tensor::<f32>()?;
    Ok((sizes(shape), values.into()))
}
