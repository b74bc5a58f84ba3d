//! LZF decompression, for PCD's `binary_compressed`.

/// Three bytes of input give at most 264 of output.
const MAX_COMPRESSION_RATIO: usize = 88;

/// Decompresses `input`; `None` unless it is valid and gives exactly `size` bytes.
pub(super) fn inflate(mut input: &[u8], size: usize) -> Option<Vec<u8>> {
    if size > input.len().saturating_mul(MAX_COMPRESSION_RATIO) {
        return None;
    }
    let mut output = Vec::with_capacity(size);
    while let Some(&control) = input.split_off_first() {
        let mut length = usize::from(control >> 5);
        let low = usize::from(control & 31);
        if length == 0 {
            output.extend_from_slice(input.split_off(..=low)?);
        } else {
            if length == 7 {
                length += usize::from(*input.split_off_first()?);
            }
            let start = output.len().checked_sub((low << 8) + usize::from(*input.split_off_first()?) + 1)?;
            // A copy may overlap its own output, and then repeats it.
            let end = output.len() + length + 2;
            while output.len() < end {
                output.extend_from_within(start..output.len().min(start + end - output.len()));
            }
        }
        if output.len() > size {
            return None;
        }
    }
    (output.len() == size).then_some(output)
}

#[cfg(test)]
mod tests {
    #[test]
    fn copies_may_overlap_but_not_reach_back_before_the_start() {
        assert_eq!(super::inflate(&[1, b'a', b'b', 0xe0, 0, 1], 11).unwrap(), b"abababababa");
        assert_eq!(super::inflate(&[1, b'a', b'b', 0x20, 2], 5), None);
        assert_eq!(super::inflate(&[1, b'a', b'b'], 1 << 40), None);
    }
}
