//! STL, binary or as text.

use super::{MeshFile, obj};
use crate::limits;
use crate::text::{self, Lines};
use fossor_files::{Error, Result};
use std::io::Read;
use std::path::Path;

const HEADER_BYTES: usize = 84;
const FACET_BYTES: usize = 50;

/// The number of triangles that a binary file's header states.
fn declared_triangles(bytes: &[u8]) -> Option<u64> {
    bytes.get(HEADER_BYTES - 4..)?.first_chunk().map(|count| u32::from_le_bytes(*count).into())
}

/// Refuses a binary file of too many triangles before it is read.
pub(super) fn check_header(path: &Path) -> Result<()> {
    let failed = |cause| Error::io(path, cause);
    let size = path.metadata().map_err(failed)?.len();
    let mut header = [0; HEADER_BYTES];
    let held = size.saturating_sub(HEADER_BYTES as u64) / FACET_BYTES as u64;
    if held > limits::TRIANGLES.max {
        fossor_files::disk::open(path)?.read_exact(&mut header).map_err(failed)?;
        if declared_triangles(&header) == Some(held) {
            limits::TRIANGLES.check("the mesh", held)?;
        }
    }
    Ok(())
}

pub(super) fn decode(bytes: &[u8], file: &Path) -> Result<MeshFile> {
    let declared = declared_triangles(bytes);
    let held = (bytes.len().saturating_sub(HEADER_BYTES) / FACET_BYTES) as u64;
    // A binary file's header may begin with `solid` too, so its length and its zeros must tell.
    let is_text = declared != Some(held) && (text::is_utf16(bytes) || !bytes.iter().take(1024).any(|&byte| byte == 0));
    if is_text {
        return parse(Lines::new(bytes, file)?);
    }
    let Some(count) = declared.filter(|&count| count <= held) else {
        return Err(Error::input(format!(
            "it is cut off: it declares {} triangles, but holds {held}",
            declared.unwrap_or(0)
        )));
    };
    let mut model = MeshFile::default();
    let count = limits::TRIANGLES.check("the mesh", if count == 0 { held } else { count })?;
    for facet in bytes[HEADER_BYTES..].chunks_exact(FACET_BYTES).take(count) {
        let corners = facet[12..48].as_chunks().0.as_chunks::<3>().0;
        model.triangles.push([0, 1, 2].map(|corner| model.vertices.len() as u32 + corner));
        model
            .vertices
            .extend(corners.iter().map(|corner| nalgebra::Vector3::from(corner.map(f32::from_le_bytes)).cast()));
    }
    Ok(model)
}

fn parse(mut lines: Lines) -> Result<MeshFile> {
    let mut model = MeshFile::default();
    let mut corners = Vec::new();
    let mut is_closed = false;
    while lines.advance()? {
        let mut words = lines.line().split_whitespace();
        let Some(word) = words.next().map(str::to_lowercase) else { continue };
        is_closed = word == "endsolid" || is_closed && word != "facet";
        let added = match word.as_str() {
            "vertex" => obj::numbers(words).and_then(|numbers| {
                let position: [f64; 3] =
                    numbers.try_into().map_err(|_| Error::input("a vertex needs three numbers"))?;
                corners.push(model.vertices.len() as i64);
                model.vertices.push(position.into());
                Ok(())
            }),
            "endloop" => model.add_polygon(&std::mem::take(&mut corners)),
            _ => Ok(()),
        };
        added.map_err(|error| error.at(lines.place()))?;
    }
    if is_closed || model.vertices.is_empty() { Ok(model) } else { Err(lines.error("it is cut off before `endsolid`")) }
}
