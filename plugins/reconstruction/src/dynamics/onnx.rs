//! A segmenter from an ONNX file, run by tract.

use super::Segmenter;
use crate::Mask;
use crate::frames::reduced_image;
use fossor_core::Place;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use fossor_formats::{files, limits};
use std::path::Path;
use std::sync::Arc;
use tract_onnx::prelude::*;
use tract_onnx::tract_hir::infer::Factoid;
use tract_onnx::tract_hir::internal::DimLike;

const SHIPPED: &[u8] = include_bytes!("../../models/figures.onnx");
/// The width and height for a model that leaves them open, and the maximum that it may ask for.
const DEFAULT_WIDTH_PX: usize = 320;
const DEFAULT_HEIGHT_PX: usize = 240;
const MAX_SIDE_PX: usize = 4096;

pub(super) struct Onnx {
    plan: Arc<TypedRunnableModel>,
    size: [usize; 2],
    place: Place,
}

impl Onnx {
    pub fn load(file: Option<&Path>) -> Result<Self> {
        let bytes = file.map_or(Ok(SHIPPED.to_vec()), |file| files::read(file, limits::FILE))?;
        let place = Place::file(file.unwrap_or(Path::new("figures.onnx")));
        // In places tract uses indices from the file unchecked, and may panic.
        let parsed = std::panic::catch_unwind(|| Self::parse(&bytes))
            .unwrap_or_else(|_| Err(TractError::msg("it is malformed")));
        let (plan, size) =
            parsed.map_err(|cause| Error::input(format!("it is no usable ONNX model: {cause:#}")).at(place.clone()))?;
        let model = Self { plan, size, place };
        model.people(&Image::new([1, 1], vec![[128; 3]], None), 0.5).map(|_| model)
    }

    fn parse(mut bytes: &[u8]) -> TractResult<(Arc<TypedRunnableModel>, [usize; 2])> {
        let model = onnx().with_ignore_output_shapes(true).model_for_read(&mut bytes)?;
        let stated: Vec<Option<usize>> = match model.input_outlets()?.len() {
            1 => model.input_fact(0)?.shape.dims().map(|it| it.concretize()?.to_usize().ok()).collect(),
            _ => Vec::new(),
        };
        let [None | Some(1), None | Some(3), height, width] = stated[..] else {
            return Err(TractError::msg("it must have one input, of 1 × 3 × height × width"));
        };
        let width = width.unwrap_or(DEFAULT_WIDTH_PX);
        let height = height.unwrap_or(DEFAULT_HEIGHT_PX);
        if [width, height].iter().any(|extent| !(1..=MAX_SIDE_PX).contains(extent)) {
            return Err(TractError::msg(format!(
                "its input is {width} × {height} pixels, and the limit is {MAX_SIDE_PX} each way"
            )));
        }
        let model = model.with_input_fact(0, f32::fact([1, 3, height, width]).into())?;
        Ok((model.into_optimized()?.into_runnable()?, [width, height]))
    }

    fn run(&self, image: &Image, threshold: f32) -> TractResult<Mask> {
        let small = reduced_image(image, self.size[0]);
        let [width, height] = self.size;
        let shade = |(_, channel, row, column): (usize, usize, usize, usize)| {
            let pixel = row * small.size[1] / height * small.size[0] + column * small.size[0] / width;
            f32::from(small.pixels[pixel][channel]) / 255.0
        };
        let input = Tensor::from(tract_ndarray::Array4::from_shape_fn((1, 3, height, width), shade));
        let outputs = self.plan.run(tvec!(input.into()))?;
        let output =
            outputs.first().ok_or_else(|| TractError::msg("it has no output"))?.to_plain_array_view::<f32>()?;
        let (&[1, 1, height @ (1..), width @ (1..)] | &[1, height @ (1..), width @ (1..)]) = output.shape() else {
            return Err(TractError::msg(format!(
                "its output is {:?}, but must be 1 × 1 × height × width",
                output.shape()
            )));
        };
        let values: Vec<f32> = output.iter().copied().collect();
        match values.iter().find(|value| !(-1e-3..=1.001).contains(*value)) {
            Some(value) => Err(TractError::msg(format!("its output holds {value}, which is no probability"))),
            None => Ok(Mask::of([width, height], |pixel| values[pixel] >= threshold)),
        }
    }
}

impl Segmenter for Onnx {
    fn people(&self, image: &Image, threshold: f32) -> Result<Mask> {
        self.run(image, threshold).map_err(|cause| Error::input(format!("{cause:#}")).at(self.place.clone()))
    }
}
