//! Builds the hub-preserving pruned graph within a byte and a memory budget.

use rayon::prelude::*;

use super::full::{FULL_DEGREE, FullGraph};
use super::link::{Choices, Links, Quota};
use super::points::{Edge, Points};
use super::shard::{Sharding, shards};
use crate::{Codes, spread};

/// The share of nodes, by degree in the full graph, that keep all their choices.
const HUB_SHARE: f32 = 0.02;
/// The paper's M / m.
const HUB_FACTOR: f32 = 5.0;
/// Every this-many-th node also links to its nearest peers at that level, as in
/// HNSW's layers. Without that, tight clusters become islands.
const LEVEL_STRIDE: usize = 32;
const LEVEL_DEGREE: usize = 4;
/// Fewer choices a node than this make a graph that is worse than scanning.
const MIN_QUOTA: f32 = 1.5;
/// About what each choice costs, with its mirror, in the cheapest case.
const MIN_BYTES_PER_CHOICE: f32 = 1.75;
/// Twice the width takes twice the time and gains about 0.005 recall.
const BEAM_WIDTH: usize = 64;
/// Narrower, since each node is searched for in two shards.
const SHARD_BEAM_WIDTH: usize = 52;
/// Shards are never smaller, whatever the memory budget.
const MIN_SHARD: usize = 2_000;
/// Larger shards miss the processor's cache more, and gain little recall.
const MAX_SHARD: usize = 150_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pruning {
    #[default]
    HubPreserving,
    /// No hubs, and a low limit on every list. Only for comparison.
    SmallDegree,
    /// Edges of the full graph, dropped by chance. Only for comparison.
    Random,
}

/// A node's neighbours in an earlier graph, renumbered; `None` if it must be inserted.
pub type KnownNeighbours<'a> = &'a (dyn Fn(u32) -> Option<Vec<u32>> + Sync);

#[derive(Clone, Copy)]
pub struct GraphPlan<'a> {
    /// The most that the packed graph may take. The degree follows from it.
    pub max_bytes: usize,
    /// The working memory above which the build is sharded.
    pub memory_bytes: usize,
    pub pruning: Pruning,
    pub sharding: Sharding,
    pub known: KnownNeighbours<'a>,
    /// Polled often; the build gives up once it returns true.
    pub stopped: &'a (dyn Fn() -> bool + Sync),
}

impl GraphPlan<'_> {
    pub fn within(max_bytes: usize) -> Self {
        Self {
            max_bytes,
            memory_bytes: usize::MAX,
            pruning: Pruning::default(),
            sharding: Sharding::default(),
            known: &|_| None,
            stopped: &|| false,
        }
    }
}

#[derive(Debug, Default)]
pub struct BuiltGraph {
    /// Empty when no useful graph fits the budget; searches then scan the codes.
    pub bytes: Vec<u8>,
    pub shards: usize,
}

/// `codes` should be in [`super::locality_order`]. Returns `None` if stopped.
pub fn build_graph(codes: Codes, plan: GraphPlan) -> Option<BuiltGraph> {
    let affordable = (plan.max_bytes as f32 / codes.len() as f32 - 1.0) / MIN_BYTES_PER_CHOICE;
    if codes.len() < 2 || affordable < MIN_QUOTA {
        return Some(BuiltGraph::default());
    }
    let kept = match plan.pruning {
        Pruning::Random => FULL_DEGREE,
        _ => (affordable.ceil() as usize).min(FULL_DEGREE),
    };
    let (distinct, mut fixed) = chain_twins(codes);
    let (choices, shards) = Chooser { codes, plan, kept }.choose(&distinct)?;

    let level_plan = GraphPlan { known: &|_| None, pruning: Pruning::SmallDegree, ..plan };
    let mut level = distinct;
    while level.len() > LEVEL_STRIDE * LEVEL_STRIDE {
        level = level.into_iter().step_by(LEVEL_STRIDE).collect();
        let (upper, _) = Chooser { codes, plan: level_plan, kept: LEVEL_DEGREE }.choose(&level)?;
        for &node in &level {
            fixed.extend(upper[node as usize].edges.iter().map(|edge| (node, edge.to)));
        }
    }
    let bytes = largest_that_fits(&Links { choices: &choices, fixed: &fixed }, kept, plan)?;
    Some(BuiltGraph { bytes, shards })
}

/// Identical codes would fill each other's lists and trap a walk, so only the
/// first joins the graph and the others hang from it in a chain.
fn chain_twins(codes: Codes) -> (Vec<u32>, Vec<(u32, u32)>) {
    let mut sorted: Vec<u32> = (0..codes.len() as u32).collect();
    sorted.par_sort_unstable_by_key(|&node| (codes.get(node), node));
    let (mut distinct, mut chain) = (Vec::new(), Vec::new());
    for twins in sorted.chunk_by(|&a, &b| codes.get(a) == codes.get(b)) {
        distinct.push(twins[0]);
        chain.extend(twins.windows(2).map(|pair| (pair[0], pair[1])));
    }
    distinct.sort_unstable();
    (distinct, chain)
}

/// Searches for the quota by false position; size is close to linear in it.
fn largest_that_fits(links: &Links, kept: usize, plan: GraphPlan) -> Option<Vec<u8>> {
    let quota = |ordinary: f32| {
        let factor = if plan.pruning == Pruning::SmallDegree { 2.0 } else { HUB_FACTOR };
        let hub = if plan.pruning == Pruning::HubPreserving { ordinary * factor } else { ordinary };
        let limit = (ordinary * factor).round() as usize;
        Quota { ordinary, hub, limit, at_random: plan.pruning == Pruning::Random }
    };
    let mut best = links.pack(quota(MIN_QUOTA));
    if best.len() > plan.max_bytes {
        return Some(Vec::new());
    }
    let (mut low, mut high) = (MIN_QUOTA, (kept as f32, None));
    for _ in 0..5 {
        if (plan.stopped)() {
            return None;
        }
        let aim = plan.max_bytes as f32 * 0.995 - best.len() as f32;
        let trial = match high {
            (top, None) => top,
            (top, Some(size)) => low + (top - low) * aim / (size - best.len()) as f32,
        };
        if aim <= 0.0 || trial <= low {
            break;
        }
        let packed = links.pack(quota(trial));
        if packed.len() <= plan.max_bytes {
            (low, best) = (trial, packed);
        } else {
            high = (trial, Some(packed.len()));
        }
    }
    Some(best)
}

struct Chooser<'a> {
    codes: Codes<'a>,
    plan: GraphPlan<'a>,
    /// Choices remembered for a node that is no hub.
    kept: usize,
}

impl Chooser<'_> {
    /// The choices of `nodes`, indexed by node, and the number of shards it took.
    fn choose(&self, nodes: &[u32]) -> Option<(Vec<Choices>, usize)> {
        let mut choices = vec![Choices::default(); self.codes.len()];
        // Besides the lists themselves: a batch's mirrored edges and the member lists.
        let per_point = Points::bytes_each(self.codes) + FullGraph::BYTES_EACH + 64;
        let per_node = size_of::<Choices>() + self.kept * size_of::<Edge>() + 32;
        let room = self.plan.memory_bytes.saturating_sub(per_node * nodes.len()) / per_point;
        if nodes.len() <= room.max(MIN_SHARD) {
            self.add_shard(nodes, BEAM_WIDTH, &mut choices)?;
            return Some((choices, 1));
        }
        let shards =
            shards(self.codes, nodes, room.clamp(MIN_SHARD, MAX_SHARD), self.plan.sharding);
        for shard in &shards {
            self.add_shard(shard, SHARD_BEAM_WIDTH, &mut choices)?;
        }
        Some((choices, shards.len()))
    }

    fn add_shard(&self, nodes: &[u32], beam_width: usize, choices: &mut [Choices]) -> Option<()> {
        let points = Points::decode(self.codes, nodes);
        let local = |node: &u32| nodes.binary_search(node).ok().map(|point| point as u32);
        let known = |point: u32| {
            let neighbours = (self.plan.known)(nodes[point as usize])?;
            let inside: Vec<u32> = neighbours.iter().filter_map(local).collect();
            (!inside.is_empty()).then_some(inside)
        };
        let full = FullGraph::build(&points, beam_width, known, self.plan.stopped)?;

        let degrees = full.in_degrees();
        let mut sample: Vec<u32> = spread(degrees.len(), 10_000).map(|at| degrees[at]).collect();
        sample.sort_unstable();
        let hub_floor = sample.get((sample.len() as f32 * (1.0 - HUB_SHARE)) as usize).copied();

        let mut rest = choices.iter_mut().zip(0u32..);
        let slots: Vec<&mut Choices> =
            nodes.iter().filter_map(|&node| Some(rest.find(|slot| slot.1 == node)?.0)).collect();
        slots.into_par_iter().enumerate().for_each(|(point, slot)| {
            let has_hubs = self.plan.pruning == Pruning::HubPreserving;
            slot.is_hub |= has_hubs && hub_floor.is_some_and(|floor| degrees[point] > floor);
            let limit = if slot.is_hub { FULL_DEGREE } else { self.kept };
            let neighbours = full.neighbours(point as u32).iter().copied();
            let mut edges = points.diverse(points.edges(point as u32, neighbours), limit);
            edges.iter_mut().for_each(|edge| edge.to = nodes[edge.to as usize]);
            if !slot.edges.is_empty() {
                edges = self.merge(nodes[point], &slot.edges, &edges, limit);
            }
            slot.edges = edges.as_slice().into();
        });
        Some(())
    }

    /// Cuts the choices from two shards back by the same rule that made them.
    fn merge(&self, node: u32, first: &[Edge], second: &[Edge], limit: usize) -> Vec<Edge> {
        let mut members: Vec<u32> = first.iter().chain(second).map(|edge| edge.to).collect();
        members.sort_unstable();
        members.dedup();
        let origin = members.len() as u32;
        members.push(node);
        let points = Points::decode(self.codes, &members);
        let mut edges = points.diverse(points.edges(origin, 0..origin), limit);
        edges.iter_mut().for_each(|edge| edge.to = members[edge.to as usize]);
        edges
    }
}
