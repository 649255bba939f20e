//! Checked reading of little-endian fields.

use half::f16;

use crate::Malformed;

pub struct Cursor<'a> {
    rest: &'a [u8],
    what: &'static str,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { rest: bytes, what }
    }

    pub fn require(&self, holds: bool) -> Result<(), Malformed> {
        if holds { Ok(()) } else { Err(Malformed(self.what)) }
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        let (taken, rest) = self.rest.split_at_checked(len).ok_or(Malformed(self.what))?;
        self.rest = rest;
        Ok(taken)
    }

    pub fn u32(&mut self) -> Result<u32, Malformed> {
        let bytes = self.take(4)?;
        Ok(u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
    }

    /// Finite 16-bit floats.
    pub fn halves(&mut self, count: usize) -> Result<Vec<f32>, Malformed> {
        let pairs = self.take(count * 2)?.as_chunks::<2>().0;
        let values: Vec<f32> =
            pairs.iter().map(|&pair| f16::from_le_bytes(pair).to_f32()).collect();
        self.require(values.iter().all(|value| value.is_finite()))?;
        Ok(values)
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }
}

pub fn put_halves(bytes: &mut Vec<u8>, values: &[f32]) {
    bytes.extend(values.iter().flat_map(|&value| f16::from_f32(value).to_le_bytes()));
}

/// The value as it will read back after `put_halves`.
pub fn round_to_half(value: f32) -> f32 {
    f16::from_f32(value).to_f32()
}
