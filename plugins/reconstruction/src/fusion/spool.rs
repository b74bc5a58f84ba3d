//! What has been fused, on disk, so that it can be fused again at corrected poses.

use crate::oriented::OrientedPoints;
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::sync::Arc;

/// A depth frame or a batch of scans, which is fused as a whole.
pub(super) enum FusionInput {
    /// With its weight, in frames.
    Depth(DepthFrame, f32),
    Points(OrientedPoints),
}

/// What is needed to read a [`FusionInput`] back.
enum Header {
    Depth { camera: Pinhole, has_color: bool, frames: f32 },
    Points(usize),
}

pub(super) struct FusionSpool {
    file: File,
    headers: Vec<Header>,
    /// For each input, the base in `odom`, and the input's own frame in the base's.
    pub poses: Vec<StampedPose>,
    pub mounts: Vec<Pose>,
}

fn failed(cause: io::Error) -> Error {
    Error::io("the scratch file of fused scans", cause)
}

impl FusionSpool {
    pub fn new(file: File) -> Self {
        Self { file, headers: Vec::new(), poses: Vec::new(), mounts: Vec::new() }
    }

    pub fn add(&mut self, input: &FusionInput, base: StampedPose, mount: Pose) -> Result<()> {
        let (header, numbers, colors) = match input {
            FusionInput::Depth(frame, frames) => {
                let header = Header::Depth { camera: frame.camera, has_color: frame.color.is_some(), frames: *frames };
                // Millimetres are finer than any camera's noise, and half the size.
                let millimetres: Vec<u16> = frame.depths.iter().map(|depth| (depth * 1e3 + 0.5) as u16).collect();
                (header, cast_slice(&millimetres).to_vec(), frame.color.as_ref().map_or(&[][..], |it| &it.pixels))
            }
            FusionInput::Points(OrientedPoints { points, normals, colors }) => {
                let numbers: Vec<[f32; 3]> = points.iter().chain(normals).map(|&it| it.into()).collect();
                (Header::Points(points.len()), cast_slice(&numbers).to_vec(), &colors[..])
            }
        };
        self.file.write_all(&numbers).and_then(|()| self.file.write_all(colors.as_flattened())).map_err(failed)?;
        self.headers.push(header);
        self.poses.push(base);
        self.mounts.push(mount);
        Ok(())
    }

    /// The inputs, in their order.
    pub fn inputs(&self) -> Result<impl Iterator<Item = Result<FusionInput>>> {
        (&self.file).rewind().map_err(failed)?;
        Ok(self.headers.iter().map(|header| self.input(header).map_err(failed)))
    }

    fn take<T: Pod>(&self, count: usize) -> io::Result<Vec<T>> {
        let mut values = vec![T::zeroed(); count];
        (&self.file).read_exact(cast_slice_mut(&mut values)).map(|()| values)
    }

    fn input(&self, header: &Header) -> io::Result<FusionInput> {
        Ok(match *header {
            Header::Depth { camera, has_color, frames } => {
                let count = camera.size[0] * camera.size[1];
                let depths = self.take::<u16>(count)?.into_iter().map(|it| f32::from(it) * 1e-3).collect();
                let color =
                    if has_color { Some(Arc::new(Image::new(camera.size, self.take(count)?, None))) } else { None };
                FusionInput::Depth(DepthFrame::new(camera, depths, color), frames)
            }
            Header::Points(count) => {
                let vectors = || self.take::<[f32; 3]>(count).map(|it| it.into_iter().map(Point::from).collect());
                FusionInput::Points(OrientedPoints {
                    points: vectors()?,
                    normals: vectors()?,
                    colors: self.take(count)?,
                })
            }
        })
    }
}
