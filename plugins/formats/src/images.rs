//! Images: PNG and JPEG, and the raw and compressed encodings of ROS.

use crate::bytes::Bytes;
use crate::text::excerpt;
use crate::{files, limits, rvl};
use fossor_files::{Error, Place, Result};
use fossor_geometry::readings::Image;
use image::{DynamicImage, ImageDecoder, ImageReader};
use std::io::Cursor;
use std::path::Path;

const PNG_SIGNATURE: &[u8] = b"\x89PNG";

/// A decoded image.
#[derive(Clone, Debug, PartialEq)]
pub struct Picture {
    /// Width and height.
    pub size: [usize; 2],
    /// Row by row.
    pub pixels: Pixels,
}

/// The pixels of a [`Picture`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Pixels {
    /// Colour, or grey of 8 bits.
    Color(Vec<[u8; 3]>),
    /// One channel of 16 bits: depth in some unit, or grey.
    Counts(Vec<u16>),
    /// One channel of floats: depth, in metres by convention.
    Floats(Vec<f32>),
}

impl Picture {
    /// The picture as colour. A 16-bit or float channel becomes grey, with its largest value white.
    pub fn into_image(self) -> Image {
        let grey = |values: Vec<f32>| {
            let scale =
                255.0 / values.iter().filter(|value| value.is_finite()).fold(1e-9, |max: f32, &value| max.max(value));
            values.iter().map(|value| [(value * scale).round() as u8; 3]).collect()
        };
        let pixels = match self.pixels {
            Pixels::Color(pixels) => pixels,
            Pixels::Counts(counts) => grey(counts.into_iter().map(f32::from).collect()),
            Pixels::Floats(values) => grey(values),
        };
        Image::new(self.size, pixels, None)
    }

    /// The picture as metres. Zero and 65535 count as no return, and come out as zero.
    pub fn into_depths(self, units_per_m: f64) -> Result<Vec<f32>> {
        let units = units_per_m as f32;
        match self.pixels {
            Pixels::Color(_) => Err(Error::input(
                "a depth image must have one channel of 16 bits or of floats, but this has 8-bit pixels",
            )),
            Pixels::Counts(counts) => {
                Ok(counts.iter().map(|&count| if count == u16::MAX { 0.0 } else { f32::from(count) / units }).collect())
            }
            Pixels::Floats(values) => Ok(values.into_iter().map(|value| value / units).collect()),
        }
    }
}

/// Reads a PNG or JPEG file.
pub fn read(path: &Path) -> Result<Picture> {
    decode(&files::read(path, limits::CHUNK)?).map_err(|error| error.at(Place::file(path)))
}

/// Decodes PNG or JPEG, whichever the bytes are.
pub fn decode(bytes: &[u8]) -> Result<Picture> {
    let damaged = |cause: image::ImageError| Error::input(format!("it is no intact PNG or JPEG image: {cause}"));
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format().map_err(Error::input)?;
    let decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    limits::PIXELS.check("the image", u64::from(width) * u64::from(height))?;
    let pixels = match DynamicImage::from_decoder(decoder).map_err(damaged)? {
        DynamicImage::ImageLuma16(counts) => Pixels::Counts(counts.into_raw()),
        other => Pixels::Color(other.into_rgb8().as_chunks().0.to_vec()),
    };
    Ok(Picture { size: [width as usize, height as usize], pixels })
}

/// Decodes the `data` of a `sensor_msgs/CompressedImage`. The bytes say whether it is PNG or JPEG,
/// which `format` spells in too many ways.
pub fn decode_compressed(format: &str, data: &[u8]) -> Result<Picture> {
    if !format.contains("compressedDepth") || data.starts_with(PNG_SIGNATURE) {
        return decode(data);
    }
    // compressed_depth_image_transport writes a header of three words, and then PNG or RVL.
    let Some((header, payload)) = data.split_first_chunk::<12>() else {
        return Err(Error::input(format!("{} bytes are too few for a compressedDepth image", data.len())));
    };
    let mut picture = if format.contains("rvl") { decode_rvl(payload)? } else { decode(payload)? };
    if format.starts_with("32FC1")
        && let Pixels::Counts(counts) = &picture.pixels
    {
        // Floats are quantised as inverse depth, and zero is no return.
        let [scale, offset] = [1, 2].map(|word| f32::from_le_bytes(header.as_chunks().0[word]));
        let depth = |&count: &u16| if count == 0 { 0.0 } else { scale / (f32::from(count) - offset) };
        picture.pixels = Pixels::Floats(counts.iter().map(depth).collect());
    }
    Ok(picture)
}

/// Decodes a width, a height and an RVL stream.
fn decode_rvl(payload: &[u8]) -> Result<Picture> {
    let mut bytes = Bytes(payload);
    let width = bytes.u32().unwrap_or(0);
    let height = bytes.u32().unwrap_or(0);
    if width == 0 || height == 0 {
        return Err(Error::input("the RVL image states no width or no height"));
    }
    let area = limits::PIXELS.check("the image", u64::from(width) * u64::from(height))?;
    Ok(Picture { size: [width as usize, height as usize], pixels: Pixels::Counts(rvl::decode(bytes.0, area)?) })
}

/// The size of a pixel in a lower-case encoding; `None` if that is not read.
fn bytes_per_pixel(encoding: &str) -> Option<usize> {
    Some(match encoding {
        "mono8" | "8uc1" | "bayer_rggb8" | "bayer_bggr8" | "bayer_gbrg8" | "bayer_grbg8" => 1,
        "mono16" | "16uc1" | "16sc1" | "yuv422" | "uyvy" | "yuv422_yuy2" | "yuyv" => 2,
        "rgb8" | "bgr8" | "8uc3" => 3,
        "rgba8" | "bgra8" | "8uc4" | "32fc1" => 4,
        "64fc1" => 8,
        _ => return None,
    })
}

/// Decodes rows of `step` bytes in one of the encodings of `sensor_msgs/Image`.
pub(crate) fn decode_raw(
    encoding: &str,
    [width, height]: [u32; 2],
    step: u32,
    big_endian: bool,
    data: &[u8],
) -> Result<Picture> {
    let area = limits::PIXELS.check("the image", u64::from(width) * u64::from(height))?;
    let size = [width as usize, height as usize];
    let name = encoding.to_lowercase();
    let Some(pixel_size) = bytes_per_pixel(&name) else {
        return Err(Error::input(format!("images in the encoding `{}` are not read", excerpt(encoding))));
    };
    let row_size = size[0] * pixel_size;
    let step = if step == 0 { row_size } else { step as usize };
    if area == 0 || step < row_size || data.len() < step.saturating_mul(size[1] - 1) + row_size {
        return Err(Error::input(format!(
            "{} bytes in rows of {step} are no `{encoding}` image of {width} × {height}",
            data.len()
        )));
    }
    let cells = || data.chunks(step).take(size[1]).flat_map(|row| row[..row_size].chunks_exact(pixel_size));
    let at = |column: usize, row: usize| data[row.min(size[1] - 1) * step + column.min(row_size - 1)];
    let grid = || (0..area).map(|pixel| (pixel % size[0], pixel / size[0]));
    let pixels = match name.as_str() {
        "mono8" | "8uc1" => Pixels::Color(cells().map(|cell| [cell[0]; 3]).collect()),
        "rgb8" | "rgba8" => Pixels::Color(cells().map(|cell| [cell[0], cell[1], cell[2]]).collect()),
        "bgr8" | "bgra8" | "8uc3" | "8uc4" => Pixels::Color(cells().map(|cell| [cell[2], cell[1], cell[0]]).collect()),
        "mono16" | "16uc1" => {
            let count = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
            Pixels::Counts(cells().map(|cell| count([cell[0], cell[1]])).collect())
        }
        "16sc1" => {
            // A negative depth is no return.
            let count = if big_endian { i16::from_be_bytes } else { i16::from_le_bytes };
            Pixels::Counts(cells().map(|cell| count([cell[0], cell[1]]).max(0) as u16).collect())
        }
        "64fc1" => {
            let double = if big_endian { f64::from_be_bytes } else { f64::from_le_bytes };
            Pixels::Floats(cells().map(|cell| double(cell.as_chunks().0[0]) as f32).collect())
        }
        "32fc1" => {
            let float = if big_endian { f32::from_be_bytes } else { f32::from_le_bytes };
            Pixels::Floats(cells().map(|cell| float(cell.as_chunks().0[0])).collect())
        }
        bayer if pixel_size == 1 => {
            // Each pixel takes the colours of its 2 × 2 tile.
            let offsets = ['r', 'g', 'b'].map(|color| bayer["bayer_".len()..].find(color).unwrap_or(0));
            Pixels::Color(
                grid().map(|(x, y)| offsets.map(|offset| at(x / 2 * 2 + offset % 2, y / 2 * 2 + offset / 2))).collect(),
            )
        }
        yuv => {
            let luma = usize::from(matches!(yuv, "yuv422" | "uyvy"));
            let color = |(x, y): (usize, usize)| {
                let [u, v] = [1 - luma, 3 - luma].map(|offset| f32::from(at(x / 2 * 4 + offset, y)) - 128.0);
                [1.402 * v, -0.344 * u - 0.714 * v, 1.772 * u]
                    .map(|chroma| (f32::from(at(x * 2 + luma, y)) + chroma) as u8)
            };
            Pixels::Color(grid().map(color).collect())
        }
    };
    Ok(Picture { size, pixels })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signed_and_double_depths_are_read_in_both_byte_orders() {
        let pixels =
            |encoding, big_endian, data: Vec<u8>| decode_raw(encoding, [2, 1], 0, big_endian, &data).unwrap().pixels;
        let counts = [1500i16, -1];
        let metres = [1.5f64, f64::INFINITY];
        assert_eq!(pixels("16SC1", false, counts.map(i16::to_le_bytes).concat()), Pixels::Counts(vec![1500, 0]));
        assert_eq!(pixels("16SC1", true, counts.map(i16::to_be_bytes).concat()), Pixels::Counts(vec![1500, 0]));
        let floats = Pixels::Floats(vec![1.5, f32::INFINITY]);
        assert_eq!(pixels("64FC1", false, metres.map(f64::to_le_bytes).concat()), floats);
        assert_eq!(pixels("64FC1", true, metres.map(f64::to_be_bytes).concat()), floats);
    }
}
