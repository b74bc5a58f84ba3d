//! `map.fossor`: a map for a later run to load.
//!
//! After the magic bytes and the version come records, each between its length and its CRC-32: the
//! graph, and then one local map for each keyframe. An empty record is a keyframe without one.

use super::{Atlas, record};
use crate::MapOrigin;
use fossor_core::disk::{self, Output};
use fossor_core::{Error, Place, Result};
use fossor_formats::clouds::origin_near;
use fossor_formats::limits;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

const MAGIC: [u8; 10] = *b"FOSSORMAP\n";
const VERSION: u32 = 1;

fn write_record(out: &mut dyn Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(&u32::try_from(bytes.len()).map_err(io::Error::other)?.to_le_bytes())?;
    out.write_all(bytes)?;
    out.write_all(&crc32fast::hash(bytes).to_le_bytes())
}

struct Reader<'a> {
    input: BufReader<File>,
    path: &'a Path,
}

impl Reader<'_> {
    fn bytes(&mut self, count: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(count as u64).read_to_end(&mut bytes).map_err(|cause| Error::io(self.path, cause))?;
        if bytes.len() < count { Err(Error::input("the map is cut off")) } else { Ok(bytes) }
    }

    fn number(&mut self) -> Result<u32> {
        self.bytes(4).map(|bytes| u32::from_le_bytes(bytes.as_chunks().0[0]))
    }

    fn record(&mut self) -> Result<Vec<u8>> {
        let length = limits::CHUNK.check("a record of the map", self.number()?.into())?;
        let bytes = self.bytes(length)?;
        let is_whole = self.number()? == crc32fast::hash(&bytes);
        if is_whole { Ok(bytes) } else { Err(Error::input("the map is damaged: a checksum is wrong")) }
    }

    fn atlas(&mut self, output: Output) -> Result<Atlas> {
        if !self.bytes(MAGIC.len()).is_ok_and(|magic| magic == MAGIC) {
            return Err(Error::input("it is no stored map; a run with --save-map writes one, as map.fossor"));
        }
        match self.number()? {
            VERSION => {}
            other => {
                return Err(Error::input(format!("the map has version {other}, but this release reads {VERSION}")));
            }
        }
        let mut atlas = Atlas::new(output);
        record::decode_graph(&self.record()?, &mut atlas)?;
        if let Some(first) = atlas.keyframes.first() {
            atlas.move_origin(MapOrigin(origin_near(&first.map_from_keyframe.translation.vector)));
        }
        for keyframe in 0..atlas.keyframes.len() {
            let within = |error: Error| error.within(format_args!("keyframe {keyframe}"));
            let bytes = self.record().map_err(within)?;
            if !bytes.is_empty() {
                let map = record::decode_map(&bytes).map_err(within)?;
                record::check_map(&map).map_err(within)?;
                atlas.set_local_map(keyframe, &map)?;
            }
        }
        Ok(atlas)
    }
}

impl Atlas {
    /// The name of a stored map in an output folder.
    pub const FILE: &'static str = "map.fossor";

    /// The stored map that `path` is, or holds.
    pub fn file_in(path: &Path) -> PathBuf {
        if path.is_dir() { path.join(Self::FILE) } else { path.to_owned() }
    }

    /// Reads a stored map, or the one in an output folder. Its clouds are copied to a scratch file of `output`.
    pub fn load(path: &Path, output: Output) -> Result<Self> {
        let file = Self::file_in(path);
        let input = disk::open(&file).map_err(|error| {
            if path.is_dir() && !file.exists() {
                return Error::input("the folder holds no map.fossor; a run with --save-map writes one")
                    .at(Place::file(path));
            }
            error
        })?;
        Reader { input: BufReader::new(input), path: &file }.atlas(output).map_err(|error| error.at(Place::file(&file)))
    }

    /// Makes all keyframes so far those of an earlier run: they stay where they are, and new ones are not linked to
    /// them.
    pub(crate) fn freeze(&mut self) {
        self.keyframes.begin_session();
    }

    /// Writes the map.
    pub fn store(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&MAGIC)?;
        out.write_all(&VERSION.to_le_bytes())?;
        write_record(out, &record::encode_graph(self))?;
        for keyframe in 0..self.keyframes.len() {
            let map = self.local_map(keyframe).map_err(io::Error::other)?;
            write_record(out, &map.as_ref().map(record::encode_map).unwrap_or_default())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Drift, LocalMap};
    use fossor_core::geometry::planar_pose;
    use fossor_core::prelude::*;
    use proptest::prelude::*;

    fn sample() -> (Atlas, Vec<u8>) {
        let mut atlas = Atlas::new(Output::default());
        let mut bytes = Vec::new();
        for step in 0..3 {
            atlas.extend(
                StampedPose::new(Stamp(step), planar_pose(step as f64, 0.3, 0.7)),
                Some(&Drift::DEAD_RECKONING),
            );
        }
        let mut cloud = Cloud::from_points(vec![Point::x(), Point::y()]);
        cloud.intensities = vec![0.5, 7.0];
        cloud.colors = vec![[1, 2, 3], [4, 5, 6]];
        atlas.set_local_map(1, &LocalMap::new(cloud, 0.1, Point::z())).unwrap();
        atlas.add_gravity_prior(&nalgebra::Vector3::z());
        atlas.store(&mut bytes).unwrap();
        (atlas, bytes)
    }

    fn load(bytes: &[u8]) -> Result<Atlas> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(Atlas::FILE), bytes).unwrap();
        Atlas::load(folder.path(), Output::default())
    }

    #[test]
    fn a_map_reads_back_exactly_and_a_later_version_is_named() {
        let (atlas, mut bytes) = sample();
        let read = load(&bytes).unwrap();
        assert_eq!(
            (read.links(), read.pose(2), &read.gravity_priors),
            (atlas.links(), atlas.pose(2), &atlas.gravity_priors)
        );
        assert!((0..3).all(|keyframe| read.local_map(keyframe).unwrap() == atlas.local_map(keyframe).unwrap()));
        bytes[MAGIC.len()] = 2;
        assert!(load(&bytes).err().unwrap().to_string().contains("map.fossor: the map has version 2"));
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn any_cut_or_changed_byte_is_refused(at: prop::sample::Index, change in 1u8..) {
            let (_, mut bytes) = sample();
            let at = at.index(bytes.len());
            prop_assert!(load(&bytes[..at]).is_err());
            bytes[at] ^= change;
            prop_assert!(load(&bytes).is_err());
        }
    }
}
