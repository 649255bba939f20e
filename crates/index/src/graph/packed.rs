//! The stored graph: sorted, gap-coded neighbour lists with random access.
//!
//! Neighbours above a node and below it are each coded as gaps going outwards,
//! so a locality order makes most gaps short. A gap is a side bit, its bit
//! length, and its bits less the leading one. A byte for each list gives its
//! size, which also ends it; there is no degree.

use crate::Malformed;
use crate::cursor::Cursor;

/// Keeps the longest list within the 255 bytes that its size byte can give.
pub const MAX_DEGREE: usize = 52;
/// Lists between two stored offsets.
const GROUP: usize = 64;
const HEADER_BYTES: usize = 12;

#[derive(Clone, Copy)]
pub struct Graph<'a> {
    edges: u64,
    offsets: &'a [[u8; 8]],
    sizes: &'a [u8],
    lists: &'a [u8],
    length_bits: u32,
}

/// Gaps under 2^MIN_BITS share the first length class, as they are few.
const MIN_BITS: u32 = 3;

/// The width of a gap's length field. Its values name the classes from 1; 0 is padding.
fn length_bits(nodes: usize) -> u32 {
    let classes = nodes.max(1).ilog2().saturating_sub(MIN_BITS) + 2;
    classes.ilog2() + 1
}

fn payload_bits(class: u32) -> u32 {
    (class + MIN_BITS).saturating_sub(2).max(MIN_BITS)
}

impl<'a> Graph<'a> {
    /// Checks the layout only. A damaged list gives wrong neighbours, never a panic.
    pub fn new(bytes: &'a [u8], nodes: usize) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(bytes, "graph");
        let stored_nodes = cursor.u32()?;
        cursor.require(stored_nodes as usize == nodes)?;
        let edges = u64::from(cursor.u32()?) | u64::from(cursor.u32()?) << 32;
        let offsets = cursor.take(nodes.div_ceil(GROUP) * 8)?.as_chunks().0;
        let sizes = cursor.take(nodes)?;
        Ok(Self { edges, offsets, sizes, lists: cursor.rest(), length_bits: length_bits(nodes) })
    }

    pub fn nodes(&self) -> usize {
        self.sizes.len()
    }

    pub fn mean_degree(&self) -> f32 {
        self.edges as f32 / self.nodes().max(1) as f32
    }

    #[inline]
    pub fn for_each_neighbour(&self, node: u32, mut visit: impl FnMut(u32)) {
        let at = node as usize;
        let skipped: u32 = self.sizes[at / GROUP * GROUP..at].iter().map(|&n| u32::from(n)).sum();
        let start =
            (u64::from_le_bytes(self.offsets[at / GROUP]) as usize).wrapping_add(skipped as usize);
        let Some(list) = self.lists.get(start..) else { return };
        let end = usize::from(self.sizes[at]) * 8;
        let mut last = [i64::from(node); 2];
        let mut position = 0;
        while position + self.length_bits as usize <= end {
            let word = word_at(list, position / 8) >> (position % 8);
            let class = word as u32 & ((1 << self.length_bits) - 1);
            if class == 0 {
                return;
            }
            let bits = payload_bits(class);
            let side = (word >> self.length_bits & 1) as usize;
            let payload = word >> (self.length_bits + 1) & ((1 << bits) - 1);
            let gap = (payload | u64::from(class > 1) << bits) as i64 + 1;
            position += (self.length_bits + 1 + bits) as usize;
            last[side] += if side == 0 { gap } else { -gap };
            if (0..self.nodes() as i64).contains(&last[side]) {
                visit(last[side] as u32);
            }
        }
    }

    pub fn neighbours(&self, node: u32) -> Vec<u32> {
        let mut neighbours = Vec::new();
        self.for_each_neighbour(node, |neighbour| neighbours.push(neighbour));
        neighbours
    }

    /// The `count` nodes with most neighbours, most first.
    pub fn hubs(&self, count: usize, wanted: impl Fn(u32) -> bool) -> Vec<(u32, usize)> {
        let mut best = crate::ranking::Best::new(count);
        for node in (0..self.nodes() as u32).filter(|&node| wanted(node)) {
            let mut degree = 0.0;
            self.for_each_neighbour(node, |_| degree += 1.0);
            best.offer(degree, node);
        }
        best.into_sorted().into_iter().map(|hub| (hub.item, hub.score as usize)).collect()
    }
}

#[inline]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    let rest = bytes.get(at..).unwrap_or_default();
    match rest.first_chunk() {
        Some(&word) => u64::from_le_bytes(word),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// Packs each node's list, which must be sorted, distinct and without the node itself.
pub fn pack<'a>(lists: impl ExactSizeIterator<Item = &'a [u32]>) -> Vec<u8> {
    let nodes = lists.len();
    let length_bits = length_bits(nodes);
    let sizes_start = HEADER_BYTES + nodes.div_ceil(GROUP) * 8;
    let lists_start = sizes_start + nodes;
    let mut bytes = vec![0; lists_start];
    let mut edges = 0u64;
    for (node, list) in lists.enumerate() {
        let start = bytes.len();
        if node % GROUP == 0 {
            let offset = (start - lists_start) as u64;
            bytes[HEADER_BYTES + node / GROUP * 8..][..8].copy_from_slice(&offset.to_le_bytes());
        }
        let (below, above) = list.split_at(list.partition_point(|&other| (other as usize) < node));
        let outwards = above.iter().map(|&n| (0, n)).chain(below.iter().rev().map(|&n| (1, n)));
        let mut last = [node as u32; 2];
        let (mut pending, mut pending_bits) = (0u64, 0);
        for (side, neighbour) in outwards.take(MAX_DEGREE) {
            let gap = neighbour.abs_diff(last[side]) - 1;
            last[side] = neighbour;
            let class = if gap >> MIN_BITS == 0 { 1 } else { gap.ilog2() + 2 - MIN_BITS };
            let bits = payload_bits(class);
            let payload = u64::from(gap) & ((1 << bits) - 1);
            let field = u64::from(class) | (side as u64 | payload << 1) << length_bits;
            pending |= field << pending_bits;
            pending_bits += length_bits + 1 + bits;
            while pending_bits >= 8 {
                bytes.push(pending as u8);
                (pending, pending_bits) = (pending >> 8, pending_bits - 8);
            }
            edges += 1;
        }
        if pending_bits > 0 {
            bytes.push(pending as u8);
        }
        bytes[sizes_start + node] = (bytes.len() - start) as u8;
    }
    bytes[..4].copy_from_slice(&(nodes as u32).to_le_bytes());
    bytes[4..HEADER_BYTES].copy_from_slice(&edges.to_le_bytes());
    bytes
}
