//! The three numbers that follow each path, packed into three bytes.

use std::sync::LazyLock;

pub const FACTOR_BYTES: usize = 3;
const MAX_LENGTH: f32 = 2.0;
const LENGTH_LEVELS: f32 = 1023.0;
const GAIN_STEPS_PER_OCTAVE: f32 = 48.0;
const GAIN_ONE: f32 = 48.0;
const ERROR_STEPS_PER_OCTAVE: f32 = 8.0;
const ERROR_ONE: f32 = 40.0;

#[derive(Clone, Copy, Debug)]
pub struct Factors {
    /// The distance from the codebook's mean.
    pub length: f32,
    /// Multiplies the decoded path to undo the shrinking that quantisation causes.
    pub gain: f32,
    /// The length of what the code gets wrong, as a share of `length`.
    pub error: f32,
}

fn exponentials<const N: usize>(one: f32, per_octave: f32) -> [f32; N] {
    std::array::from_fn(|level| ((level as f32 - one) / per_octave).exp2())
}

static GAINS: LazyLock<[f32; 256]> =
    LazyLock::new(|| exponentials(GAIN_ONE, GAIN_STEPS_PER_OCTAVE));
static ERRORS: LazyLock<[f32; 64]> =
    LazyLock::new(|| exponentials(ERROR_ONE, ERROR_STEPS_PER_OCTAVE));

impl Factors {
    pub fn pack(self) -> [u8; FACTOR_BYTES] {
        let level = |value: f32, top: f32| value.round().clamp(0.0, top) as u16;
        let length = level(self.length / MAX_LENGTH * LENGTH_LEVELS, LENGTH_LEVELS);
        let error = level(self.error.log2() * ERROR_STEPS_PER_OCTAVE + ERROR_ONE, 63.0);
        let gain = level(self.gain.log2() * GAIN_STEPS_PER_OCTAVE + GAIN_ONE, 255.0);
        let [low, high] = (length | error << 10).to_le_bytes();
        [low, high, gain as u8]
    }

    /// Reads the end of a code.
    #[inline]
    pub fn of(code: &[u8]) -> Self {
        let bytes = &code[code.len() - FACTOR_BYTES..];
        let pair = u16::from_le_bytes([bytes[0], bytes[1]]);
        Self {
            length: f32::from(pair & 1023) * (MAX_LENGTH / LENGTH_LEVELS),
            gain: GAINS[usize::from(bytes[2])],
            error: ERRORS[usize::from(pair >> 10)],
        }
    }
}
