//! Renumbering by locality, which shortens edge gaps and groups similar text.

use std::ops::Range;

use rayon::prelude::*;

use crate::kernel::{Kernel, dot};
use crate::{Codes, spread};

/// Vectors that steer one split.
const SPLIT_SAMPLE: usize = 512;
/// Passages that stand for a long document.
const GROUP_SAMPLE: usize = 4;
const ROUNDS: usize = 4;

/// Orders `groups` of nodes (documents, whose passages stay together) so that
/// similar ones are close, by splitting in two again and again.
pub fn locality_order(codes: Codes, groups: &[Range<u32>]) -> Vec<u32> {
    let mut keyed: Vec<(f32, u32)> = (0..groups.len() as u32).map(|group| (0.0, group)).collect();
    Splitter { codes, groups }.arrange(&mut keyed, None);
    keyed.into_iter().map(|(_, group)| group).collect()
}

struct Splitter<'a> {
    codes: Codes<'a>,
    groups: &'a [Range<u32>],
}

impl Splitter<'_> {
    /// The half that lies further along `onward` goes last, next to what follows.
    fn arrange(&self, keyed: &mut [(f32, u32)], onward: Option<&[f32]>) {
        if keyed.len() <= 2 {
            return;
        }
        let mut direction = self.split_direction(keyed);
        if onward.is_some_and(|onward| dot(onward, &direction) < 0.0) {
            direction.iter_mut().for_each(|value| *value = -*value);
        }
        keyed.par_chunks_mut(1024).for_each(|chunk| {
            chunk.iter_mut().for_each(|(key, group)| *key = dot(&self.centre(*group), &direction));
        });
        keyed.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (low, high) = keyed.split_at_mut(split_point(keyed));
        rayon::join(
            || self.arrange(low, Some(&direction)),
            || self.arrange(high, Some(&direction)),
        );
    }

    /// The line between two means, found on a sample.
    fn split_direction(&self, keyed: &[(f32, u32)]) -> Vec<f32> {
        let kernel = Kernel::best();
        let mut sample: Vec<_> =
            spread(keyed.len(), SPLIT_SAMPLE).map(|at| self.centre(keyed[at].1)).collect();
        let mut mean = vec![0.0; sample[0].len()];
        sample.iter().for_each(|v| kernel.add_scaled(&mut mean, 1.0 / sample.len() as f32, v));
        sample.iter_mut().for_each(|vector| kernel.add_scaled(vector, -1.0, &mean));
        let mut direction = sample[0].clone();
        for _ in 0..ROUNDS {
            let mut next = vec![0.0; mean.len()];
            for vector in &sample {
                kernel.add_scaled(&mut next, kernel.dot(vector, &direction).signum(), vector);
            }
            direction = next;
        }
        direction
    }

    fn centre(&self, group: u32) -> Vec<f32> {
        let nodes = &self.groups[group as usize];
        let codebook = self.codes.codebook;
        let decode = |at: usize| {
            let mut offset = vec![0.0; codebook.decoded_len()];
            codebook.decode(self.codes.get(nodes.start + at as u32), &mut offset);
            offset
        };
        let mut sample = spread(nodes.len(), GROUP_SAMPLE).map(decode);
        let count = sample.len();
        let mut sum = sample.next().unwrap_or_else(|| vec![0.0; codebook.decoded_len()]);
        sample.for_each(|offset| Kernel::best().add_scaled(&mut sum, 1.0, &offset));
        if count > 1 {
            sum.iter_mut().for_each(|value| *value /= count as f32);
        }
        sum
    }
}

/// The cut through sorted keys that leaves the least variance. Neither side gets
/// under an eighth, which bounds the depth.
fn split_point(keyed: &[(f32, u32)]) -> usize {
    let len = keyed.len();
    let mean = keyed.iter().map(|entry| f64::from(entry.0)).sum::<f64>() / len as f64;
    let (mut below, mut best) = (0.0, (0.0, len / 2));
    for cut in 1..len {
        below += f64::from(keyed[cut - 1].0) - mean;
        let separation = below * below / (cut * (len - cut)) as f64;
        if cut.min(len - cut) >= len / 8 && separation > best.0 {
            best = (separation, cut);
        }
    }
    best.1
}
