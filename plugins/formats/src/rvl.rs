//! RVL, the lossless depth codec of A. D. Wilson, "Fast Lossless Depth Image Compression" (2017).
//!
//! The stream repeats a count of zeros, a count of other pixels, and for each of those its
//! zigzag-coded difference from the one before. Numbers take three bits a nibble, lowest first, and
//! a nibble's top bit says that more follow. Nibbles fill little-endian 32-bit words from the top.

use crate::limits;
use fossor_files::{Error, Result};

/// Decodes an image of `pixels` pixels. Bytes after its last word are ignored.
pub fn decode(data: &[u8], pixels: usize) -> Result<Vec<u16>> {
    limits::PIXELS.check("the image", pixels as u64)?;
    let mut numbers = Numbers { words: data.as_chunks().0, nibbles_read: 0 };
    let mut depths = Vec::new();
    let mut previous = 0u16;
    while depths.len() < pixels {
        let zeros = numbers.read()?;
        let nonzeros = numbers.read()?;
        if zeros + nonzeros > (pixels - depths.len()) as u64 {
            return Err(Error::input(format!("the RVL data holds more than the image's {pixels} pixels")));
        }
        depths.resize(depths.len() + zeros as usize, 0);
        for _ in 0..nonzeros {
            let zigzag = numbers.read()?;
            let half = (zigzag >> 1) as u16;
            let difference = if zigzag & 1 == 0 { half } else { !half };
            previous = previous.wrapping_add(difference);
            depths.push(previous);
        }
    }
    Ok(depths)
}

struct Numbers<'a> {
    words: &'a [[u8; 4]],
    nibbles_read: usize,
}

impl Numbers<'_> {
    #[inline]
    fn read(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..u32::BITS).step_by(3) {
            let Some(&word) = self.words.get(self.nibbles_read / 8) else {
                return Err(Error::input("the RVL data ends before the image's last pixel"));
            };
            let nibble = u32::from_le_bytes(word) >> (28 - self.nibbles_read % 8 * 4);
            self.nibbles_read += 1;
            number |= u64::from(nibble & 0b0111) << shift;
            if nibble & 0b1000 == 0 {
                return Ok(number);
            }
        }
        Err(Error::input("the RVL data holds a number of more than 32 bits"))
    }
}
