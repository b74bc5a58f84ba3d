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
    /// Each map's offset and length. A missing one has no length.
    places: Vec<(u64, usize)>,
}

fn failed(cause: io::Error) -> Error {
    Error::io("the scratch file of local maps", cause)
}

impl Archive {
    pub fn new(output: Output) -> Self {
        Self { output, file: None, places: Vec::new() }
    }

    pub fn set(&mut self, number: usize, map: &LocalMap) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(Mutex::new(self.output.scratch()?)),
        };
        let (file, bytes) = (file.get_mut().unwrap_or_else(PoisonError::into_inner), record::encode_map(map));
        let offset =
            file.seek(SeekFrom::End(0)).and_then(|end| file.write_all(&bytes).map(|()| end)).map_err(failed)?;
        self.places.resize(self.places.len().max(number + 1), (0, 0));
        self.places[number] = (offset, bytes.len());
        Ok(())
    }

    pub fn get(&self, number: usize) -> Result<Option<LocalMap>> {
        let Some((file, &(offset, length @ 1..))) = self.file.as_ref().zip(self.places.get(number)) else {
            return Ok(None);
        };
        let mut bytes = vec![0; length];
        let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(&mut bytes)).map_err(failed)?;
        drop(file);
        record::decode_map(&bytes).map(Some)
    }
}
