//! The header of every file, and the frame of files that are read whole.

use bytes::Bytes;

use crate::{FileName, Result, StoreError};

pub const FORMAT_VERSION: u16 = 1;
pub const HEADER_BYTES: usize = 6;
const MAGIC: &[u8; 4] = b"FDEX";
/// The header, then the payload's length and checksum.
pub const FRAME_BYTES: usize = HEADER_BYTES + 8 + 4;

pub fn header() -> Vec<u8> {
    [&MAGIC[..], &FORMAT_VERSION.to_le_bytes()].concat()
}

pub fn check_header(path: &str, bytes: &[u8]) -> Result<()> {
    let version = bytes.strip_prefix(MAGIC).and_then(|rest| rest.first_chunk());
    match version.map(|&version| u16::from_le_bytes(version)) {
        Some(FORMAT_VERSION) => Ok(()),
        Some(found) if found > FORMAT_VERSION => {
            Err(StoreError::NewerFormat { file: path.to_owned(), found })
        }
        _ => Err(StoreError::damaged(path, "it does not start with a Featherdex header")),
    }
}

/// Covers the file's name too, so that a file in another's place is noticed.
pub fn checksum(name: FileName, bytes: &[u8]) -> u32 {
    // A fuzzer would never get past a real one.
    if cfg!(fuzzing) {
        return 0;
    }
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(name.to_string().as_bytes());
    hasher.update(bytes);
    hasher.finalize()
}

/// What goes before `payload` in its file.
pub fn frame(name: FileName, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u64).to_le_bytes();
    [&header(), &length[..], &checksum(name, payload).to_le_bytes()].concat()
}

pub fn framed(name: FileName, payload: &[u8]) -> Bytes {
    [&frame(name, payload), payload].concat().into()
}

pub enum Unframed {
    Whole {
        payload: Bytes,
        extra_bytes: usize,
    },
    /// The file ends early, or in zeros, as an interrupted write leaves it.
    Torn,
}

impl Unframed {
    pub fn exact(self, path: &str) -> Result<Bytes> {
        match self {
            Self::Whole { payload, extra_bytes: 0 } => Ok(payload),
            _ => Err(StoreError::damaged(path, "it is not as long as it says")),
        }
    }
}

pub fn unframe(name: FileName, path: &str, bytes: &Bytes) -> Result<Unframed> {
    let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
    let Some((frame, rest)) = bytes.split_first_chunk::<FRAME_BYTES>().filter(|_| !is_zero(bytes))
    else {
        return Ok(Unframed::Torn);
    };
    check_header(path, frame)?;
    let [_, _, _, _, _, _, length @ .., a, b, c, d] = *frame;
    let stored_checksum = u32::from_le_bytes([a, b, c, d]);
    let length = usize::try_from(u64::from_le_bytes(length)).unwrap_or(usize::MAX);
    match rest.get(..length) {
        Some(payload) if checksum(name, payload) == stored_checksum => Ok(Unframed::Whole {
            payload: bytes.slice_ref(payload),
            extra_bytes: rest.len() - length,
        }),
        None if checksum(name, rest) == stored_checksum => {
            Err(StoreError::damaged(path, "its length field is wrong"))
        }
        None => Ok(Unframed::Torn),
        Some(payload) if is_zero(&payload[length.saturating_sub(16)..]) => Ok(Unframed::Torn),
        Some(_) => Err(StoreError::damaged(path, "its checksum does not match")),
    }
}
