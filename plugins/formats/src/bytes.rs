//! Reading binary data that may be truncated at any byte.

use fossor_files::{Error, Result};

/// The bytes that have not been read yet. Numbers are little-endian.
#[derive(Clone, Copy)]
pub struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    /// The next `count` bytes.
    pub fn take(&mut self, count: u64) -> Result<&'a [u8]> {
        let split = usize::try_from(count).ok().and_then(|count| self.0.split_at_checked(count));
        let left = self.0.len();
        let (taken, rest) =
            split.ok_or_else(|| Error::input(format!("{count} bytes are called for, but {left} are left")))?;
        self.0 = rest;
        Ok(taken)
    }

    /// The next `N` bytes.
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.take(N as u64).map(|taken| taken.as_chunks().0[0])
    }

    /// A 16-bit number.
    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_le_bytes)
    }

    /// A 32-bit number.
    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// A 64-bit number.
    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// Bytes with a 32-bit length prefix.
    pub fn counted(&mut self) -> Result<&'a [u8]> {
        let count = self.u32()?;
        self.take(count.into())
    }

    /// Text with a 32-bit length prefix.
    pub fn text(&mut self) -> Result<String> {
        self.counted().map(|text| String::from_utf8_lossy(text).into_owned())
    }
}
