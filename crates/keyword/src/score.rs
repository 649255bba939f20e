//! One query's scores over several indexes, as if they were one.

use tantivy::query::Bm25Weight;

use crate::terms::terms;
use crate::{KeywordError, KeywordIndex};

/// Each costs a pass over its postings.
const MOST_QUERY_TERMS: usize = 1024;

/// For each index, the passages that have any of the query's terms, with their scores.
pub fn bm25(indexes: &[&KeywordIndex], query: &str) -> Result<Vec<Vec<(u32, f32)>>, KeywordError> {
    let passages: u64 = indexes.iter().map(|index| u64::from(index.passages)).sum();
    let mean_length = indexes.iter().map(|index| index.terms).sum::<u64>() as f32 / passages as f32;
    let mut scores: Vec<Vec<f32>> =
        indexes.iter().map(|index| vec![0.0; index.passages as usize]).collect();
    let (mut terms, mut postings) = (terms(query, true), Vec::new());
    terms.truncate(MOST_QUERY_TERMS);
    terms.sort_unstable();
    for same in terms.chunk_by(|a, b| a == b) {
        for (at, index) in indexes.iter().enumerate() {
            index.for_each_with(&same[0], |passage, length, count| {
                postings.push((at, passage, length, count))
            })?;
        }
        if postings.is_empty() {
            continue;
        }
        let weight =
            Bm25Weight::for_one_term_without_explain(postings.len() as u64, passages, mean_length);
        for (at, passage, length, count) in postings.drain(..) {
            scores[at][passage as usize] += same.len() as f32 * weight.score(length, count);
        }
    }
    let matched = |scores: Vec<f32>| (0..).zip(scores).filter(|&(_, score)| score > 0.0).collect();
    Ok(scores.into_iter().map(matched).collect())
}
