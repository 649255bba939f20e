//! Keyword search, and its fusion with the semantic one.

use std::collections::BTreeMap;

use featherdex_index::{Found, Passage, SearchPlan, Strategy};

use super::corpus::{Corpus, Quota};
use super::semantic::{Early, Semantic};
use crate::keywords::StoredKeywords;
use crate::select::Selected;
use crate::snapshot::{LiveRun, Snapshot};
use crate::{EngineError, Result};

/// How far down each ranking fusion looks.
const FUSION_DEPTH: usize = 100;

pub fn check_keywords(corpus: &Corpus) -> Result<()> {
    for (collection, snapshot) in &corpus.members {
        let name = &collection.name;
        let problem = match snapshot.settings.keyword_index {
            false => format!(
                "has no keyword index; switch it on with `featherdex configure {name} --keyword-index true`"
            ),
            true if snapshot.segments().any(|(_, it)| it.keywords.is_none()) => {
                "is still building its keyword index".into()
            }
            true => continue,
        };
        return Err(EngineError::Precondition(format!("collection {name:?} {problem}")));
    }
    Ok(())
}

/// Every selected passage with a word of the query, best first.
pub fn ranking(
    snapshot: &Snapshot,
    selection: &[Selected],
    query: &str,
) -> Result<impl Iterator<Item = Found> + use<>> {
    StoredKeywords::prefetch(snapshot.segments().filter_map(|(_, it)| it.keywords.as_deref()))?;
    let indexes = snapshot.runs.iter().map(LiveRun::keywords).collect::<Result<Vec<_>>>()?;
    let mut ranked = std::collections::BinaryHeap::new();
    for ((scores, selected), part) in
        featherdex_keyword::bm25(&indexes, query)?.into_iter().zip(selection).zip(0..)
    {
        let kept = scores.into_iter().filter(|&(node, _)| selected.has(node));
        // Scores are positive, so their bits sort as they do.
        ranked.extend(
            kept.map(|(node, score)| (score.to_bits(), std::cmp::Reverse(Passage { part, node }))),
        );
    }
    let found = |(bits, std::cmp::Reverse(passage))| Found {
        passage,
        score: f32::from_bits(bits),
        estimated: false,
    };
    Ok(std::iter::from_fn(move || ranked.pop()).map(found))
}

/// Maps a ranking's best score to 1 and its floor to 0.
struct Scale {
    best: f32,
    floor: f32,
}

impl Scale {
    fn of(&self, score: f32) -> f32 {
        if self.best > self.floor {
            ((score - self.floor) / (self.best - self.floor)).max(0.0)
        } else {
            1.0
        }
    }
}

#[derive(Default)]
struct Evidence {
    keyword: f32,
    /// `None` for a passage that the semantic ranking did not reach.
    similarity: Option<f32>,
    is_exact: bool,
}

pub struct Fusion<'a> {
    pub snapshot: &'a Snapshot,
    pub selection: &'a [Selected<'a>],
    pub per_document: Option<usize>,
    pub keyword_weight: f32,
}

impl Fusion<'_> {
    /// A weighted sum of the two scaled scores. The depth of the semantic ranking comes from
    /// the codes, so only the passages near the top are recomputed.
    pub fn best(
        &self,
        query: &str,
        semantic: &mut Semantic,
        plan: SearchPlan,
        early: Option<Early>,
    ) -> Result<Vec<Found>> {
        let (depth, quota) =
            (FUSION_DEPTH.max(plan.k), || Quota::new(self.snapshot, self.per_document));
        let by_words = quota().top(ranking(self.snapshot, self.selection, query)?, depth);
        // A short list holds every match, and having none of the words scores 0.
        let floor = by_words.get(depth - 1).map_or(0.0, |last| last.score);
        let words = Scale { best: by_words.first().map_or(0.0, |first| first.score), floor };
        let mut evidence: BTreeMap<Passage, Evidence> = BTreeMap::new();
        by_words
            .iter()
            .for_each(|it| evidence.entry(it.passage).or_default().keyword = words.of(it.score));

        let wide = SearchPlan { k: depth, strategy: Strategy::CodesOnly { ef: None }, ..plan };
        let by_codes = semantic.best(self.selection, wide, None)?;
        let learn = |evidence: &mut BTreeMap<Passage, Evidence>, found: &[Found]| {
            for Found { passage, score, estimated } in found {
                let entry = evidence.entry(*passage).or_default();
                (entry.similarity, entry.is_exact) = (Some(*score), !estimated);
            }
        };
        let floor = by_codes.last().map_or(0.0, |last| last.score);
        learn(&mut evidence, &by_codes);
        if let Some(early) = early {
            let meaning = Scale { best: by_codes.first().map_or(0.0, |first| first.score), floor };
            early(quota().top(self.fused(&evidence, &meaning), plan.k))?;
        }
        let nearest = semantic.best(self.selection, plan, None)?;
        learn(&mut evidence, &nearest);
        // Among a few alike passages, an exact score can be under the last estimate.
        let floor = nearest.last().map_or(floor, |last| last.score.min(floor));
        let meaning = Scale { best: nearest.first().map_or(0.0, |first| first.score), floor };
        loop {
            let top = quota().top(self.fused(&evidence, &meaning), plan.k);
            let unsure: Vec<Passage> =
                top.iter().filter(|it| it.estimated).map(|it| it.passage).collect();
            if unsure.is_empty() {
                return Ok(top);
            }
            let exact = unsure.iter().zip(semantic.exact(&unsure)?);
            let exact = exact.map(|(&passage, score)| Found { passage, score, estimated: false });
            learn(&mut evidence, &exact.collect::<Vec<_>>());
        }
    }

    /// Best first. In a tie the words win, being the harder evidence.
    fn fused(&self, evidence: &BTreeMap<Passage, Evidence>, meaning: &Scale) -> Vec<Found> {
        let weight = self.keyword_weight;
        let found = evidence.iter().map(|(&passage, it)| {
            let score = weight * it.keyword
                + (1.0 - weight) * it.similarity.map_or(0.0, |it| meaning.of(it));
            (Found { passage, score, estimated: !it.is_exact }, it)
        });
        let mut found: Vec<_> = found.collect();
        let similarity = |it: &Evidence| it.similarity.unwrap_or(f32::MIN);
        found.sort_by(|(a, of_a), (b, of_b)| {
            let by_words = of_b.keyword.total_cmp(&of_a.keyword);
            b.score
                .total_cmp(&a.score)
                .then(by_words)
                .then(similarity(of_b).total_cmp(&similarity(of_a)))
        });
        found.into_iter().map(|it| it.0).collect()
    }
}
