//! Settings of glibc's allocator.

/// Blocks of this size are mapped one by one, and unmapped when freed.
const LARGE_BLOCK_BYTES: i32 = 1 << 20;
/// What a heap keeps at its end, so that each search need not fault its pages in again.
const SPARE_BYTES: i32 = 4 << 20;

/// Left alone, glibc raises its idea of large to the largest block freed so far, up to 32 MiB.
/// Each thread's heap then holds on to the buffers of a finished build.
pub fn return_large_blocks() {
    // SAFETY: both are valid settings, and they only affect later calls.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES);
        libc::mallopt(libc::M_TRIM_THRESHOLD, SPARE_BYTES);
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    #[test]
    fn a_large_block_is_returned_even_after_a_larger_one() {
        // SAFETY: it only reads the allocator's counters.
        let mapped_bytes = || unsafe { libc::mallinfo() }.hblkhd;
        super::return_large_blocks();
        drop(black_box(vec![1_u8; 16 << 20]));
        let block = black_box(vec![1_u8; 8 << 20]);
        let with_block = mapped_bytes();
        drop(block);
        assert!(with_block - mapped_bytes() >= 8 << 20);
    }
}
