//! Numbered local maps in a scratch file.

use super::record;
use crate::LocalMap;
use fossor_core::disk::Output;
use fossor_core::{Error, Result};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

pub(crate) struct Archive {
    output: Output,
    /// Made when the first map comes.
    file: Option<Mutex<File>>,
    extents: Vec<Extent>,
}

/// Where a map lies in the file. A missing map has length zero.
#[derive(Clone, Copy, Default)]
struct Extent {
    offset: u64,
    length: usize,
}

fn failed(cause: io::Error) -> Error {
    Error::io("the scratch file of local maps", cause)
}

impl Archive {
    pub fn new(output: Output) -> Self {
        Self { output, file: None, extents: Vec::new() }
    }

    pub fn set(&mut self, number: usize, map: &LocalMap) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(Mutex::new(self.output.scratch()?)),
        };
        let file = file.get_mut().unwrap_or_else(PoisonError::into_inner);
        let bytes = record::encode_map(map);
        let offset =
            file.seek(SeekFrom::End(0)).and_then(|end| file.write_all(&bytes).map(|()| end)).map_err(failed)?;
        self.extents.resize(self.extents.len().max(number + 1), Extent::default());
        self.extents[number] = Extent { offset, length: bytes.len() };
        Ok(())
    }

    /// Forgets the maps with numbers below `count`.
    pub fn forget_first(&mut self, count: usize) {
        for extent in self.extents.iter_mut().take(count) {
            *extent = Extent::default();
        }
    }

    pub fn get(&self, number: usize) -> Result<Option<LocalMap>> {
        let Some(file) = &self.file else { return Ok(None) };
        let Some(&Extent { offset, length: length @ 1.. }) = self.extents.get(number) else {
            return Ok(None);
        };
        let mut bytes = vec![0; length];
        let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(&mut bytes)).map_err(failed)?;
        drop(file);
        record::decode_map(&bytes).map(Some)
    }
}
