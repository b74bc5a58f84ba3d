//! `sensor_msgs/Image`.

use super::wire::Reader;
use super::{Encoding, Message, Type};
use crate::images;
use fossor_files::Result;

/// Whether an image says that it is grey, by `mono16`. Depth is `16UC1` by convention.
pub fn is_mono16(kind: Type, encoding: Encoding, bytes: &[u8]) -> bool {
    let name = Reader::new(encoding, bytes).and_then(|mut reader| {
        reader.header()?;
        if kind == Type::Image {
            let _height = reader.u32()?;
            let _width = reader.u32()?;
        }
        reader.text()
    });
    name.is_ok_and(|name| name.starts_with("mono16") && !name.contains("compressedDepth"))
}

pub(super) fn image(reader: &mut Reader) -> Result<Message> {
    let height = reader.u32()?;
    let width = reader.u32()?;
    let encoding = reader.text()?;
    let big_endian = reader.u8()? != 0;
    let step = reader.u32()?;
    let data = reader.blob()?;
    let size = [width, height];
    match encoding.as_str() {
        "32SC1" if !big_endian && data.len() as u128 == 4 * u128::from(width) * u128::from(height) => {
            Ok(Message::Labels(data.as_chunks().0.iter().map(|&label| u32::from_le_bytes(label)).collect()))
        }
        _ => Ok(Message::Picture(images::decode_raw(&encoding, size, step, big_endian, data)?)),
    }
}
