//! Decompression that checks every declared size.

use crate::text::excerpt;
use crate::{files, limits};
use fossor_files::{Error, Result};
use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;
use tempfile::TempPath;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// Sensor data never compresses better than this, so a file that does is refused before it fills the disk.
const MAX_COMPRESSION_RATIO: u64 = 1000;

/// A chunk's records, and whether they are all there.
pub(super) struct Inflated<'a> {
    pub records: Cow<'a, [u8]>,
    pub is_whole: bool,
}

/// Inflates a chunk of `size` bytes, or as much of one as is there if its size is unknown.
pub(super) fn chunk<'a>(compression: &str, data: &'a [u8], size: Option<u64>) -> Result<Inflated<'a>> {
    let max_size = limits::CHUNK.check("a chunk, once inflated,", size.unwrap_or(limits::CHUNK.max))?;
    let decoder: io::Result<Box<dyn Read>> = match compression {
        "" | "none" => return Ok(Inflated { records: data.into(), is_whole: true }),
        "zstd" => zstd::Decoder::with_buffer(data).map(|decoder| Box::new(decoder) as _),
        "lz4" => lz4::Decoder::new(data).map(|decoder| Box::new(decoder) as _),
        "bz2" => Ok(Box::new(bzip2::bufread::BzDecoder::new(data))),
        other => return Err(Error::input(format!("the compression `{}` is unknown", excerpt(other)))),
    };
    let mut records = Vec::with_capacity(max_size.min(data.len() * 8) + 1);
    let is_whole = decoder.and_then(|decoder| decoder.take(max_size as u64 + 1).read_to_end(&mut records)).is_ok();
    match size {
        None if records.len() > max_size => {
            Err(Error::input(format!("it inflates past the limit of {max_size} bytes")))
        }
        Some(_) if records.len() > max_size => {
            Err(Error::input(format!("a chunk inflates past the {max_size} bytes that it declares")))
        }
        Some(_) if is_whole && records.len() < max_size => {
            Err(Error::input(format!("a chunk declares {max_size} bytes, but inflates to {}", records.len())))
        }
        _ => Ok(Inflated { records: records.into(), is_whole }),
    }
}

/// A message as it was serialised. ROS 2 can compress each one, and no CDR starts as zstd does.
pub(super) fn message(data: Vec<u8>) -> Result<Vec<u8>> {
    if !data.starts_with(&ZSTD_MAGIC) {
        return Ok(data);
    }
    let size = zstd::zstd_safe::get_frame_content_size(&data).ok().flatten();
    Ok(chunk("zstd", &data, size)?.records.into_owned())
}

/// The content of a file that is compressed as a whole, in a temporary file; `None` for any other.
pub(super) fn whole_file(path: &Path, warnings: &mut Vec<String>) -> Result<Option<TempPath>> {
    if !matches!(files::extension(path).as_str(), "zstd" | "zst") {
        return Ok(None);
    }
    let failed = |cause| Error::io(path, cause);
    let file = fossor_files::disk::open(path)?;
    let max_size = file.metadata().map_err(failed)?.len().saturating_mul(MAX_COMPRESSION_RATIO).max(64 << 20);
    let mut copy = tempfile::NamedTempFile::new().map_err(|cause| Error::io(std::env::temp_dir(), cause))?;
    match io::copy(&mut zstd::Decoder::new(file).map_err(failed)?.take(max_size), &mut copy) {
        Ok(size) if size == max_size => {
            return Err(Error::input(format!("it inflates past the limit of {MAX_COMPRESSION_RATIO} times its size")));
        }
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
            warnings.push("its compressed data is cut off".into());
        }
        Err(cause) => {
            return Err(Error::input(format!("cannot inflate it into the temporary folder: {cause}")));
        }
        Ok(_) => {}
    }
    Ok(Some(copy.into_temp_path()))
}
