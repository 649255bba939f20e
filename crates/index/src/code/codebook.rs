//! A trained codebook: encoding, decoding and its stored form.

use rayon::prelude::*;

use super::factors::{FACTOR_BYTES, Factors};
use super::rotation::Rotation;
use super::trellis::{MAX_PLANES, trellis};
use crate::Malformed;
use crate::cursor::{Cursor, put_halves};
use crate::kernel::{LANES, StepTerms, dot, window};

/// Shorter codes need so many recomputes that they save nothing worth having.
pub const MIN_CODE_BYTES: usize = 16;
const MAX_DIMENSION: usize = 1 << 16;
pub(super) const HEADER_BYTES: usize = 6 * 4 + 2 * 2;

/// How one rotated coordinate is coded, for an offset scaled to a mean square of one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Axis {
    /// Multiplies the table's values.
    pub scale: f32,
    /// How much an error here matters.
    pub weight: f32,
    /// The coordinate's share of the squared error; the mean over all is one.
    pub noise: f32,
}

pub struct Codebook {
    pub(super) dimension: usize,
    pub(super) code_bytes: usize,
    pub(super) planes: usize,
    /// Empty when there were too few vectors to take one.
    pub(super) mean: Vec<f32>,
    pub(super) rotation: Rotation,
    /// One for each trained axis, then one that the remaining coordinates share.
    pub(super) axes: Vec<Axis>,
    pub(super) trained_on: usize,
    pub(super) usual_error: f32,
    /// The share of an offset's squared length that its code usually says nothing about.
    pub(super) blind_share: f32,
    /// The coordinate in each lane, by plane and then by step.
    pub(super) lanes: Vec<Option<usize>>,
    /// The scale of each lane's axis; zero for a spare lane.
    pub(super) lane_scales: Vec<f32>,
}

/// The codes of a run of vectors, end to end.
#[derive(Clone, Copy)]
pub struct Codes<'a> {
    pub(crate) codebook: &'a Codebook,
    bytes: &'a [u8],
    len: usize,
}

impl<'a> Codes<'a> {
    pub fn new(codebook: &'a Codebook, bytes: &'a [u8]) -> Self {
        Self { codebook, bytes, len: bytes.len() / codebook.code_bytes }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, node: u32) -> &'a [u8] {
        &self.bytes[node as usize * self.codebook.code_bytes..][..self.codebook.code_bytes]
    }

    /// The root mean square of the codes' relative errors, from a sample.
    pub fn error(&self) -> f32 {
        let sample = crate::spread(self.len(), 2048);
        let count = sample.len().max(1) as f32;
        let squares = sample.map(|node| Factors::of(self.get(node as u32)).error.powi(2));
        (squares.sum::<f32>() / count).sqrt()
    }
}

pub(super) fn steps(code_bytes: usize) -> usize {
    (code_bytes - FACTOR_BYTES - 1) * 2
}

/// Deals the coordinates, which come by falling variance, to the steps back and
/// forth, so that every stretch of the path has about as much to describe.
fn lane_layout(dimension: usize, steps: usize, planes: usize) -> Vec<Option<usize>> {
    let mut columns: Vec<usize> = (0..steps).collect();
    columns.sort_by_key(|step| step.reverse_bits());
    let mut lanes = vec![None; planes * steps * LANES];
    for coordinate in 0..dimension.min(lanes.len()) {
        let (row, column) = (coordinate / steps, coordinate % steps);
        let step = columns[if row % 2 == 0 { column } else { steps - 1 - column }];
        lanes[(row / LANES * steps + step) * LANES + row % LANES] = Some(coordinate);
    }
    lanes
}

impl Codebook {
    /// Four bits a coordinate, past which a longer path describes nothing more.
    pub fn max_code_bytes(dimension: usize) -> usize {
        (dimension / 2 + 1 + FACTOR_BYTES).max(MIN_CODE_BYTES)
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn code_bytes(&self) -> usize {
        self.code_bytes
    }

    pub fn trained_on(&self) -> usize {
        self.trained_on
    }

    /// [`Codes::error`] on data like the training sample. Clearly more means drift.
    pub fn usual_error(&self) -> f32 {
        self.usual_error
    }

    /// Encodes unit vectors, on all threads of the current pool.
    pub fn encode(&self, vectors: &[&[f32]]) -> Vec<u8> {
        let mut codes = vec![0; vectors.len() * self.code_bytes];
        codes
            .par_chunks_exact_mut(self.code_bytes)
            .zip(vectors)
            .for_each(|(code, vector)| _ = self.encode_one(vector, code));
        codes
    }

    /// Returns this vector's blind share.
    pub(super) fn encode_one(&self, vector: &[f32], code: &mut [u8]) -> f32 {
        let mut offset = self.rotated_offset(vector);
        let length = dot(&offset, &offset).sqrt();
        let stretch = (self.dimension as f32).sqrt() / length.max(1e-9);
        offset.iter_mut().for_each(|value| *value *= stretch);

        let steps = steps(self.code_bytes);
        let mut terms = vec![StepTerms::default(); steps * self.planes];
        for (slot, coordinate) in self.coded_lanes() {
            let (plane, step, lane) = (slot / LANES / steps, slot / LANES % steps, slot % LANES);
            let Axis { scale, weight, .. } = self.axis(coordinate);
            let terms = &mut terms[step * self.planes + plane];
            terms.square[lane] = weight * scale * scale;
            terms.linear[lane] = -2.0 * weight * scale * offset[coordinate];
        }
        let (path, factors) = code.split_at_mut(self.code_bytes - FACTOR_BYTES);
        trellis().best_path(&terms, self.planes, path);

        let mut lanes = vec![0.0; self.lanes.len()];
        self.decode_path(path, &mut lanes);
        let mut decoded = vec![0.0; self.dimension];
        self.coded_lanes().for_each(|(slot, coordinate)| decoded[coordinate] = lanes[slot]);
        // The gain makes the estimate right on average for a query near this
        // vector. Such a query agrees with it most along the strong axes.
        let (mut wanted, mut reached) = (0.0, 0.0);
        for (coordinate, (value, decoded)) in offset.iter().zip(&decoded).enumerate() {
            let weight = self.axis(coordinate).weight;
            let agreement = weight * weight.sqrt() * value;
            wanted += agreement * value;
            reached += agreement * decoded;
        }
        let gain = if reached > 0.0 { wanted / reached } else { 1.0 };
        let gain = Factors::of(&Factors { length, gain, error: 1.0 }.pack()).gain;
        let missed: f32 = offset.iter().zip(&decoded).map(|(a, b)| (a - gain * b).powi(2)).sum();
        let error = (missed / self.dimension as f32).sqrt();
        factors.copy_from_slice(&Factors { length, gain, error }.pack());
        1.0 - gain * dot(&offset, &decoded) / self.dimension as f32
    }

    pub(crate) fn decoded_len(&self) -> usize {
        self.lanes.len()
    }

    /// The offset from the mean that `code` stands for. It stays rotated and in
    /// lane order, since neither changes the distances between offsets.
    pub(crate) fn decode(&self, code: &[u8], offset: &mut [f32]) {
        self.decode_path(code, offset);
        let scale = Factors::of(code).length / dot(offset, offset).sqrt().max(1e-9);
        offset.iter_mut().for_each(|value| *value *= scale);
    }

    fn decode_path(&self, path: &[u8], lanes: &mut [f32]) {
        let planes = lanes.chunks_exact_mut(steps(self.code_bytes) * LANES);
        for (lanes, table) in planes.zip(&trellis().values) {
            for (step, lanes) in lanes.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                *lanes = table[window(path, step)];
            }
        }
        lanes.iter_mut().zip(&self.lane_scales).for_each(|(value, scale)| *value *= scale);
    }

    pub(super) fn lay_out_lanes(&mut self) {
        self.lanes = lane_layout(self.dimension, steps(self.code_bytes), self.planes);
        let scale = |lane: &Option<usize>| lane.map_or(0.0, |at| self.axis(at).scale);
        self.lane_scales = self.lanes.iter().map(scale).collect();
    }

    pub(super) fn rotated_offset(&self, vector: &[f32]) -> Vec<f32> {
        let mut offset = vector.to_vec();
        offset.iter_mut().zip(&self.mean).for_each(|(value, mean)| *value -= mean);
        self.rotation.apply(&mut offset);
        offset
    }

    #[inline]
    pub(super) fn axis(&self, coordinate: usize) -> Axis {
        self.axes[coordinate.min(self.axes.len() - 1)]
    }

    pub(super) fn coded_lanes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.lanes.iter().enumerate().filter_map(|(slot, lane)| Some((slot, (*lane)?)))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let header = [
            self.dimension,
            self.code_bytes,
            self.planes,
            self.mean.len(),
            self.rotation.rank(),
            self.trained_on,
        ];
        let mut bytes: Vec<u8> = header.iter().flat_map(|&n| (n as u32).to_le_bytes()).collect();
        put_halves(&mut bytes, &[self.usual_error, self.blind_share]);
        put_halves(&mut bytes, &self.mean);
        for axis in &self.axes {
            put_halves(&mut bytes, &[axis.scale, axis.weight, axis.noise]);
        }
        bytes.extend_from_slice(self.rotation.bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(bytes, "codebook");
        let mut header = [0; 6];
        for field in &mut header {
            *field = cursor.u32()? as usize;
        }
        let [dimension, code_bytes, planes, mean_len, rank, trained_on] = header;
        cursor.require(
            (1..=MAX_DIMENSION).contains(&dimension)
                && (MIN_CODE_BYTES..=Self::max_code_bytes(dimension)).contains(&code_bytes)
                && (1..=MAX_PLANES).contains(&planes)
                && (mean_len == 0 || mean_len == dimension)
                && rank < dimension,
        )?;
        let usual_error = cursor.halves(1)?[0];
        let blind_share = cursor.halves(1)?[0];
        let mean = cursor.halves(mean_len)?;
        let axes = cursor.halves((rank + 1) * 3)?;
        cursor.require(axes.iter().all(|&value| value >= 0.0))?;
        let axes = axes.as_chunks::<3>().0.iter();
        let axes = axes.map(|&[scale, weight, noise]| Axis { scale, weight, noise }).collect();
        let rotation = Rotation::read(dimension, rank, &mut cursor)?;
        cursor.require(cursor.rest().is_empty())?;
        let mut codebook = Self {
            dimension,
            code_bytes,
            planes,
            mean,
            rotation,
            axes,
            trained_on,
            usual_error,
            blind_share,
            lanes: Vec::new(),
            lane_scales: Vec::new(),
        };
        codebook.lay_out_lanes();
        Ok(codebook)
    }
}
